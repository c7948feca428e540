/* A source that pipes another through a decompressing program. */
#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "io/base/fd.h"
#include "io/base/thread.h"
#include "io/codec/program.h"
#include "io/store/source.h"

#define FEED_SIZE (256 * RT_KIB)

struct filter_source {
    struct rt_source source;
    struct rt_filter_process program;
    bool ended;

    /* The feeder's, like `program.feed`, until it is joined. */
    struct rt_source *inner;
    int feed_error;
    pthread_t feeder;
    bool feeding;
    size_t cap;
    char buffer[];
};

static int feed_bytes(struct filter_source *filter, size_t len)
{
    for (size_t done = 0; done < len;) {
        ssize_t moved = write(filter->program.feed, filter->buffer + done, len - done);
        int result = moved < 0 ? -errno : 0;
        if (result == -EAGAIN)
            result = rt_source_wait(&filter->source.stop, filter->program.feed, POLLOUT, -1);
        if (result < 0 && result != -EINTR)
            return result;
        done += moved < 0 ? 0 : (size_t)moved;
    }
    return 0;
}

static void *feed(void *argument)
{
    rt_thread_name("rt-feed");
    struct filter_source *filter = argument;
    ssize_t result;
    while ((result = rt_source_read(filter->inner, filter->buffer, filter->cap)) > 0) {
        if (filter->program.feed >= 0)
            result = feed_bytes(filter, (size_t)result);
        /* The program may stop before trailing padding. Its exit status is the verdict. */
        if (result == -EPIPE) {
            rt_close(&filter->program.feed);
            result = filter->inner->piped;
            if (!result)
                break;
        }
        if (result < 0)
            break;
    }
    filter->feed_error = (int)result;
    /* An abandoned program is stopped first, or it would complain of input that is cut off. */
    if (!rt_source_stopped(&filter->source.stop))
        rt_close(&filter->program.feed);
    return NULL;
}

static void join_feeder(struct filter_source *filter)
{
    if (filter->feeding)
        pthread_join(filter->feeder, NULL);
    filter->feeding = false;
}

static int finish(struct filter_source *filter)
{
    struct rt_source *source = &filter->source;
    filter->ended = true;
    int result = rt_child_wait(&filter->program.child, source->stop.reader, &source->why);
    /* A program that failed while input still flows is the cause, and need not wait for it. */
    if (result < 0 && pthread_tryjoin_np(filter->feeder, NULL) != 0)
        return result;
    if (result < 0)
        filter->feeding = false;
    join_feeder(filter);
    if (filter->feed_error)
        return rt_source_fail(source, filter->feed_error, "%s", rt_buf_str(&filter->inner->why));
    return result;
}

static ssize_t read_filter(struct rt_source *source, char *data, size_t cap)
{
    struct filter_source *filter = RT_OWNER(source, struct filter_source, source);
    if (filter->ended)
        return 0;
    ssize_t got = rt_source_read_pipe(&source->stop, filter->program.drain, data, cap);
    if (got < 0)
        return rt_source_fail(source, (int)got, "Cannot read from %s", filter->program.child.name);
    return got ? got : finish(filter);
}

/* One of the stop switches is set by now, unless the source was read to its end. */
static void free_filter(struct rt_source *source)
{
    struct filter_source *filter = RT_OWNER(source, struct filter_source, source);
    rt_child_stop(&filter->program.child);
    rt_close(&filter->program.drain);
    join_feeder(filter);
    rt_close(&filter->program.feed);
    rt_source_free(filter->inner);
    free(filter);
}

static const struct rt_source_ops filter_ops = {.read = read_filter, .free = free_filter};

int rt_source_filter(struct rt_source **source, const struct rt_filter *program)
{
    size_t cap = rt_round_up(FEED_SIZE, (*source)->read_size);
    struct filter_source *filter = calloc(1, sizeof *filter + cap);
    if (!filter)
        return -ENOMEM;
    filter->source = rt_source_wrapping(&filter_ops, *source);
    filter->inner = *source;
    filter->cap = cap;
    *source = &filter->source;
    int result = rt_filter_start(&filter->program, program, true, &filter->source.why);
    rt_close(&filter->program.unread);
    if (result < 0)
        return result;
    result = rt_thread_start(&filter->feeder, feed, filter);
    filter->feeding = result == 0;
    return result < 0 ? rt_source_fail(*source, result, "Cannot start a thread") : 0;
}
