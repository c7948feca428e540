/* A sink that is a regular file or a block device. Other tars accept an archive that is cut short
 * or has a zeroed gap, so it starts with an invalid block until everything else is durable.
 * Only a filesystem that takes nothing but sequential writes rules that out. */
#include "io/store/sink_file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "io/base/fd.h"
#include "io/fs/direct.h"

static const char note[] = "This archive is incomplete: ringtar did not finish writing it.\n";

struct file {
    struct rt_sink sink;
    struct rt_target target;
    const struct rt_cancel *cancel;
    bool begun, published, side_file;
    char *commit_mark; /* or NULL */
    uint64_t appended;
    uint64_t token; /* or 0 */
    /* A range's checkpoints sync through a description of their own: a failed writeback is told
     * once to each, and the writes must not be the only ones to hear of it. */
    int sync_fd;
    bool entry_synced;
    char head[RT_HEAD_LEN];
};

/* The letters fill the checksum field, and match no compressor's magic. */
static void make_invalid(char *block, uint64_t token)
{
    memset(block, 'X', RT_HEAD_LEN);
    memcpy(block, note, sizeof note - 1);
    if (token)
        snprintf(block + sizeof note - 1, 32, "Job %016" PRIx64 "\n", token);
}

bool rt_is_unfinished_archive(const struct rt_location *where)
{
    char start[sizeof note];
    return rt_local_path(where) && rt_peek_file(where->path, start, sizeof start) > 0 &&
           !strcmp(start, note);
}

void rt_sink_divert_head(struct rt_sink *sink, char *data, size_t len, uint64_t offset)
{
    if (offset >= sink->head_len)
        return;
    char invalid[RT_HEAD_LEN];
    make_invalid(invalid, RT_OWNER(sink->head, struct file, head)->token);
    len = rt_min(len, sink->head_len - offset);
    memcpy(sink->head + offset, data, len);
    memcpy(data, invalid + offset, len);
}

static int invalidate(const struct file *self, int fd)
{
    char invalid[RT_HEAD_LEN];
    make_invalid(invalid, self->token);
    return rt_pwrite_all(fd, invalid, RT_HEAD_LEN, 0);
}

static int fail(struct rt_sink *sink, const char *what, int error)
{
    rt_buf_add_str(&sink->why, what);
    return error;
}

static int sync_data(struct rt_sink *sink)
{
    int result = sink->sync ? rt_sync_data(sink->fd) : 0;
    return result < 0 ? fail(sink, "Cannot sync", result) : 0;
}

static int file_begin(struct rt_sink *sink)
{
    struct file *self = RT_OWNER(sink, struct file, sink);
    if (self->begun)
        return 0;
    self->begun = true;
    int result = invalidate(self, sink->fd);
    if (result < 0 || self->target.part)
        return result;
    if (sink->extends && self->target.st.st_size > RT_HEAD_LEN &&
        ftruncate(sink->fd, RT_HEAD_LEN) < 0)
        return fail(sink, "Cannot truncate", -errno);
    /* In place, an old first header must not survive a power cut in front of new data. */
    return sync_data(sink);
}

static int file_write(struct rt_sink *sink, const char *data, size_t len)
{
    struct file *self = RT_OWNER(sink, struct file, sink);
    int result = sink->ops->begin(sink);
    size_t held = rt_min(len, sink->head_len - rt_min(self->appended, sink->head_len));
    if (held)
        memcpy(self->head + self->appended, data, held);
    if (result == 0)
        result = rt_pwrite_all(sink->fd, data + held, len - held, self->appended + held);
    if (result == 0 && sink->sync && sink->head_len)
        sync_file_range(sink->fd, 0, (off_t)rt_max(rt_round_down(self->appended + len, RT_MIB), 1),
                        SYNC_FILE_RANGE_WRITE);
    self->appended += len;
    return result;
}

static int file_write_at(struct rt_sink *sink, const char *data, size_t len, uint64_t offset)
{
    return rt_pwrite_all(sink->fd, data, len, offset);
}

/* Direct writes that extend a file are serialized. If there is no room, the writes will say so,
 * but not before the journal has had its share. */
