/* A sink that is a regular file or a block device. Other tars accept an archive that is cut short
 * or has a zeroed gap, so it starts with an invalid block until everything else is durable. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "io/base/fd.h"
#include "io/direct.h"
#include "io/sink.h"
#include "io/target.h"

#define HEAD_LEN 512

struct file {
    struct rt_sink sink;
    struct rt_target target;
    const struct rt_cancel *cancel;
    bool begun, published;
    uint64_t appended;
    char head[HEAD_LEN];
};

/* The letters fill the checksum field, and match no compressor's magic. */
static void make_invalid(char *block)
{
    static const char note[] = "This archive is incomplete: ringtar did not finish writing it.\n";
    memset(block, 'X', HEAD_LEN);
    memcpy(block, note, sizeof note - 1);
}

void rt_sink_divert_head(struct rt_sink *sink, char *data, size_t len, uint64_t offset)
{
    if (offset >= sink->head_len)
        return;
    char invalid[HEAD_LEN];
    make_invalid(invalid);
    len = rt_min(len, sink->head_len - offset);
    memcpy(sink->head + offset, data, len);
    memcpy(data, invalid + offset, len);
}

static int invalidate(int fd)
{
    char invalid[HEAD_LEN];
    make_invalid(invalid);
    return rt_pwrite_all(fd, invalid, HEAD_LEN, 0);
}

static int fail(struct rt_sink *sink, const char *what, int error)
{
    rt_buf_add_str(&sink->why, what);
    return error;
}

static int file_begin(struct rt_sink *sink)
{
    struct file *self = RT_OWNER(sink, struct file, sink);
    if (self->begun)
        return 0;
    self->begun = true;
    int result = invalidate(sink->fd);
    if (result < 0 || self->target.part)
        return result;
    if (sink->extends && self->target.st.st_size > HEAD_LEN && ftruncate(sink->fd, HEAD_LEN) < 0)
        return fail(sink, "Cannot truncate", -errno);
    /* In place, an old first header must not survive a power cut in front of new data. */
    return sink->sync && fdatasync(sink->fd) < 0 ? fail(sink, "Cannot sync", -errno) : 0;
}

static int file_write(struct rt_sink *sink, const char *data, size_t len)
{
    struct file *self = RT_OWNER(sink, struct file, sink);
    int result = file_begin(sink);
    size_t held = self->appended < HEAD_LEN ? rt_min(len, HEAD_LEN - self->appended) : 0;
    if (held)
        memcpy(self->head + self->appended, data, held);
    if (result == 0)
        result = rt_pwrite_all(sink->fd, data + held, len - held, self->appended + held);
    if (result == 0 && sink->sync)
        sync_file_range(sink->fd, 0, (off_t)rt_max(rt_round_down(self->appended + len, RT_MIB), 1),
                        SYNC_FILE_RANGE_WRITE);
    self->appended += len;
    return result;
}

static int file_commit(struct rt_sink *sink, uint64_t size)
{
    struct file *self = RT_OWNER(sink, struct file, sink);
    int result = file_begin(sink);
    if (result < 0)
        return result;
    if ((result = rt_close(&sink->direct_fd)) < 0)
        return fail(sink, "Cannot close", result);
    if (sink->extends && ftruncate(sink->fd, (off_t)size) < 0)
        return fail(sink, "Cannot truncate", -errno);
    if (sink->sync && fdatasync(sink->fd) < 0)
        return fail(sink, "Cannot sync", -errno);
    if (rt_cancelled(self->cancel))
        return -ECANCELED;
    result = rt_pwrite_all(sink->fd, self->head, rt_min(size, HEAD_LEN), 0);
    if (result == 0)
        result = rt_target_publish(&self->target, sink->sync, &sink->why);
    self->published = result == 0;
    return result;
}

static void file_free(struct rt_sink *sink)
{
    struct file *self = RT_OWNER(sink, struct file, sink);
    struct rt_target *target = &self->target;
    /* A commit in place may have failed after the true first block was written. */
    if (self->begun && !self->published && target->st.st_ino == target->old.st_ino)
        invalidate(target->fd >= 0 ? target->fd : target->lock_fd);
    rt_close(&sink->direct_fd);
    rt_target_free(target);
    free(self);
}

/* A second description of the same file, so that each write can choose its way. */
static void open_direct(struct file *self, bool insist)
{
    struct rt_sink *sink = &self->sink;
    sink->direct_align = rt_direct_alignment(sink->fd, insist);
    if (!sink->direct_align || sink->direct_align > RT_MIB)
        return;
    /* A direct write that shared a page with a buffered one could be undone by it. */
    sink->direct_align = rt_max(sink->direct_align, (uint64_t)getpagesize());
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", sink->fd);
    sink->direct_fd = open(path, O_WRONLY | O_DIRECT | O_CLOEXEC);
}

int rt_file_sink_open(struct rt_sink **out, const struct rt_sink_options *options,
                      struct rt_buf *why)
{
    static const struct rt_sink_ops by_position = {
        .commit = file_commit, .free = file_free, .begin = file_begin};
    static const struct rt_sink_ops in_order = {
        .write = file_write, .commit = file_commit, .free = file_free};
    struct file *self = calloc(1, sizeof *self);
    if (!self)
        return -ENOMEM;
    struct rt_target *target = &self->target;
    int result = rt_target_open(target, options->path, why);
    self->cancel = options->cancel;
    self->sink = (struct rt_sink){
        .ops = options->ordered ? &in_order : &by_position,
        .own = {{target->st.st_dev, target->st.st_ino}, {target->old.st_dev, target->old.st_ino}},
        .own_count = !S_ISREG(target->st.st_mode) ? 0 : 1 + (target->old.st_nlink > 0),
        .fd = target->fd,
        .direct_fd = -1,
        .extends = S_ISREG(target->st.st_mode),
        .sync = !options->no_sync,
        .head = self->head,
        .head_len = HEAD_LEN,
    };
    /* Even an empty part file would pass for an archive with no members. */
    if (result == 0 && target->part)
        result = file_begin(&self->sink);
    if (result < 0) {
        rt_sink_free(&self->sink);
        return result;
    }
    if (!options->ordered && options->direct != RT_DIRECT_OFF)
        open_direct(self, options->direct == RT_DIRECT_ON);
    *out = &self->sink;
    return 0;
}
