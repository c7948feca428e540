#include "core/restore/create.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "core/restore/directory.h"
#include "core/restore/existing.h"
#include "core/restore/metadata.h"
#include "core/restore/notes.h"
#include "io/base/fd.h"

#define TEMPORARY_TRIES 1000
#define PREDICTABLE_TRIES 100
#define DAMAGED_SUFFIX ".damaged"
#define ZEROS_SIZE (128 * RT_KIB)

void rt_create_failed(struct rt_job *job, const struct rt_entry *entry, int error)
{
    static const char *const verbs[RT_CONTINUED + 1] = {
        [RT_FILE] = "open",     [RT_HARDLINK] = "hard link to", [RT_SYMLINK] = "create symlink to",
        [RT_CHARDEV] = "mknod", [RT_BLOCKDEV] = "mknod",        [RT_DIR] = "mkdir",
        [RT_FIFO] = "mkfifo"};
    if (entry->type == RT_HARDLINK || entry->type == RT_SYMLINK)
        rt_report(job, RT_LOST, entry->name, error, "Cannot %s '%s'", verbs[entry->type],
                  entry->link);
    else
        rt_report(job, RT_LOST, entry->name, error, "Cannot %s", verbs[entry->type]);
}

static int checked(int result)
{
    return result < 0 ? -errno : result;
}

static int make_link(const struct rt_op *op, int dir, const char *name)
{
    bool near = op->target.dir == op->dirent.dir;
    int from = near ? dir : rt_dir_open(op->target.dir);
    if (from < 0)
        return from;
    int result = checked(linkat(from, op->target.leaf, dir, name, 0));
    struct stat old, new;
    bool found =
        (result == -EEXIST || result == -ENOENT) && rt_dirent_stat(&op->target, from, &old) == 0;
    /* A caching client may have remembered the target as missing. */
    if (found && result == -ENOENT)
        result = checked(linkat(from, op->target.leaf, dir, name, 0));
    if (found && result == -EEXIST && name == op->dirent.leaf &&
        rt_dirent_stat(&op->dirent, dir, &new) == 0 && rt_same_inode(&old, &new))
        result = RT_LEFT;
    if (!near)
        rt_dir_close(op->target.dir, from);
    return result;
}

/* Whoever may write to the directory could have put another file there since it was made. */
static int open_made(int dir, const char *name)
{
    int fd = checked(openat(dir, name, RT_WRITE_FLAGS | O_NONBLOCK));
    struct stat st;
    if (fd < 0 || (fstat(fd, &st) == 0 && S_ISREG(st.st_mode) && st.st_nlink == 1 && !st.st_size))
        return fd;
    close(fd);
    return -RT_EREPLACED;
}

/* Returns a descriptor. */
static int make_file(const struct rt_op *op, int dir, const char *name, mode_t mode)
{
    struct rt_inode inode = {-1, dir, name, NULL};
    bool has_layout = rt_has_layout(op->context->options, &op->entry);
    if (has_layout && mknodat(dir, name, S_IFREG | mode, 0) == 0) {
        rt_layout_apply(op->context, &op->entry, &inode);
        int fd = open_made(dir, name);
        if (fd < 0 && fd != -RT_EREPLACED)
            (void)unlinkat(dir, name, 0);
        return fd;
    }
    inode.fd = checked(openat(dir, name, RT_WRITE_FLAGS | O_CREAT | O_EXCL, mode));
    if (has_layout && inode.fd >= 0)
        rt_layout_apply(op->context, &op->entry, &inode);
    return inode.fd;
}

static int make(struct rt_draft *draft, const struct rt_op *op, int dir, const char *name,
                mode_t mode)
{
    const struct rt_entry *entry = &op->entry;
    switch (entry->type) {
    case RT_FILE:
        draft->fd = make_file(op, dir, name, mode);
        return draft->fd < 0 ? draft->fd : 0;
    case RT_HARDLINK:
        return make_link(op, dir, name);
    case RT_SYMLINK:
        return checked(symlinkat(entry->link, dir, name));
    case RT_FIFO:
        return checked(mkfifoat(dir, name, mode));
    default:
        if (entry->dev_major > UINT32_MAX || entry->dev_minor > UINT32_MAX)
            return -EOVERFLOW;
        return checked(mknodat(dir, name, mode | (entry->type == RT_CHARDEV ? S_IFCHR : S_IFBLK),
                               makedev(entry->dev_major, entry->dev_minor)));
    }
}

