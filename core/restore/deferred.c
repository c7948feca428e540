#include "core/restore/deferred.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/restore/existing.h"
#include "core/restore/metadata.h"
#include "core/restore/notes.h"
#include "io/base/fd.h"
#include "io/fs/spool.h"

/* A key is the destination's number, the inverted depth, the path, a NUL, and the class. Of the
 * records with one key, only the last counts. The first does of RT_DEFER_MODE, and of a
 * directory's under the keeping options. */
#define PATH_AT 8

static int build_key(struct rt_deferred *self, enum rt_defer kind, const struct rt_dirent *dirent)
{
    struct rt_buf *key = &self->record;
    bool itself = !strcmp(dirent->leaf, ".");
    uint32_t depth = dirent->dir->depth + !itself;
    char head[PATH_AT];
    rt_store_be(head, rt_tree_generation(self->tree), 4);
    rt_store_be(head + 4, ~depth, 4);
    rt_buf_set(key, head, sizeof head);
    rt_dir_path(key, dirent->dir);
    rt_buf_printf(key, "%s%s%c%c", itself ? "" : dirent->leaf, itself ? "" : "/", '\0',
                  (int)rt_min(kind, RT_DEFER_DIR));
    return key->failed ? -ENOMEM : 0;
}

void rt_deferred_adopt(struct rt_deferred *self, enum rt_defer kind, const struct rt_dirent *dirent,
                       const struct rt_entry *entry, uint64_t ino)
{
    struct rt_buf *record = &self->record;
    if (!self->spool) {
        const char *destination = rt_tree_destination(self->tree);
        rt_buf_set_len(record, 0);
        rt_buf_printf(record, "%s/.", *destination ? destination : ".");
        self->spool = rt_spool_new(RT_SPOOL_SORTED, record->failed ? NULL : record->data);
    }
    int result = self->spool ? build_key(self, kind, dirent) : -ENOMEM;
    size_t key_len = record->len;
    rt_put_uint(record, kind);
    rt_put_uint(record, ino);
    rt_tree_save(self->tree, record);
    rt_entry_store(record, entry);
    if (result == 0)
        result = record->failed ? -ENOMEM
                                : rt_spool_add(self->spool, record->data, key_len,
                                               record->data + key_len, record->len - key_len);
    if (result < 0 && !rt_job_stopped(self->context->job))
        rt_report_temporary(self->context->job, entry->name, result, "Cannot keep its metadata");
}

void rt_deferred_add(struct rt_deferred *self, enum rt_defer kind, const struct rt_dirent *dirent,
                     const struct rt_entry *entry, uint64_t ino)
{
    if (self->notes)
        rt_notes_add_deferred(self->notes, kind, dirent, entry, ino);
    rt_deferred_adopt(self, kind, dirent, entry, ino);
}

/* Opens a directory or a regular file, lending its owner the permissions in `needs`. */
static int open_inode(const struct rt_op *op, int dir, struct stat *st, mode_t needs, bool *lent)
{
    if (dir < 0 || fstatat(dir, op->dirent.leaf, st, AT_SYMLINK_NOFOLLOW) < 0)
        return dir < 0 ? dir : -errno;
    if (!S_ISDIR(st->st_mode) && !S_ISREG(st->st_mode))
        return -RT_EREPLACED;
    *lent = op->context->uid != 0 && ~st->st_mode & needs &&
            rt_chmod_at(dir, op->dirent.leaf, (st->st_mode & ALLPERMS) | needs) == 0;
    return rt_open_at(dir, op->dirent.leaf, O_RDONLY | O_NOFOLLOW | O_NONBLOCK, 0);
}

static void set_mode_back(const struct rt_op *op, int fd, mode_t mode)
{
    if (fchmod(fd, mode & ALLPERMS) < 0)
        rt_report(op->context->job, RT_LOST, op->entry.name, -errno, "Cannot change mode");
}

static void apply_to_file(struct rt_op *op, const struct rt_batch_dir *batch_dir)
{
    const struct rt_deferred *self = op->owner;
    struct rt_job *job = op->context->job;
    const struct rt_entry *entry = &op->entry;
    bool xattrs = op->defer == RT_DEFER_XATTRS, lent = false;
    struct stat st = {0};
    int fd = open_inode(op, batch_dir->fd, &st, S_IRUSR | (xattrs ? S_IWUSR : 0), &lent);
    bool gone = fd == -ENOENT || fd == -RT_EREPLACED;
    if (fd < 0 && (xattrs || !gone))
        rt_report(job, gone ? RT_WARN : RT_LOST, entry->name, fd, "Cannot set %s",
                  xattrs ? "macOS attributes" : "file flags");
    if (fd < 0)
        return;
    struct rt_inode inode = {.fd = fd};
    for (size_t i = 0; xattrs && i < entry->attr_count; i++)
        rt_xattr_apply(op->context, entry, &inode, entry->attrs[i].name, &entry->attrs[i]);
    if (lent)
        set_mode_back(op, fd, st.st_mode);
    if (!xattrs && st.st_ino == op->ino)
        rt_flags_apply(op->context, entry, fd);
    int error =
        op->context->sync && !rt_durable_covers(self->durable, st.st_dev) ? rt_sync_file(fd) : 0;
    if (error)
        rt_report(job, RT_LOST, entry->name, error, "Cannot sync");
    close(fd);
}

