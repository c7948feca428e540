#include "core/ops/label_query.h"

#include <fnmatch.h>
#include <string.h>

#include "core/archive/reader.h"
#include "core/names/match.h"

static bool is_selected(const char *label, struct rt_operands *operands)
{
    struct rt_operand operand;
    bool any = false;
    while (operands->next(operands, &operand) > 0) {
        any = true;
        if (label && (!strcmp(operand.name, label) ||
                      ((operand.match & RT_MATCH_WILDCARDS) && !fnmatch(operand.name, label, 0))))
            return true;
    }
    return !any;
}

int rt_label_test(struct rt_job *job, const struct rt_archive_options *archive,
                  struct rt_operands *operands)
{
    struct rt_archive_options one = *archive;
    one.volumes.multi = false;
    struct rt_reader *reader;
    const struct rt_found *found;
    int result =
        rt_reader_open(&reader, job, &one, &(struct rt_reader_options){.headers_only = true});
    if (result < 0)
        return result;
    result = rt_reader_next(reader, &found);
    const char *label = result > 0 && found->entry.type == RT_LABEL ? found->entry.name : NULL;
    if (label)
        rt_job_entry(job, &found->entry, found->offset);
    if (result >= 0 && !is_selected(label, operands))
        rt_report_topic(job, RT_CHANGED, RT_TOPIC_LABEL, NULL, 0, "Archive label mismatch");
    rt_reader_close(reader);
    return result < 0 ? result : 0;
}