/* The first names that a member tries are the same in every run, so --resume finds a killed run's
 * drafts without listing a directory, and never touches those of a job with other members. */
static void name_temporary(const struct rt_op *op, unsigned try, const char *suffix,
                           char name[RT_TEMPORARY_SIZE])
{
    const char *leaf = op->dirent.leaf;
    uint64_t number = try < PREDICTABLE_TRIES ? rt_index_sum(leaf, strlen(leaf)) + op->offset +
    try : op
        ->context->temporaries++;
    snprintf(name, RT_TEMPORARY_SIZE, ".ringtar-%016" PRIx64 "%s", number, suffix);
}

/* The last goes first, so that a kill leaves no gap before one. */
static int remove_old_drafts(const struct rt_op *op, int dir, const char *suffix)
{
    char name[RT_TEMPORARY_SIZE];
    struct rt_dirent draft = {op->dirent.dir, name, 0};
    struct stat st;
    unsigned count = 0;
    int result = 0;
    for (; count < PREDICTABLE_TRIES && result == 0; count += result == 0) {
        name_temporary(op, count, suffix, name);
        result = rt_dirent_stat(&draft, dir, &st);
    }
    if (result < 0 && result != -ENOENT)
        return result;
    while (count--) {
        name_temporary(op, count, suffix, name);
        if (unlinkat(dir, name, 0) < 0 && errno != ENOENT)
            return -errno;
    }
    return 0;
}

/* Undoes what an earlier run may have left in the way of the member. */
static void clear_earlier_run(const struct rt_op *op, int dir)
{
    int result = remove_old_drafts(op, dir, "");
    if (result == 0 && !op->dirent.dir->filesystem.posix_writes &&
        (result = remove_old_drafts(op, dir, "a")) == 0)
        result = remove_old_drafts(op, dir, "b");
    if (result < 0)
        rt_report(op->context->job, RT_LOST, op->entry.name, result,
                  "Cannot remove the draft of an earlier run");
    rt_flags_lift_at(op, dir);
}

static int make_temporary(struct rt_draft *draft, const struct rt_op *op, int dir, mode_t mode)
{
    int result = -EEXIST;
    for (unsigned i = 0; i < TEMPORARY_TRIES && result == -EEXIST; i++) {
        name_temporary(op, i, "", draft->temporary);
        result = make(draft, op, dir, draft->temporary, mode);
    }
    return result;
}

/* Tried on an empty file, since an object mount uploads a draft before it refuses to rename it.
 * Returns 1, 0 or a negative errno. */
static int can_rename(const struct rt_op *op, int dir)
{
    struct rt_restore_context *context = op->context;
    uint64_t dev = op->dirent.dir->dev;
    if (op->dirent.dir->filesystem.posix_writes || context->renames_on == dev)
        return 1;
    if (context->no_renames_on == dev)
        return 0;
    char from[RT_TEMPORARY_SIZE], to[RT_TEMPORARY_SIZE];
    int fd = -EEXIST;
    for (unsigned i = 0; i < TEMPORARY_TRIES && fd == -EEXIST; i++) {
        name_temporary(op, i, "a", from);
        name_temporary(op, i, "b", to);
        fd = checked(openat(dir, from, RT_WRITE_FLAGS | O_CREAT | O_EXCL, S_IRUSR | S_IWUSR));
    }
    if (fd < 0)
        return fd;
    close(fd);
    int result = checked(renameat(dir, from, dir, to));
    if (unlinkat(dir, result == 0 ? to : from, 0) < 0)
        return -errno;
    if (result < 0 && !rt_filesystem_lacks(RT_CAN_RENAME, result))
        return result;
    *(result == 0 ? &context->renames_on : &context->no_renames_on) = dev;
    return result == 0;
}

/* The old file has to go first. A mount like this may lack links too, so those are tried ahead. */
static int replace_without_rename(struct rt_draft *draft, const struct rt_op *op, int dir,
                                  mode_t mode)
{
    int result = op->entry.type == RT_FILE ? 0 : make_temporary(draft, op, dir, mode);
    if (result == 0 && *draft->temporary)
        result = checked(unlinkat(dir, draft->temporary, 0));
    draft->temporary[0] = '\0';
    if (result == 0)
        result = rt_existing_remove(op, dir);
    return result < 0 ? result : make(draft, op, dir, op->dirent.leaf, mode);
}

