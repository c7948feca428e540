#include "io/store/pipe_input.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include "io/base/fd.h"

/* After the end marker, this much silence shows that the sender is done. One that has not filled
 * its last record may still owe the padding, and gets longer. */
#define SILENCE_MS 1000
#define SILENCE_IN_RECORD_MS 4000
#define SILENCE_STEP_MS 250
/* A pipe that is not empty cannot be waited on for more. */
#define LOOK_AGAIN_MS 5

void rt_pipe_input_end(struct rt_pipe_input *self)
{
    if (!self->finder)
        return;
    self->finder = NULL;
    rt_close(&self->copy[0]);
    rt_close(&self->copy[1]);
    rt_close(&self->null);
}

void rt_pipe_input_share(struct rt_pipe_input *self, struct rt_end_finder *finder)
{
    int size = fcntl(self->fd, F_GETPIPE_SZ);
    if (size <= 0 || pipe2(self->copy, O_CLOEXEC | O_NONBLOCK) < 0)
        return;
    self->finder = finder;
    self->null = rt_open_at(AT_FDCWD, "/dev/null", O_WRONLY, 0);
    /* The copy has the same room, so that it is full when the pipe is. Some sandboxes lack these
     * calls, which an empty pipe shows without moving anything. */
    if (self->null < 0 || fcntl(self->copy[1], F_SETPIPE_SZ, size) != size ||
        (splice(self->copy[0], NULL, self->null, NULL, 1, SPLICE_F_NONBLOCK) < 0 &&
         errno != EAGAIN))
        rt_pipe_input_end(self);
}

static bool is_over(const struct rt_pipe_input *self, const struct rt_source *source,
                    int *silence_ms, int more_ms)
{
    uint64_t record = source->may_end_at;
    *silence_ms = record ? *silence_ms + more_ms : 0;
    return record && *silence_ms >= (self->position % record ? SILENCE_IN_RECORD_MS : SILENCE_MS);
}

/* Returns 1 if a read will not block, 0 if the sender is done, or a negative errno. */
static int await_input(const struct rt_pipe_input *self, const struct rt_source *source)
{
    int ready, silence_ms = 0;
    do
        ready = rt_source_wait(&source->stop, self->fd, POLLIN, SILENCE_STEP_MS);
    while (ready == 0 && !is_over(self, source, &silence_ms, SILENCE_STEP_MS));
    return ready;
}

static int discard(const struct rt_pipe_input *self, int from, size_t len)
{
    for (ssize_t moved; len; len -= (size_t)moved)
        if ((moved = splice(from, NULL, self->null, NULL, len, SPLICE_F_NONBLOCK)) <= 0)
            return moved ? -errno : -EIO;
    return 0;
}

/* Copies what lies behind the bytes that are `left`. Returns 0 if nothing does. */
static ssize_t look(struct rt_pipe_input *self, char *data, size_t cap, bool *full)
{
    ssize_t len = tee(self->fd, self->copy[1], self->left + cap, SPLICE_F_NONBLOCK);
    if (len <= 0)
        return len < 0 && errno != EAGAIN ? -errno : 0;
    *full = self->left && poll(&(struct pollfd){self->copy[1], POLLOUT, 0}, 1, 0) == 0;
    size_t old = rt_min(self->left, (size_t)len);
    int result = discard(self, self->copy[0], old);
    if (result < 0 || old == (size_t)len)
        return result;
    return rt_read_full(self->copy[0], data, (size_t)len - old);
}

/* Counts bytes that were copied, and takes those of the archive from the pipe. */
static int take(struct rt_pipe_input *self, const char *data, size_t len)
{
    struct rt_end_finder *finder = self->finder;
    finder->see(finder, data, len);
    size_t ours = finder->end > self->position ? rt_min(finder->end - self->position, len) : 0;
    self->position += len;
    self->left += len - ours;
    return discard(self, self->fd, ours);
}

static ssize_t read_archive(struct rt_pipe_input *self, const struct rt_source *source, char *data,
                            size_t cap)
{
    size_t len = 0;
    int result = await_input(self, source);
    while (result > 0) {
        ssize_t got = look(self, data + len, cap - len, &(bool){false});
        if (got <= 0 || (result = take(self, data + len, (size_t)got)) < 0)
            return got < 0 ? got : result < 0 ? result : (ssize_t)len;
        len += (size_t)got;
        if (len < cap && !self->left)
            result = rt_source_wait(&source->stop, self->fd, POLLIN, RT_PIPE_PAUSE_MS);
    }
    return result < 0 ? result : (ssize_t)len;
}

/* -EAGAIN: no more can come until what is `left` has been taken. */
static ssize_t read_beyond(struct rt_pipe_input *self, const struct rt_source *source, char *data,
                           size_t cap)
{
    for (int silence_ms = 0;;) {
        int closed = rt_source_wait(&source->stop, self->fd, 0, silence_ms ? LOOK_AGAIN_MS : 1);
        bool full = false;
        ssize_t got = closed < 0 ? closed : look(self, data, cap, &full);
        if (got > 0) {
            self->position += (uint64_t)got;
            self->left += (size_t)got;
        }
        if (got || closed || full)
            return got || closed ? got : -EAGAIN;
        if (is_over(self, source, &silence_ms, LOOK_AGAIN_MS))
            return 0;
    }
}

ssize_t rt_pipe_input_read(struct rt_pipe_input *self, const struct rt_source *source, char *data,
                           size_t cap)
{
    if (self->finder) {
        ssize_t got = (self->left ? read_beyond : read_archive)(self, source, data, cap);
        if (got != -EAGAIN || !source->insists)
            return got;
        int result = discard(self, self->fd, self->left);
        rt_pipe_input_end(self);
        if (result < 0)
            return result;
    }
    ssize_t got = await_input(self, source);
    if (got > 0 && (got = rt_source_read_pipe(&source->stop, self->fd, data, cap)) > 0)
        self->position += (uint64_t)got;
    return got;
}