static int file_expect(struct rt_sink *sink, uint64_t size)
{
    struct stat st;
    if (size <= RT_SLOT_SIZE || !rt_filesystem_of(sink->fd).preallocation)
        return 0;
    if (fstat(sink->fd, &st) < 0)
        return -errno;
    if ((uint64_t)st.st_size >= size || fallocate(sink->fd, 0, 0, (off_t)size) == 0)
        return 0;
    return ftruncate(sink->fd, st.st_size) < 0 ? -errno : 0;
}

static int file_sync(struct rt_sink *sink)
{
    return rt_sync_data(sink->fd);
}

static int file_expose(struct rt_sink *sink, int *fd, uint64_t *least)
{
    *fd = sink->fd;
    *least = RT_HEAD_LEN;
    return sink->ops->begin ? sink->ops->begin(sink) : 0;
}

/* The mark only matters after a kill, so a failure to make it fails nothing. */
static bool make_commit_mark(const struct file *self)
{
    struct stat st;
    if (!self->commit_mark || fstat(self->sink.fd, &st) < 0)
        return false;
    int fd =
        rt_open_at(AT_FDCWD, self->commit_mark, O_RDONLY | O_CREAT | O_NOFOLLOW | O_NONBLOCK, 0600);
    bool marked = fd >= 0;
    if (marked)
        futimens(fd, (struct timespec[2]){{0, UTIME_OMIT}, st.st_mtim});
    rt_close(&fd);
    return marked;
}

static int publish(struct file *self)
{
    /* If this fails, a job that dies in the next moment only loses its claim to the file. */
    if (self->sink.mtime.tv_sec)
        futimens(self->sink.fd, (struct timespec[2]){{0, UTIME_OMIT}, self->sink.mtime});
    bool marked = make_commit_mark(self);
    int result = rt_target_publish(&self->target, self->sink.sync, &self->sink.why);
    if (result < 0 && marked && self->target.part)
        unlink(self->commit_mark);
    self->published = result == 0;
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
    if ((result = sync_data(sink)) < 0)
        return result;
    if (rt_cancelled(self->cancel))
        return -ECANCELED;
    result = rt_pwrite_all(sink->fd, self->head, rt_min(size, RT_HEAD_LEN), 0);
    return result < 0 ? result : publish(self);
}

static int sequential_begin(struct rt_sink *sink)
{
    struct file *self = RT_OWNER(sink, struct file, sink);
    bool has_old_content = !self->begun && self->target.st.st_size;
    self->begun = true;
    return has_old_content && ftruncate(sink->fd, 0) < 0 ? fail(sink, "Cannot truncate", -errno)
                                                         : 0;
}

static int sequential_commit(struct rt_sink *sink, uint64_t size)
{
    struct file *self = RT_OWNER(sink, struct file, sink);
    int result = sequential_begin(sink);
    if (result == 0 && size != self->appended && ftruncate(sink->fd, (off_t)size) < 0)
        result = fail(sink, "Cannot truncate", -errno);
    return result < 0 ? result : rt_cancelled(self->cancel) ? -ECANCELED : publish(self);
}

static void file_free(struct rt_sink *sink)
{
    struct file *self = RT_OWNER(sink, struct file, sink);
    struct rt_target *target = &self->target;
    /* A commit in place may have failed after the true first block was written. */
    int fd = target->fd >= 0 ? target->fd : target->lock_fd;
    if (self->begun && !self->published && !self->side_file && target->in_place &&
        (!target->limits.sequential || ftruncate(fd, 0) == 0))
        invalidate(self, fd);
    rt_close(&sink->direct_fd);
    rt_close(&self->sync_fd);
    target->keep = sink->keep;
    rt_target_free(target);
    free(self->commit_mark);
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
    sink->direct_fd = rt_reopen(sink->fd, O_WRONLY | O_DIRECT);
    sink->preallocates = sink->direct_fd >= 0 && rt_filesystem_of(sink->fd).preallocation;
}