static int replace(struct rt_draft *draft, const struct rt_op *op, int dir, mode_t mode)
{
    const struct rt_unpack_options *options = op->context->options;
    if (options->existing == RT_EXISTING_OVERWRITE && op->entry.type == RT_FILE &&
        !rt_has_layout(options, &op->entry) &&
        (draft->fd = rt_existing_reuse(op, dir, mode)) >= 0) {
        draft->reused = true;
        draft->mode_is_final = false;
        return 0;
    }
    int renames = can_rename(op, dir);
    return renames < 0 ? renames
                       : (renames ? make_temporary : replace_without_rename)(draft, op, dir, mode);
}

/* Whether a member whose name is free is made under another. Where a rename may be missing, or be a
 * copy, only if a repeated job would take a short file for whole. */
static bool starts_hidden(const struct rt_op *op, int dir, bool large)
{
    enum rt_existing existing = op->context->options->existing;
    if (op->entry.type == RT_FILE &&
        (op->context->options->salvage || existing == RT_EXISTING_SKIP ||
         existing == RT_EXISTING_KEEP_NEWER))
        return can_rename(op, dir) > 0;
    return large && op->dirent.dir->filesystem.posix_writes;
}

static int claim(struct rt_draft *draft, const struct rt_op *op, int dir, mode_t mode, bool large)
{
    if (op->context->options->resume && !op->in_our_dir)
        clear_earlier_run(op, dir);
    if (op->context->options->existing == RT_EXISTING_UNLINK_FIRST)
        rt_existing_unlink_first(op, dir);
    struct stat st;
    int result;
    if (!starts_hidden(op, dir, large))
        result = make(draft, op, dir, op->dirent.leaf, mode);
    else if ((result = rt_dirent_stat(&op->dirent, dir, &st)) == 0)
        result = -EEXIST;
    else if (result == -ENOENT)
        return make_temporary(draft, op, dir, mode);
    if (result != -EEXIST || (result = rt_existing_check(op, dir)) != 0)
        return result;
    return replace(draft, op, dir, mode);
}

const char *rt_draft_name(const struct rt_draft *draft, const struct rt_op *op)
{
    return *draft->temporary ? draft->temporary : op->dirent.leaf;
}

bool rt_draft_open(struct rt_draft *draft, struct rt_op *op, const struct rt_batch_dir *batch_dir,
                   bool large)
{
    const struct rt_unpack_options *options = op->context->options;
    const struct rt_entry *entry = &op->entry;
    mode_t mode = rt_first_mode(op->context, entry, batch_dir);
    draft->fd = -1;
    draft->temporary[0] = '\0';
    draft->end = 0;
    draft->reused = false;
    draft->mode_is_final = rt_mode_is_final(options, entry, mode);
    int result = batch_dir->fd < 0 ? batch_dir->fd : claim(draft, op, batch_dir->fd, mode, large);
    if (result < 0)
        rt_create_failed(op->context->job, entry, result);
    if (result == RT_LEFT && options->resume)
        op->stamp = rt_notes_stamp(op, batch_dir->fd);
    if (result != 0)
        return false;
    bool may_be_symlink = entry->type == RT_SYMLINK || entry->type == RT_HARDLINK;
    bool needs_inode = may_be_symlink ? rt_trusts_old_links(options) : options->fflags;
    if (!needs_inode && (draft->mode_is_final || entry->type == RT_HARDLINK))
        return true;
    /* Before any write, a network filesystem answers this from its cache. */
    result = checked(draft->fd >= 0 ? fstat(draft->fd, &draft->st)
                                    : fstatat(batch_dir->fd, rt_draft_name(draft, op), &draft->st,
                                              AT_SYMLINK_NOFOLLOW));
    if (result < 0) {
        rt_draft_close(draft, op, batch_dir->fd, result);
        return false;
    }
    if (!may_be_symlink || S_ISLNK(draft->st.st_mode)) {
        op->dev = draft->st.st_dev;
        op->ino = draft->st.st_ino;
    }
    return true;
}

static int write_zeros(const struct rt_draft *draft, const struct rt_job *job, uint64_t end)
{
    char *zeros = calloc(1, ZEROS_SIZE);
    int result = zeros ? 0 : -ENOMEM;
    for (uint64_t at = draft->end; at < end && result == 0; at += ZEROS_SIZE)
        result = rt_job_stopped(job)
                     ? -ECANCELED
                     : rt_pwrite_all(draft->fd, zeros, rt_min(end - at, ZEROS_SIZE), at);
    free(zeros);
    return result;
}

/* An object mount may give the file up after a write out of order. A refused truncation is
 * harmless, and tells the same. */
