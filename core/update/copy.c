#include "core/update/copy.h"

#include <errno.h>
#include <string.h>

#include "core/archive/index_file.h"
#include "core/job/claim.h"
#include "core/scan/place.h"

#define COPY_SIZE RT_MIB

int rt_copy_open(struct rt_copy *copy, const struct rt_archive_options *archive,
                 const struct rt_plain *source)
{
    char mark[PATH_MAX];
    struct rt_sink_options options = {.where = rt_archive_location(archive),
                                      .record_size = rt_record_size(archive),
                                      .no_sync = archive->no_sync,
                                      .ordered = true,
                                      .commit_mark = rt_index_stale_mark(archive, mark),
                                      .only_new = archive->only_new,
                                      .has_lock = source,
                                      .cancel = &copy->job->cancel};
    struct rt_buf why = {0};
    int result = rt_sink_open(&copy->sink, &options, &why);
    /* To write in place, the sink asks for the lock that this job holds. */
    if (source &&
        (result == -RT_EEXPLAINED || (result == 0 && copy->sink->path && !copy->sink->hidden))) {
        rt_report(copy->job, RT_FATAL, copy->name, 0,
                  "Cannot be replaced by a new file, or is in use; "
                  "delete from a copy, or from standard input to standard output");
        result = -EPERM;
    } else if (result < 0) {
        rt_report_why(copy->job, copy->name, &why, "Cannot open", result);
    } else {
        result = rt_claim_target(copy->job, RT_ROLE_ARCHIVE, copy->sink->target);
    }
    rt_buf_free(&why);
    return result;
}

static size_t write_size(const struct rt_copy *copy)
{
    return copy->sink->block_size ? copy->sink->block_size : COPY_SIZE;
}

static int send(struct rt_copy *copy)
{
    struct rt_sink *sink = copy->sink;
    int result = sink->ops->write(sink, copy->pending.data, copy->pending.len);
    if (result < 0) {
        rt_report_why(copy->job, copy->name, &sink->why, "Cannot write", result);
        return result;
    }
    copy->job->counters.archive_bytes += copy->pending.len;
    rt_job_advance_by(copy->job, copy->pending.len);
    rt_buf_set_len(&copy->pending, 0);
    return 0;
}

static int read_failed(const struct rt_plain *from, ssize_t result)
{
    if (result < 0)
        return rt_report(from->job, RT_FATAL, from->name, (int)result, "Cannot read");
    return rt_fail(from->job, from->name, "File shrank as we read it");
}

/* With no archive to copy from, it adds zeros. */
int rt_copy_range(struct rt_copy *copy, const struct rt_plain *from, uint64_t start, uint64_t end)
{
    int result = 0;
    for (size_t len; start < end && result == 0; start += len) {
        len = rt_min(end - start, write_size(copy) - copy->pending.len);
        char *room = rt_buf_reserve(&copy->pending, len);
        if (!room || rt_job_stopped(copy->job))
            return room ? -ECANCELED : rt_job_no_memory(copy->job);
        ssize_t got = from ? rt_object_read(&from->file.object, room, len, start) : 0;
        if (!from)
            memset(room, 0, len);
        else if (got != (ssize_t)len)
            return read_failed(from, got);
        rt_buf_set_len(&copy->pending, copy->pending.len + len);
        copy->offset += len;
        if (copy->pending.len == write_size(copy))
            result = send(copy);
    }
    return result;
}

int rt_copy_finish(struct rt_copy *copy, uint64_t record_size)
{
    struct rt_sink *sink = copy->sink;
    int result =
        rt_copy_range(copy, NULL, copy->offset, rt_archive_length(copy->offset, record_size));
    if (result == 0 && copy->pending.len)
        result = send(copy);
    if (result == 0 && (result = sink->ops->commit(sink, copy->offset)) < 0)
        rt_report_why(copy->job, copy->name, &sink->why, "Cannot write", result);
    return result;
}