static const struct rt_sink_ops by_position = {.commit = file_commit,
                                               .free = file_free,
                                               .begin = file_begin,
                                               .write_at = file_write_at,
                                               .expect = file_expect,
                                               .sync = file_sync,
                                               .expose = file_expose};

/* Makes a sink of the target. */
static void set_up(struct file *self, const struct rt_sink_ops *ops,
                   const struct rt_sink_options *options)
{
    const struct rt_target *target = &self->target;
    off_t capacity = S_ISBLK(target->st.st_mode) ? lseek(target->fd, 0, SEEK_END) : 0;
    self->sink = (struct rt_sink){
        .ops = ops,
        .sync = !options->no_sync,
        .stored = (uint64_t)target->st.st_size,
        .capacity = capacity > 0 ? (uint64_t)capacity : 0,
        .path = target->part ? target->part : target->path,
        .hidden = target->part,
        .old_size = (uint64_t)target->old.st_size,
        .target = target,
        .keep = target->keep,
        .fd = target->fd,
        .direct_fd = -1,
        .extends = S_ISREG(target->st.st_mode),
        .head = self->head,
        .head_len = target->limits.sequential || self->side_file ? 0 : RT_HEAD_LEN,
    };
}

/* The file is locked, so no other job can make the archive from here on. */
static bool has_rival(const struct rt_target *target)
{
    struct stat st;
    return target->part ? rt_stat_fresh(AT_FDCWD, target->path, 0, &st) == 0 : !target->unfinished;
}

static int create(struct file *self, const struct rt_sink_options *options, struct rt_buf *why)
{
    static const struct rt_sink_ops in_order = {
        .write = file_write, .commit = file_commit, .free = file_free, .begin = file_begin};
    static const struct rt_sink_ops sequential = {.write = file_write,
                                                  .commit = sequential_commit,
                                                  .free = file_free,
                                                  .begin = sequential_begin};
    const struct rt_target *target = &self->target;
    int result = rt_target_open(&self->target, options->where.path,
                                &(struct rt_target_options){.note = self->side_file ? NULL : note,
                                                            .archive = options->model,
                                                            .limits = options->limits,
                                                            .stage = options->stage,
                                                            .backups = options->backups,
                                                            .has_lock = options->has_lock},
                                why);
    bool appends = target->limits.sequential || self->side_file;
    set_up(self, appends ? &sequential : options->ordered ? &in_order : &by_position, options);
    /* Even an empty file would pass for an archive with no members. */
    if (result == 0 && !appends && (target->part || target->unfinished) &&
        (result = file_begin(&self->sink)) < 0)
        rt_buf_add_str(why, self->sink.why.len ? self->sink.why.data : "Cannot write");
    return result == 0 && options->only_new && has_rival(target) ? rt_in_use(why) : result;
}

/* Returns 0 if the file starts with our own invalid block, and -ENOENT if it does not. */
static int check_token(const struct file *self)
{
    char found[RT_HEAD_LEN], invalid[RT_HEAD_LEN];
    make_invalid(invalid, self->token);
    ssize_t len = rt_pread_full(self->target.fd, found, RT_HEAD_LEN, 0);
    if (len < 0)
        return (int)len;
    return len == RT_HEAD_LEN && !memcmp(found, invalid, RT_HEAD_LEN) ? 0 : -ENOENT;
}

/* Returns 1, 0 or a negative errno. The mtime is no guide here: a job can die between writing the
 * first block and setting it. */
static int was_being_committed(const struct rt_target *target, const struct rt_file_mark *mark)
{
    char start[sizeof note - 1];
    if ((uint64_t)target->st.st_size != mark->size)
        return 0;
    ssize_t len = rt_pread_full(target->fd, start, sizeof start, 0);
    return len < 0 ? (int)len : len == sizeof start && memcmp(start, note, sizeof start) != 0;
}