static int add_hole(const struct rt_draft *draft, const struct rt_op *op, uint64_t end)
{
    int result = end > INT64_MAX ? -EFBIG : checked(ftruncate(draft->fd, (off_t)end));
    if (op->dirent.dir->filesystem.posix_writes ||
        !rt_filesystem_lacks(RT_CAN_WRITE_ANYWHERE, result))
        return result;
    return write_zeros(draft, op->context->job, end);
}

int rt_draft_append(struct rt_draft *draft, const struct rt_op *op, const struct rt_slice *slice)
{
    int result = slice->file_offset > draft->end && !op->dirent.dir->filesystem.posix_writes
                     ? add_hole(draft, op, slice->file_offset)
                     : 0;
    draft->end = slice->file_offset + slice->len;
    return result < 0 ? result
                      : rt_pwrite_all(draft->fd, slice->data, slice->len, slice->file_offset);
}

/* Returns 0, RT_LEFT or a negative errno. */
static int publish(const struct rt_draft *draft, const struct rt_op *op, int dir)
{
    /* A file may have come or changed while the draft was written. */
    bool keeps = rt_existing_may_stay(op->context->options);
    if (keeps && renameat2(dir, draft->temporary, dir, op->dirent.leaf, RENAME_NOREPLACE) == 0)
        return 0;
    int result = keeps ? rt_existing_check(op, dir) : 0;
    if (result != 0)
        return result;
    result = checked(renameat(dir, draft->temporary, dir, op->dirent.leaf));
    if (result != -EISDIR && result != -EEXIST && result != -ENOTEMPTY)
        return result;
    if (unlinkat(dir, op->dirent.leaf, AT_REMOVEDIR) < 0)
        return errno == ENOTEMPTY ? -EEXIST : -errno;
    return checked(renameat(dir, draft->temporary, dir, op->dirent.leaf));
}

/* It replaces nothing: the salvage from another copy may have other bytes. */
static int publish_damaged(const struct rt_draft *draft, const struct rt_op *op, int dir)
{
    char name[NAME_MAX + 1], number[16] = "";
    struct rt_dirent taken = {op->dirent.dir, name, 0};
    int result = *draft->temporary ? -EEXIST : -EOPNOTSUPP;
    for (unsigned i = 1; i < TEMPORARY_TRIES && result == -EEXIST; i++) {
        size_t room = sizeof name - sizeof DAMAGED_SUFFIX - strlen(number);
        snprintf(name, sizeof name, "%.*s" DAMAGED_SUFFIX "%s", (int)room, op->dirent.leaf, number);
        snprintf(number, sizeof number, ".%u", i);
        struct stat st;
        result = rt_dirent_stat(&taken, dir, &st);
        result = result == 0         ? -EEXIST
                 : result != -ENOENT ? result
                                     : checked(renameat(dir, draft->temporary, dir, name));
    }
    rt_report(op->context->job, RT_LOST, op->entry.name, result,
              result < 0 ? "Cannot keep what is left of it as '%s'"
                         : "Kept what is left of it as '%s'",
              name);
    return result;
}

void rt_draft_close(struct rt_draft *draft, struct rt_op *op, int dir, int error)
{
    struct rt_job *job = op->context->job;
    const struct rt_entry *entry = &op->entry;
    const char *name = rt_draft_name(draft, op);
    /* A damaged program must not run, least of all with its owner's rights. */
    if (op->damaged) {
        op->entry.mode &= DEFFILEMODE;
        op->syncs = op->context->sync;
        if (error == 0 && (error = checked(fstat(draft->fd, &draft->st))) == 0)
            draft->mode_is_final = false;
    }
    if (error == 0 && (entry->sparse || op->damaged) && draft->fd >= 0 && draft->end != entry->size)
        error = add_hole(draft, op, entry->size);
    if (error == 0 && entry->type != RT_HARDLINK) {
        struct rt_inode inode = {draft->fd, dir, name, draft->mode_is_final ? NULL : &draft->st};
        rt_metadata_apply(op->context, entry, &inode);
    }
    if (error == 0 && op->syncs && draft->fd >= 0)
        error = rt_sync_file(draft->fd);
    int closed = rt_close(&draft->fd);
    if (error < 0 && error != -RT_EREPORTED)
        rt_report(job, RT_LOST, entry->name, error, "Cannot write");
    else if (error == 0 && closed < 0)
        error = rt_report(job, RT_LOST, entry->name, closed, "Cannot close");
    else if (error == 0 && op->damaged)
        error = publish_damaged(draft, op, dir);
    else if (error == 0 && *draft->temporary && (error = publish(draft, op, dir)) < 0)
        rt_create_failed(job, entry, error);
    op->restored = error == 0 && !op->damaged;
    if (op->restored && op->context->options->resume)
        op->stamp = rt_notes_stamp(op, dir);
    if (error && unlinkat(dir, name, 0) < 0)
        rt_report(job, RT_LOST, entry->name, dir < 0 ? dir : -errno,
                  "Cannot remove the incomplete file");
}

