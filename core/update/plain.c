#include "core/update/plain.h"

#include <errno.h>

#include "core/format/scan_header.h"
#include "core/volume/label.h"

int rt_plain_open(struct rt_plain *plain, struct rt_job *job, const char *path, bool to_change)
{
    *plain = (struct rt_plain){.job = job, .name = path};
    struct rt_buf why = {0};
    int result = rt_local_file_open(&plain->file, path, to_change, &why);
    return rt_check_why(job, path, &why, "Cannot open", result) < 0 ? -ECANCELED : 0;
}

void rt_plain_close(struct rt_plain *plain)
{
    rt_local_file_close(&plain->file);
}

static int check_start(const struct rt_plain *plain)
{
    struct rt_block first;
    ssize_t len = rt_object_read(&plain->file.object, (char *)&first, RT_BLOCK, 0);
    if (len < 0)
        return rt_report(plain->job, RT_FATAL, plain->name, (int)len, "Cannot read");
    if (len < RT_BLOCK || rt_block_kind(&first) == RT_BLOCK_OTHER)
        return rt_fail(plain->job, plain->name,
                       "Not a plain tar archive; a compressed one cannot be changed");
    return 0;
}

int rt_plain_scan(struct rt_plain *plain, const struct rt_unpack_options *options, bool verify,
                  rt_plain_visit *visit, void *context)
{
    struct rt_job *job = plain->job;
    int result = plain->file.object.info.size ? check_start(plain) : 0;
    if (result < 0)
        return result;
    struct rt_archive_options where = {.path = plain->name,
                                       .volumes.label = plain->label,
                                       .index = verify ? RT_INDEX_AUTO : RT_INDEX_NONE};
    if (!plain->file.object.info.size)
        return rt_label_admit(job, &where, NULL);
    struct rt_archive *archive = rt_archive_open(
        &where, &(struct rt_archive_access){.mode = verify ? RT_VERIFY_REINDEX : RT_VERIFY_READ,
                                            .object = &plain->file.object});
    struct rt_archive_cursor_options reading = {.reading = {.ignore_zeros = options->ignore_zeros,
                                                            .headers_only = true,
                                                            .trailing_acls = true}};
    struct rt_archive_cursor *cursor = NULL;
    struct rt_counters *counters = &job->counters;
    uint64_t written = counters->stream_bytes;
    if ((result = rt_archive_report(archive, job)) == 0)
        result = rt_archive_cursor_open(&cursor, job, archive, &reading);
    plain->reader = cursor ? rt_archive_cursor_reader(cursor) : NULL;
    const struct rt_found *found;
    while (result >= 0 && (result = rt_archive_cursor_next(cursor, &found)) > 0)
        if (rt_archive_cursor_admit(cursor, found) && visit)
            result = visit(context, found);
    plain->end = cursor ? rt_reader_member_end(plain->reader) : 0;
    plain->global_fields = cursor ? rt_reader_global_fields(plain->reader) : 0;
    plain->reader = NULL;
    struct rt_verdict verdict = rt_archive_cursor_close(cursor);
    rt_archive_close(archive);
    /* The totals are of what is written. */
    counters->stream_bytes = counters->archive_bytes = written;
    counters->stream_total = counters->archive_total = 0;
    if (rt_job_stopped(job))
        return -ECANCELED;
    if (result < 0 || verdict.error)
        return rt_fail(job, plain->name,
                       verdict.checked
                           ? "The archive is damaged, as its index shows, so nothing was changed"
                           : "The archive is damaged, so nothing was changed");
    return 0;
}
