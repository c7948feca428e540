#include "core/update/plain.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "core/format/scan_header.h"
#include "core/pack/output.h"
#include "core/pack/place.h"
#include "io/base/fd.h"

#define COPY_SIZE RT_MIB

static int refuse(const struct rt_plain *plain, const char *text)
{
    rt_report(plain->job, RT_FATAL, plain->name, 0, "%s", text);
    return -EINVAL;
}

int rt_plain_adopt(struct rt_plain *plain, struct rt_job *job, const char *name, int fd)
{
    *plain = (struct rt_plain){.job = job, .name = name, .fd = fd};
    if (fd < 0 || fstat(fd, &plain->st) < 0)
        return rt_report(job, RT_FATAL, name, fd < 0 ? fd : -errno, "Cannot open");
    return 0;
}

int rt_plain_open(struct rt_plain *plain, struct rt_job *job, const char *path, int flags)
{
    /* Opening a tape or a FIFO acts on it. */
    struct stat st;
    bool special = stat(path, &st) == 0 && !S_ISREG(st.st_mode);
    *plain = (struct rt_plain){.job = job, .name = path, .fd = -1};
    if (special)
        return refuse(plain, "This operation needs an archive in a regular file");
    int fd = rt_open_at(AT_FDCWD, path, flags | O_NOCTTY, 0);
    bool busy = fd >= 0 && flags == O_RDWR && !rt_try_lock(fd);
    int result = rt_plain_adopt(plain, job, path, fd);
    /* A job that has just finished may have put another file in its place. */
    if (result == 0 && (busy || stat(path, &st) < 0 || st.st_ino != plain->st.st_ino))
        return refuse(plain, "Another job is writing this file");
    return result;
}

void rt_plain_close(struct rt_plain *plain)
{
    rt_close(&plain->fd);
}

static int read_failed(const struct rt_plain *plain, ssize_t result)
{
    return result < 0 ? rt_report(plain->job, RT_FATAL, plain->name, (int)result, "Cannot read")
                      : refuse(plain, "File shrank as we read it");
}

/* Finds the first block from `*offset` on that is not zeros, and returns its kind. */
static int next_block(const struct rt_plain *plain, uint64_t *offset)
{
    struct rt_block blocks[64];
    while (!rt_job_stopped(plain->job)) {
        ssize_t len = rt_pread_full(plain->fd, blocks, sizeof blocks, *offset);
        if (len < RT_BLOCK)
            return len < 0 ? read_failed(plain, len) : RT_BLOCK_ZERO;
        for (ssize_t i = 0; i < len / RT_BLOCK; i++, *offset += RT_BLOCK)
            if (rt_block_kind(&blocks[i]) != RT_BLOCK_ZERO)
                return rt_block_kind(&blocks[i]);
    }
    return -ECANCELED;
}

static int check_start(const struct rt_plain *plain)
{
    uint64_t offset = 0;
    int kind = next_block(plain, &offset);
    if (plain->st.st_size < RT_BLOCK || (kind == RT_BLOCK_OTHER && offset == 0))
        return refuse(plain, "Not a plain tar archive; a compressed one cannot be changed");
    return kind < 0 ? kind : 0;
}

static int check_end(const struct rt_plain *plain)
{
    uint64_t offset = plain->end;
    int kind = next_block(plain, &offset);
    if (kind != RT_BLOCK_HEADER || offset == plain->end)
        return kind < 0 ? kind : 0;
    rt_report(plain->job, RT_FATAL, plain->name, 0,
              "More members follow the end marker, at offset %" PRIu64 "; -i keeps them", offset);
    return -EINVAL;
}

int rt_plain_scan(struct rt_plain *plain, const struct rt_unpack_options *options,
                  rt_plain_visit *visit, void *context)
{
    struct rt_job *job = plain->job;
    if (!plain->st.st_size)
        return 0;
    struct rt_archive_options archive = {.fd = plain->fd};
    struct rt_reader_options reading = {
        .ignore_zeros = options->ignore_zeros, .headers_only = true, .trailing_acls = true};
    struct rt_reader *reader;
    struct rt_counters *counters = &job->counters;
    uint64_t lost = counters->problems[RT_LOST], written = counters->stream_bytes;
    int result = check_start(plain);
    if (result < 0 || (result = rt_reader_open(&reader, job, &archive, &reading)) < 0)
        return result;
    plain->reader = reader;
    const struct rt_found *found;
    while (result == 0 && (result = rt_reader_next(reader, &found)) > 0)
        result = visit ? visit(context, found, rt_reader_member_end(reader)) : 0;
    plain->end = rt_reader_member_end(reader);
    plain->reader = NULL;
    rt_reader_close(reader);
    /* The totals are of what is written. */
    counters->stream_bytes = counters->archive_bytes = written;
    counters->stream_total = counters->archive_total = 0;
    if (rt_job_stopped(job))
        return -ECANCELED;
    if (result < 0 || counters->problems[RT_LOST] > lost)
        return refuse(plain, "The archive is damaged, so nothing was changed");
    return check_end(plain);
}

int rt_copy_open(struct rt_copy *copy, const struct rt_archive_options *archive,
                 const struct rt_plain *source)
{
    struct rt_sink_options options = {.path = archive->path,
                                      .fd = archive->fd,
                                      .record_size = rt_record_size(archive),
                                      .no_sync = archive->no_sync,
                                      .ordered = true,
                                      .cancel = &copy->job->cancel};
    struct rt_buf why = {0};
    int result = rt_sink_open(&copy->sink, &options, &why);
    /* To write in place, the sink asks for the lock that this job holds. */
    if (source && (result == -EPROTO || (result == 0 && copy->sink->own_count &&
                                         copy->sink->own[0].ino == source->st.st_ino &&
                                         copy->sink->own[0].dev == source->st.st_dev))) {
        rt_report(copy->job, RT_FATAL, copy->name, 0,
                  "Cannot be replaced by a new file, or is in use; "
                  "delete from a copy, or from standard input to standard output");
        result = -EPERM;
    } else if (result < 0) {
        rt_report_why(copy->job, copy->name, &why, "Cannot open", result);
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
    rt_job_advance(copy->job, copy->job->counters.stream_bytes + copy->pending.len);
    rt_buf_set_len(&copy->pending, 0);
    return 0;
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
        ssize_t got = from ? rt_pread_full(from->fd, room, len, start) : 0;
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
    copy->job->counters.archive_bytes = copy->job->counters.stream_bytes;
    return result;
}