void rt_create_whole(struct rt_op *op, const struct rt_batch_dir *batch_dir)
{
    struct rt_draft draft;
    if (!rt_draft_open(&draft, op, batch_dir, false))
        return;
    int error = 0;
    for (unsigned i = 0; i < op->slice_count && !error; i++)
        error = rt_draft_append(&draft, op, &op->slices[i]);
    rt_draft_close(&draft, op, batch_dir->fd, error);
}

static void reuse_dir(struct rt_op *op, int dir, const struct stat *st)
{
    const struct rt_restore_context *context = op->context;
    op->existed = true;
    op->dev = st->st_dev;
    op->ino = st->st_ino;
    if (op->implied)
        return;
    if (context->options->existing == RT_EXISTING_SKIP && !op->in_our_dir)
        rt_existing_report_skip(op);
    if (context->options->resume)
        rt_flags_lift_at(op, dir);
    /* An ordinary user could not fill a read-only directory from an earlier run. */
    bool opened_up = context->uid != 0 && st->st_uid == context->uid && ~st->st_mode & S_IRWXU &&
                     rt_chmod_at(dir, op->dirent.leaf, (st->st_mode & ALLPERMS) | S_IRWXU) == 0;
    if (op->in_our_dir || !rt_existing_dirs_stay(context->options)) {
        op->defer = RT_DEFER_DIR;
        /* What goes into a private directory must not be on view until the end. If this is not
         * allowed, setting the final mode will say so. */
        mode_t excess = st->st_mode & ~op->entry.mode & (S_IRWXG | S_IRWXO);
        if (excess)
            (void)rt_chmod_at(dir, op->dirent.leaf, (st->st_mode & ALLPERMS & ~excess) | S_IRWXU);
    } else if (opened_up || (context->options->no_overwrite_dir &&
                             (context->uid == 0 || st->st_uid == context->uid))) {
        op->defer = RT_DEFER_MODE;
        op->entry.mtime = rt_time_of(st->st_mtim);
        op->entry.mode = st->st_mode & ALLPERMS;
    }
}

static int make_dir(struct rt_op *op, const struct rt_batch_dir *batch_dir)
{
    const char *leaf = op->dirent.leaf;
    mode_t mode = op->implied ? ACCESSPERMS : rt_first_mode(op->context, &op->entry, batch_dir);
    int result = checked(mkdirat(batch_dir->fd, leaf, mode));
    struct stat st;
    int found = result < 0 ? rt_dirent_stat(&op->dirent, batch_dir->fd, &st) : -ENOENT;
    /* A caching client may have remembered a name that is gone. */
    if (result == -EEXIST && found == -ENOENT) {
        result = checked(mkdirat(batch_dir->fd, leaf, mode));
    } else if (found == 0) {
        if (S_ISDIR(st.st_mode)) {
            reuse_dir(op, batch_dir->fd, &st);
            return 0;
        }
        result = op->implied ? RT_LEFT : rt_existing_check(op, batch_dir->fd);
        if (result == 0 && (result = checked(unlinkat(batch_dir->fd, leaf, 0))) == 0)
            result = checked(mkdirat(batch_dir->fd, leaf, mode));
    }
    /* A later member of its name may narrow its mode, and still not count. */
    const struct rt_unpack_options *options = op->context->options;
    if (result == 0 && !op->implied)
        op->defer = rt_mode_is_final(options, &op->entry, mode) && !rt_existing_dirs_stay(options)
                        ? RT_DEFER_NEW_DIR
                        : RT_DEFER_DIR;
    return result;
}

void rt_create_dir(struct rt_op *op, const struct rt_batch_dir *batch_dir)
{
    int result = batch_dir->fd < 0 ? batch_dir->fd : make_dir(op, batch_dir);
    if (result < 0 && !op->implied)
        rt_create_failed(op->context->job, &op->entry, result);
    op->error = result == RT_LEFT || result == -EEXIST ? -ENOTDIR : result;
}
