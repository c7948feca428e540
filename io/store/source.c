/* What all sources share. */
#include "io/store/source.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

int rt_source_peek(struct rt_source *source, size_t len)
{
    struct rt_buf *peeked = &source->peeked;
    while (peeked->len < len) {
        size_t cap = rt_max(len - peeked->len, source->read_size);
        char *to = rt_buf_reserve(peeked, cap);
        ssize_t got = to ? source->ops->read(source, to, cap) : -ENOMEM;
        if (got <= 0)
            return (int)got;
        rt_buf_set_len(peeked, peeked->len + (size_t)got);
    }
    return 0;
}

ssize_t rt_source_read(struct rt_source *source, char *data, size_t cap)
{
    if (rt_source_stopped(&source->stop))
        return -ECANCELED;
    ssize_t got = (ssize_t)rt_min(source->peeked.len - source->peeked_at, cap);
    if (got > 0) {
        memcpy(data, source->peeked.data + source->peeked_at, (size_t)got);
        source->peeked_at += (size_t)got;
    } else {
        got = source->ops->read(source, data, cap);
    }
    if (got > 0 && source->stored)
        *source->stored += (uint64_t)got;
    if (got > 0 && source->total)
        *source->total += (uint64_t)got;
    return got;
}

int64_t rt_source_seek(struct rt_source *source, uint64_t offset)
{
    source->peeked_at = source->peeked.len;
    return source->ops->seek(source, offset);
}

void rt_source_free(struct rt_source *source)
{
    if (!source)
        return;
    rt_buf_free(&source->why);
    rt_buf_free(&source->peeked);
    source->ops->free(source);
}

struct rt_source rt_source_wrapping(const struct rt_source_ops *ops, const struct rt_source *inner)
{
    return (struct rt_source){.ops = ops,
                              .stop = inner->stop,
                              .read_size = 1,
                              .piped = inner->piped,
                              .checked = true,
                              .device = inner->device,
                              .rereadable = inner->rereadable,
                              .direct_fd = -1};
}

int rt_source_fail(struct rt_source *source, int error, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    rt_buf_set_len(&source->why, 0);
    rt_buf_vprintf(&source->why, format, args);
    va_end(args);
    return error;
}

bool rt_source_stopped(const struct rt_source_stop *stop)
{
    return rt_cancelled(stop->job) || rt_cancelled(stop->reader);
}

int rt_source_wait(const struct rt_source_stop *stop, int fd, short events, int timeout_ms)
{
    struct pollfd fds[] = {{fd, events, 0},
                           {stop->job ? stop->job->fd : -1, POLLIN, 0},
                           {stop->reader ? stop->reader->fd : -1, POLLIN, 0}};
    while (poll(fds, RT_COUNT(fds), timeout_ms) < 0)
        if (errno != EINTR)
            return -errno;
    return fds[1].revents || fds[2].revents ? -ECANCELED : fds[0].revents != 0;
}

ssize_t rt_source_read_pipe(const struct rt_source_stop *stop, int fd, char *data, size_t cap)
{
    size_t len = 0;
    while (len < cap) {
        int ready = rt_source_wait(stop, fd, POLLIN, len ? RT_PIPE_PAUSE_MS : -1);
        if (ready < 0)
            return ready;
        ssize_t got = ready ? read(fd, data + len, cap - len) : 0;
        if (got == 0)
            break;
        if (got > 0)
            len += (size_t)got;
        else if (errno != EINTR && errno != EAGAIN)
            return -errno;
    }
    return (ssize_t)len;
}
