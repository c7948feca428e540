/* The source for a server that takes no ranges. A thread downloads into a socket pair. */
#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "io/base/fd.h"
#include "io/base/thread.h"
#include "io/web/download.h"

struct stream {
    struct rt_source source;
    struct rt_web *web;
    struct rt_cancel unwanted;
    pthread_t thread;
    int ends[2];
    _Atomic int result; /* set before the thread ends its writing */
    char name[];
};

static int put(void *context, const char *data, size_t len)
{
    struct stream *self = context;
    while (len) {
        ssize_t sent = send(self->ends[1], data, len, MSG_NOSIGNAL);
        if (sent < 0)
            return -errno;
        data += sent;
        len -= (size_t)sent;
    }
    return 0;
}

static void *download(void *context)
{
    struct stream *self = context;
    rt_thread_name("rt-download");
    self->result = rt_web_download(
        self->web, &(struct rt_download){
                       .name = self->name, .cancel = &self->unwanted, .put = put, .context = self});
    shutdown(self->ends[1], SHUT_WR);
    return NULL;
}

static ssize_t read_stream(struct rt_source *source, char *data, size_t cap)
{
    struct stream *self = RT_OWNER(source, struct stream, source);
    ssize_t got = rt_source_read_pipe(&source->stop, self->ends[0], data, cap);
    if (got == 0)
        got = self->result;
    return got < 0 ? rt_source_fail(source, (int)got, "Cannot read") : got;
}

static void release(struct stream *self)
{
    rt_close(&self->ends[0]);
    rt_close(&self->ends[1]);
    rt_cancel_destroy(&self->unwanted);
    free(self);
}

static void free_stream(struct rt_source *source)
{
    struct stream *self = RT_OWNER(source, struct stream, source);
    rt_cancel_set(&self->unwanted);
    shutdown(self->ends[0], SHUT_RDWR);
    pthread_join(self->thread, NULL);
    release(self);
}

int rt_web_open_stream(struct rt_source **out, const struct rt_source_options *options)
{
    static const struct rt_source_ops ops = {.read = read_stream, .free = free_stream};
    const char *name = options->where.path;
    struct stream *self = calloc(1, sizeof *self + strlen(name) + 1);
    int result = self ? rt_cancel_init(&self->unwanted) : -ENOMEM;
    if (result < 0) {
        free(self);
        return result;
    }
    memcpy(self->name, name, strlen(name) + 1);
    self->source =
        (struct rt_source){.ops = &ops, .stop = options->stop, .read_size = 1, .direct_fd = -1};
    self->web = rt_web_of(options->where.store);
    self->ends[0] = self->ends[1] = -1;
    result = socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, self->ends) < 0
                 ? -errno
                 : rt_thread_start(&self->thread, download, self);
    if (result < 0)
        release(self);
    else
        *out = &self->source;
    return result;
}