static void apply_to_dir(struct rt_op *op, const struct rt_batch_dir *batch_dir)
{
    struct rt_restore_context *context = op->context;
    int fd = batch_dir->fd < 0 ? batch_dir->fd
                               : rt_open_at(batch_dir->fd, op->dirent.leaf,
                                            O_RDONLY | O_DIRECTORY | O_NOFOLLOW, 0);
    /* A later member has taken its place. */
    if (fd == -ENOTDIR || fd == -ELOOP || fd == -ENOENT)
        return;
    struct stat st;
    struct rt_inode inode = {.fd = fd, .st = op->defer == RT_DEFER_NEW_DIR ? NULL : &st};
    if (fd < 0 || (inode.st && fstat(fd, &st) < 0)) {
        rt_report(context->job, RT_LOST, op->entry.name, fd < 0 ? fd : -errno,
                  "Cannot set mode and time");
    } else if (op->defer == RT_DEFER_MODE) {
        if ((st.st_mode & ALLPERMS) != op->entry.mode)
            set_mode_back(op, fd, op->entry.mode);
        /* A courtesy: none of the archive's metadata depends on it. */
        struct timespec times[] = {{0, UTIME_OMIT}, {op->entry.mtime.sec, op->entry.mtime.nsec}};
        (void)futimens(fd, times);
    } else {
        if (context->options->resume)
            rt_flags_lift_at(op, batch_dir->fd);
        rt_metadata_apply(context, &op->entry, &inode);
        if (context->options->fflags)
            rt_flags_apply(context, &op->entry, fd);
    }
    /* A checkpoint has taken it off the list of what is to be synced. */
    const struct rt_deferred *self = op->owner;
    int error = fd >= 0 && context->options->resume && fstat(fd, &st) == 0 &&
                        !rt_durable_covers(self->durable, st.st_dev)
                    ? rt_sync_file(fd)
                    : 0;
    if (error)
        rt_report(context->job, RT_LOST, op->entry.name, error, "Cannot sync");
    rt_close(&fd);
}

static int submit_held(struct rt_deferred *self)
{
    const struct rt_buf *record = &self->record;
    if (!self->held_key_len)
        return 0;
    struct rt_cursor in = {record->data + self->held_key_len, record->data + record->len, false};
    enum rt_defer kind = (enum rt_defer)rt_get_uint(&in);
    uint64_t ino = rt_get_uint(&in);
    int entered = rt_tree_reenter(self->tree, &in);
    struct rt_entry entry;
    int result = rt_entry_load(&entry, &in, &self->scratch);
    if (result < 0)
        return result;
    if (entered == -RT_EREPLACED)
        return rt_report(self->context->job, RT_LOST, entry.name, 0,
                         "Cannot set mode and time: the destination has been replaced");
    struct rt_op *op;
    result = entered < 0 ? entered : rt_tree_op_at(self->tree, record->data + PATH_AT, &entry, &op);
    if (result < 0)
        return result;
    /* Once it cannot be searched, what is below it is out of reach. */
    if (kind >= RT_DEFER_MODE && !(entry.mode & ~self->context->options->umask & S_IXUSR))
        rt_queue_drain(self->queue);
    op->owner = self;
    op->run = kind >= RT_DEFER_MODE ? apply_to_dir : apply_to_file;
    op->defer = kind;
    op->ino = ino;
    rt_queue_submit(op);
    return 0;
}

/* A record is held back until the next shows whether it is the last with its key. */
static int hold_record(void *context, const struct rt_record *next)
{
    struct rt_deferred *self = context;
    struct rt_buf *held = &self->record;
    if (rt_job_stopped(self->context->job))
        return -ECANCELED;
    bool repeats =
        next->key_len == self->held_key_len && !memcmp(next->key, held->data, next->key_len);
    if (repeats &&
        (*next->value == RT_DEFER_MODE ||
         (*next->value == RT_DEFER_DIR && rt_existing_dirs_stay(self->context->options))))
        return 0;
    /* The mode that it had may shut its owner out, and is about to be replaced. */
    bool outdated = next->key_len == self->held_key_len && *next->value == RT_DEFER_DIR &&
                    held->data[next->key_len] == RT_DEFER_MODE &&
                    !memcmp(next->key, held->data, next->key_len - 1);
    int result = repeats || outdated ? 0 : submit_held(self);
    self->held_key_len = next->key_len;
    rt_buf_set_len(held, 0);
    rt_buf_add(held, next->key, next->key_len);
    rt_buf_add(held, next->value, next->value_len);
    return held->failed ? -ENOMEM : result;
}

void rt_deferred_finish(struct rt_deferred *self)
{
    struct rt_job *job = self->context->job;
    if (self->spool && !rt_job_stopped(job)) {
        rt_tree_forget(self->tree, NULL);
        int result = rt_spool_each(self->spool, hold_record, self);
        if (result == 0 && !rt_job_stopped(job))
            result = submit_held(self);
        if (result < 0 && !rt_job_stopped(job))
            rt_report(job, RT_LOST, NULL, result, "Cannot set directory metadata");
        rt_queue_drain(self->queue);
    }
    rt_spool_free(self->spool);
    rt_buf_free(&self->record);
    rt_buf_free(&self->scratch);
}
