#include "core/unpack/verify.h"

#include <errno.h>

#include "io/store/store.h"

static int check(struct rt_job *job, const struct rt_archive *archive,
                 const struct rt_unpack_options *options, const struct rt_member_range *range,
                 const struct rt_check_extras *extras, struct rt_verdict *verdict)
{
    bool written = archive->mode == RT_VERIFY_WRITTEN;
    struct rt_archive_cursor_options reading = {.reading = {.ignore_zeros = options->ignore_zeros,
                                                            .pax = options->pax,
                                                            .uncounted = written},
                                                .salvages = true,
                                                .range =
                                                    range ? *range : (struct rt_member_range){0}};
    struct rt_archive_cursor *cursor;
    const struct rt_found *found;
    int result = rt_archive_cursor_open(&cursor, job, archive, &reading);
    while (cursor && (result = rt_archive_cursor_next(cursor, &found)) > 0) {
        bool admitted = rt_archive_cursor_admit(cursor, found);
        if (admitted && !written && !extras->unlisted)
            rt_job_entry(job, &found->entry, found->offset);
        if (written)
            rt_job_remark(job, RT_REMARK_VERIFIED, &found->entry,
                          found->offset + (uint64_t)found->shift);
        if (extras->digester)
            rt_digester_add(extras->digester, found,
                            admitted ? rt_archive_cursor_reader(cursor) : NULL);
    }
    bool opened = cursor;
    *verdict = rt_archive_cursor_close(cursor);
    if (opened && !verdict->checked && !extras->digester && !rt_job_stopped(job))
        rt_report(job, RT_WARN, rt_archive_name(&archive->options), 0,
                  "No index with checksums at hand: checked only the structure, and any "
                  "checksums of its compression");
    return result;
}

int rt_check_opened(struct rt_job *job, const struct rt_archive *archive,
                    const struct rt_unpack_options *options, const struct rt_member_range *range,
                    struct rt_verdict *verdict)
{
    return check(job, archive, options, range, &(struct rt_check_extras){0}, verdict);
}

int rt_check_with(struct rt_job *job, const struct rt_archive *archive,
                  const struct rt_unpack_options *options, const struct rt_check_extras *extras,
                  struct rt_verdict *verdict)
{
    return check(job, archive, options, NULL, extras, verdict);
}

int rt_verify_written(struct rt_job *job, const struct rt_archive_options *archive,
                      const struct rt_index_extent *extent)
{
    struct rt_location where = rt_archive_location(archive);
    int result = rt_store_drop_cached(&where);
    if (result < 0)
        return rt_report(job, RT_FATAL, rt_archive_name(archive), result, "Cannot read back");
    /* The totals and the checkpoints are those of the writing. */
    struct rt_counters *counters = &job->counters;
    uint64_t stream_bytes = counters->stream_bytes, archive_bytes = counters->archive_bytes;
    counters->stream_bytes = 0;
    counters->archive_bytes = 0;
    struct rt_verdict verdict;
    struct rt_archive *opened = rt_archive_open(
        archive, &(struct rt_archive_access){.mode = RT_VERIFY_WRITTEN, .written = extent});
    if ((result = rt_archive_report(opened, job)) == 0)
        result = rt_check_opened(job, opened, &(struct rt_unpack_options){0}, NULL, &verdict);
    bool sound = result == 0 && !verdict.error && opened->problems.gravest < RT_LOST;
    rt_archive_close(opened);
    counters->stream_bytes = stream_bytes;
    counters->archive_bytes = archive_bytes;
    if (rt_job_stopped(job))
        return -ECANCELED;
    if (sound)
        return 0;
    rt_report(job, RT_FATAL, rt_archive_name(archive), 0, "Does not read back as it was written");
    return -EIO;
}
