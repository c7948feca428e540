#include "io/store/in_place.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "io/base/fd.h"
#include "io/store/lock.h"

int rt_local_file_adopt(struct rt_local_file *file, int fd)
{
    int result = fd < 0 ? fd : fstat(fd, &file->st) < 0 ? -errno : 0;
    if (result == 0)
        result = S_ISREG(file->st.st_mode) && !lseek(fd, 0, SEEK_CUR)
                     ? rt_object_of_fd(&file->object, fd, true)
                     : -ESPIPE;
    if (result < 0)
        rt_close(&fd);
    return result;
}

int rt_local_file_open(struct rt_local_file *file, const char *path, bool to_change,
                       struct rt_buf *why)
{
    /* Opening a tape or a FIFO acts on it. */
    struct stat st;
    if (rt_stat_fresh(AT_FDCWD, path, 0, &st) == 0 && !S_ISREG(st.st_mode)) {
        rt_buf_add_str(why, "This operation needs an archive in a regular file");
        return -RT_EEXPLAINED;
    }
    int fd = rt_open_at(AT_FDCWD, path, (to_change ? O_RDWR : O_RDONLY) | O_NOCTTY, 0);
    bool busy = fd >= 0 && to_change && !rt_lock_archive(fd, path, &file->lock_fd);
    int result = rt_local_file_adopt(file, fd);
    /* A job that has just finished may have put another file in its place. */
    if (result == 0 &&
        (busy || rt_stat_fresh(AT_FDCWD, path, 0, &st) < 0 || st.st_ino != file->st.st_ino))
        return rt_in_use(why);
    return result;
}

void rt_local_file_close(struct rt_local_file *file)
{
    rt_object_close(&file->object);
    if (file->lock_fd > 0)
        rt_close(&file->lock_fd);
}

struct appender {
    struct rt_sink sink;
    const struct stat *before;
    int fd;
    uint64_t end, len;
    const struct rt_cancel *cancel;
    bool begun, committed;
    char fence[RT_FENCE_LEN], held[RT_FENCE_LEN];
};

static bool adds_nothing(const struct appender *self)
{
    return !memcmp(self->held, self->fence, RT_HEAD_LEN);
}

static int sync_data(struct appender *self)
{
    int result = self->sink.sync ? rt_sync_data(self->fd) : 0;
    if (result < 0)
        rt_buf_add_str(&self->sink.why, "Cannot sync");
    return result;
}

static int put_fence(struct appender *self)
{
    bool begun = self->begun;
    self->begun = true;
    return begun ? 0 : rt_pwrite_all(self->fd, self->fence, RT_FENCE_LEN, self->end);
}

static int append_expose(struct rt_sink *sink, int *fd, uint64_t *least)
{
    struct appender *self = RT_OWNER(sink, struct appender, sink);
    *fd = self->fd;
    *least = self->end + RT_FENCE_LEN;
    return put_fence(self);
}

static int append_write(struct rt_sink *sink, const char *data, size_t len)
{
    struct appender *self = RT_OWNER(sink, struct appender, sink);
    size_t held = self->len < RT_FENCE_LEN ? rt_min(len, RT_FENCE_LEN - self->len) : 0;
    if (held && data)
        memcpy(self->held + self->len, data, held);
    uint64_t offset = self->end + self->len + held;
    self->len += len;
    if (held == len || !data || adds_nothing(self))
        return 0;
    int result = put_fence(self);
    if (result == 0)
        result = rt_pwrite_all(self->fd, data + held, len - held, offset);
    if (result == 0 && sink->sync)
        sync_file_range(self->fd, (off_t)offset, (off_t)len, SYNC_FILE_RANGE_WRITE);
    return result;
}

static int append_commit(struct rt_sink *sink, uint64_t size)
{
    (void)size;
    struct appender *self = RT_OWNER(sink, struct appender, sink);
    int fd = self->fd;
    if (adds_nothing(self))
        return 0;
    self->begun = true;
    int result = ftruncate(fd, (off_t)(self->end + self->len)) < 0 ? -errno : 0;
    if (result < 0)
        rt_buf_add_str(&sink->why, "Cannot truncate");
    if (result < 0 || (result = sync_data(self)) < 0)
        return result;
    if (rt_cancelled(self->cancel))
        return -ECANCELED;
    result = rt_pwrite_all(fd, self->held, rt_min(self->len, RT_FENCE_LEN), self->end);
    if (result < 0 || (result = sync_data(self)) < 0)
        return result;
    if ((result = rt_close_copy(fd)) < 0)
        rt_buf_add_str(&self->sink.why, "Cannot close");
    self->committed = result == 0;
    return result;
}

/* If any step of this fails, the archive still ends where it did, or holds the new members whole.
 * With its old size and time, its index fits it again. */
bool rt_append_sink_undo(struct rt_sink *sink)
{
    struct appender *self = RT_OWNER(sink, struct appender, sink);
    if (!self->begun || self->committed)
        return !self->committed;
    if (ftruncate(self->fd, (off_t)self->end) < 0)
        return false;
    self->begun = false;
    const struct timespec times[2] = {{0, UTIME_OMIT}, self->before->st_mtim};
    if (ftruncate(self->fd, self->before->st_size) == 0)
        (void)futimens(self->fd, times);
    return true;
}

static void append_free(struct rt_sink *sink)
{
    rt_append_sink_undo(sink);
    free(RT_OWNER(sink, struct appender, sink));
}

struct rt_sink *rt_append_sink_new(const struct rt_local_file *file, uint64_t end,
                                   const char fence[RT_FENCE_LEN], bool sync,
                                   const struct rt_cancel *cancel)
{
    static const struct rt_sink_ops ops = {.write = append_write,
                                           .commit = append_commit,
                                           .free = append_free,
                                           .expose = append_expose};
    struct appender *self = calloc(1, sizeof *self);
    if (!self)
        return NULL;
    self->sink = (struct rt_sink){.ops = &ops, .fd = -1, .direct_fd = -1, .sync = sync};
    self->before = &file->st;
    self->fd = file->object.fd;
    self->end = end;
    memcpy(self->fence, fence, RT_FENCE_LEN);
    self->cancel = cancel;
    return &self->sink;
}

bool rt_append_sink_changed(const struct rt_sink *sink)
{
    return RT_OWNER(sink, const struct appender, sink)->committed;
}