static int adopt_file(struct file *self, const char *path, const struct rt_file_mark *mark,
                      bool in_place, struct rt_buf *why)
{
    struct rt_target *target = &self->target;
    rt_target_free(target);
    int result = rt_target_adopt(target, path, in_place, why);
    if (result < 0)
        return result;
    result = in_place ? 0 : was_being_committed(target, mark);
    if (result <= 0)
        return result < 0 ? result : check_token(self);
    /* Only the rename was lacking. It will be written to again, so it must not look whole. */
    result = invalidate(self, target->fd);
    return result == 0 ? rt_sync_data(target->fd) : result;
}

static int adopt(struct file *self, const struct rt_sink_options *options, struct rt_buf *why)
{
    int result = adopt_file(self, options->where.path, &options->mark, false, why);
    if (result == -ENOENT)
        result = adopt_file(self, options->where.path, &options->mark, true, why);
    self->target.stage = options->stage;
    set_up(self, &by_position, options);
    self->begun = result == 0;
    return result;
}

static int range_sync(struct rt_sink *sink)
{
    struct file *self = RT_OWNER(sink, struct file, sink);
    int result = rt_sync_data(self->sync_fd);
    if (result == 0 && !self->entry_synced)
        result = rt_sync_parent(sink->path);
    self->entry_synced = true;
    return result;
}

static int range_commit(struct rt_sink *sink, uint64_t size)
{
    (void)size;
    int result = rt_close(&sink->direct_fd);
    if (result == 0 && (result = sync_data(sink)) < 0)
        return result;
    if (result == 0)
        result = rt_close(&RT_OWNER(sink, struct file, sink)->target.fd);
    return result < 0 ? fail(sink, "Cannot close", result) : 0;
}

static int open_range(struct file *self, const struct rt_sink_options *options, struct rt_buf *why)
{
    static const struct rt_sink_ops ops = {.commit = range_commit,
                                           .free = file_free,
                                           .write_at = file_write_at,
                                           .sync = range_sync,
                                           .expose = file_expose};
    struct rt_target *target = &self->target;
    const char *path = target->path = strdup(options->where.path);
    target->fd = path ? rt_open_at(AT_FDCWD, path, O_RDWR | O_NOCTTY, 0) : -ENOMEM;
    int result = target->fd < 0 ? target->fd : check_token(self);
    set_up(self, &ops, options);
    if (result == -ENOENT) {
        rt_buf_add_str(why, "Its unfinished file was removed, or is not on a shared filesystem");
        return -RT_EEXPLAINED;
    }
    if (result < 0)
        return result;
    /* A large folio that was read ahead can reach across the end of the range. */
    rt_forget_cached(target->fd);
    if (options->checkpoints && (self->sync_fd = rt_open_at(AT_FDCWD, path, O_WRONLY, 0)) < 0)
        return self->sync_fd;
    return 0;
}

int rt_file_sink_open(struct rt_sink **out, const struct rt_sink_options *options,
                      struct rt_buf *why)
{
    struct file *self = malloc(sizeof *self);
    if (!self)
        return -ENOMEM;
    *self = (struct file){.target = {.fd = -1, .lock_fd = -1},
                          .cancel = options->cancel,
                          .side_file = options->use == RT_SINK_SIDE_FILE,
                          .token = options->mark.token,
                          .sync_fd = -1};
    self->commit_mark = options->commit_mark ? strdup(options->commit_mark) : NULL;
    int result = options->use == RT_SINK_ADOPTED ? adopt(self, options, why)
                 : options->use == RT_SINK_RANGE ? open_range(self, options, why)
                                                 : create(self, options, why);
    if (result < 0) {
        rt_sink_free(&self->sink);
        return result;
    }
    if (!self->sink.ops->write && options->direct != RT_DIRECT_OFF)
        open_direct(self, options->direct == RT_DIRECT_ON);
    *out = &self->sink;
    return 0;
}

/* A file that is written in place is emptied instead. The part file is the way to sync a folder
 * that cannot be opened. */
int rt_file_sink_withdraw(struct rt_sink *sink)
{
    const struct rt_target *target = sink->target;
    if ((target->part ? unlink(target->path) : ftruncate(sink->fd, 0)) < 0)
        return -errno;
    return !sink->sync ? 0 : target->part ? rt_sync_parent(target->part) : rt_sync_file(sink->fd);
}
