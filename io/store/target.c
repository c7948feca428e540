#include "io/store/target.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "io/base/fd.h"
#include "io/fs/access.h"
#include "io/fs/copy_xattrs.h"
#include "io/store/lock.h"

#define SYMLINKS_MAX 40
/* Not an error: the file has to be written in place. */
#define IN_PLACE 1

static int fail(struct rt_buf *why, const char *what, int error)
{
    rt_buf_add_str(why, what);
    return error;
}

/* Follows symlinks at the end of the path, whether or not they lead to anything yet. */
static int follow(struct rt_target *target)
{
    char link[PATH_MAX];
    for (int hops = 0; hops < SYMLINKS_MAX; hops++) {
        ssize_t len = readlink(target->path, link, sizeof link - 1);
        if (len < 0)
            return 0;
        link[len] = '\0';
        char *parent = rt_parent_of(target->path);
        if (!parent)
            return -ENOMEM;
        /* /dev/stdout and /dev/fd/N stand for an open file, not for a name. */
        bool magic = rt_filesystem_at(parent).proc;
        bool absolute = link[0] == '/';
        char *next =
            magic ? NULL : rt_sprintf("%s%s%s", absolute ? "" : parent, &"/"[absolute], link);
        free(parent);
        if (!next)
            return magic ? IN_PLACE : -ENOMEM;
        free(target->path);
        target->path = next;
    }
    return -ELOOP;
}

static bool is_another_file(const char *path, int fd)
{
    struct stat open_file, named;
    return fstat(fd, &open_file) == 0 && lstat(path, &named) == 0 &&
           !rt_same_inode(&open_file, &named);
}

static void drop_file(struct rt_target *target)
{
    const char *made = target->part ? target->part : target->unfinished ? target->path : NULL;
    if (made && !target->keep)
        unlink(made);
    free(target->part);
    target->part = NULL;
    target->unfinished = false;
    rt_close(&target->fd);
}

/* In a sticky folder, only the owner of a file or of the folder may rename another over it. */
static bool is_stuck(const struct rt_target *target)
{
    uid_t user = geteuid();
    if (!user || user == target->old.st_uid)
        return false;
    struct stat st;
    char *parent = rt_parent_of(target->path);
    bool stuck = parent && stat(parent, &st) == 0 && st.st_mode & S_ISVTX && st.st_uid != user;
    free(parent);
    return stuck;
}

static int open_part(struct rt_target *target, const char *note, mode_t mode, struct rt_buf *why)
{
    const struct stat *old = &target->old;
    if (target->limits.no_rename)
        return IN_PLACE;
    if (old->st_nlink) {
        bool has_more_than_content = target->stage ? note && !old->st_size && old->st_nlink == 1
                                                   : !old->st_size || old->st_nlink > 1;
        if (!S_ISREG(old->st_mode) || (has_more_than_content && !target->backup) ||
            rt_file_is_mount_point(target->path))
            return IN_PLACE;
        /* A rename would get around the file's write protection. */
        if (faccessat(AT_FDCWD, target->path, W_OK, AT_EACCESS) < 0)
            return -errno;
        if (is_stuck(target))
            return IN_PLACE;
    }
    /* An object mount may refuse to open a file for both reading and writing. */
    struct rt_part_options options = {target->limits.sequential ? O_WRONLY : O_RDWR,
                                      old->st_nlink ? 0600 : mode, note};
    size_t said = why->len;
    int fd = rt_part_create(target->path, &options, &target->part, why);
    if (why->len == said && (fd == -EACCES || fd == -EPERM || fd == -EROFS || fd == -ENAMETOOLONG))
        return IN_PLACE;
    if (fd < 0)
        return fd;
    target->fd = fd;
    rt_lock_successor(fd);
    return 0;
}

static int open_in_place(struct rt_target *target, mode_t mode, struct rt_buf *why)
{
    if (target->backup)
        return fail(why, "Cannot make a backup, since it can only be overwritten in place",
                    -RT_EEXPLAINED);
    /* On a block device, O_EXCL refuses one that is mounted. */
    int flags = O_WRONLY | O_NOCTTY | (S_ISBLK(target->old.st_mode) ? O_EXCL : O_CREAT);
    target->in_place = true;
    target->fd = rt_open_at(AT_FDCWD, target->path, flags, mode);
    /* Some object mounts let a file be replaced, but not opened as it is. */
    if (target->fd == -EPERM && target->limits.sequential)
        target->fd = rt_open_at(AT_FDCWD, target->path, flags | O_TRUNC, mode);
    if (target->fd < 0)
        return target->fd;
    if (!rt_lock_archive(target->fd, target->path, &target->folder_lock))
        return rt_in_use(why);
    target->unfinished = !target->old.st_nlink;
    return 0;
}

static int locate(struct rt_target *target, const char *path)
{
    *target = (struct rt_target){.fd = -1, .lock_fd = -1, .path = strdup(path)};
    if (!target->path || !*path)
        return *path ? -ENOMEM : -ENOENT;
    /* Asking the kernel first lets it refuse a symlink that it would not follow itself. */
    int result = rt_stat_fresh(AT_FDCWD, path, 0, &target->old);
    return result < 0 && result != -ENOENT ? result : follow(target);
}

/* Leaves `model` without a path unless the archive, or else its part file, is a regular file. */
static int locate_model(struct rt_target *model, const char *archive)
{
    int result = locate(model, archive);
    if (result == 0 && !model->old.st_nlink) {
        char *part = rt_part_name(model->path);
        free(model->path);
        model->path = part;
        result = !part ? -ENOMEM : stat(part, &model->old) < 0 ? -errno : 0;
    }
    if (result < 0 || !S_ISREG(model->old.st_mode))
        rt_target_free(model);
    return result == -ENOMEM || result == -EIO ? result : 0;
}

static bool can_succeed(const struct rt_target *target)
{
    return rt_access_inherit(target->fd, target->path, &target->old) ||
           ((target->stage || target->backup) &&
            rt_access_match(target->fd, true, ALLPERMS, target->path, &target->old) == 0);
}

static int open_file(struct rt_target *target, const char *note, struct rt_buf *why)
{
    const struct stat *old = &target->old;
    int result = open_part(target, note, 0666, why);
    if (result == 0 && old->st_nlink && !can_succeed(target)) {
        drop_file(target);
        result = IN_PLACE;
    }
    if (result == 0 && old->st_nlink)
        rt_copy_xattrs(target->fd, target->path);
    if (result == IN_PLACE)
        result = open_in_place(target, 0666, why);
    return result;
}

/* A part file is opened up only once, and only as far as the archive is: whoever had it open in
 * between could read it later. */
static int open_side_file(struct rt_target *target, const char *note, const struct rt_target *model,
                          struct rt_buf *why)
{
    const struct stat *old = &target->old;
    int result = open_part(target, note, 0600, why);
    if (result == IN_PLACE)
        result = open_in_place(target, 0600, why);
    if (result < 0)
        return result;
    result = rt_access_match(target->fd, target->part || !old->st_nlink,
                             old->st_nlink ? old->st_mode : ALLPERMS, model->path, &model->old);
    return result < 0 ? fail(why, "Cannot make it as private as the archive", result) : 0;
}

static int name_backup(struct rt_target *target, const struct rt_backup_naming *naming,
                       struct rt_buf *why)
{
    char *suffix;
    int result = rt_backup_suffix(naming, AT_FDCWD, target->path, &suffix);
    if (result < 0)
        return fail(why, "Cannot name its backup", result);
    bool clashes = !strcmp(suffix, RT_PART_SUFFIX) || !strcmp(suffix, RT_SPARE_PART_SUFFIX);
    target->backup = rt_sprintf("%s%s", target->path, suffix);
    free(suffix);
    if (clashes)
        return fail(why, "Its backup would have the name of its .part file", -RT_EEXPLAINED);
    return target->backup ? 0 : -ENOMEM;
}

/* What another job adds to the old archive would be lost with it. */
static int lock_predecessor(struct rt_target *target, struct rt_buf *why)
{
    bool replaces = target->part && S_ISREG(target->old.st_mode) && !target->stage &&
                    !target->limits.sequential;
    return !replaces || rt_lock_predecessor(target->path, &target->old_lock) ? 0 : rt_in_use(why);
}

int rt_target_open(struct rt_target *target, const char *path,
                   const struct rt_target_options *options, struct rt_buf *why)
{
    struct rt_target model = {.fd = -1, .lock_fd = -1};
    int found = locate(target, path);
    target->stage = options->stage;
    if (found == 0 && !S_ISBLK(target->old.st_mode))
        target->limits = options->limits ? *options->limits : rt_write_limits_at(target->path);
    if (found == 0 && options->backups.kind && S_ISREG(target->old.st_mode))
        found = name_backup(target, &options->backups, why);
    int result = found == 0 && options->archive ? locate_model(&model, options->archive) : found;
    if (result == IN_PLACE)
        result = open_in_place(target, 0666, why);
    else if (result == 0)
        result = model.path ? open_side_file(target, options->note, &model, why)
                            : open_file(target, options->note, why);
    rt_target_free(&model);
    if (result == 0 && options->note && !options->has_lock)
        result = lock_predecessor(target, why);
    if (result == 0 && fstat(target->fd, &target->st) < 0)
        result = -errno;
    return result;
}

int rt_target_adopt(struct rt_target *target, const char *path, bool in_place, struct rt_buf *why)
{
    int result = locate(target, path);
    target->keep = true;
    target->in_place = in_place;
    if (result != 0)
        return result < 0 ? result : -ENOENT;
    if (!in_place && !(target->part = rt_part_name(target->path)))
        return -ENOMEM;
    const char *file = in_place ? target->path : target->part;
    if (rt_stat_fresh(AT_FDCWD, file, AT_SYMLINK_NOFOLLOW, &target->st) < 0 ||
        !S_ISREG(target->st.st_mode))
        return -ENOENT;
    if ((target->fd = rt_open_at(AT_FDCWD, file, O_RDWR | O_NOFOLLOW | O_NOCTTY, 0)) < 0)
        return target->fd;
    if ((!in_place && !rt_lock_named(target->fd, file)) ||
        !rt_lock_archive(target->fd, file, &target->folder_lock) ||
        is_another_file(file, target->fd))
        return rt_in_use(why);
    return fstat(target->fd, &target->st) < 0 ? -errno : lock_predecessor(target, why);
}

char *rt_staged_name(const char *path)
{
    struct rt_target target = {.path = strdup(path)};
    bool followed = target.path && follow(&target) != -ENOMEM;
    char *name = followed ? rt_sprintf("%s" RT_STAGED_SUFFIX, target.path) : NULL;
    free(target.path);
    return name;
}

/* Leaves the file's name in `path`. What an earlier job staged must not take the place of a file
 * that was written in place. */
static int give_name(struct rt_target *target)
{
    char *staged = target->stage ? rt_staged_name(target->path) : NULL;
    int result = target->stage && !staged ? -ENOMEM : 0;
    if (result == 0 && target->part && rename(target->part, staged ? staged : target->path) < 0)
        result = -errno;
    if (staged && !target->part)
        unlink(staged);
    bool moved = staged && target->part;
    free(moved ? target->path : staged);
    if (moved)
        target->path = staged;
    return result;
}

/* With a second link, NAME never lacks a whole archive. */
static int make_backup(const struct rt_target *target)
{
    struct stat st;
    if (lstat(target->path, &st) < 0)
        return errno == ENOENT ? 0 : -errno;
    if (unlink(target->backup) < 0 && errno != ENOENT)
        return -errno;
    return linkat(AT_FDCWD, target->path, AT_FDCWD, target->backup, 0) == 0 ||
                   rename(target->path, target->backup) == 0
               ? 0
               : -errno;
}

int rt_target_publish(struct rt_target *target, bool sync, struct rt_buf *why)
{
    int result = sync ? rt_sync_file(target->fd) : 0;
    if (result < 0)
        return fail(why, "Cannot sync", result);
    if ((target->lock_fd = rt_dup(target->fd)) < 0)
        return fail(why, "Cannot keep it locked", target->lock_fd);
    if ((result = rt_close(&target->fd)) < 0)
        return fail(why, "Cannot close", result);
    /* Another output may have been given the part file's name. */
    if (target->part && is_another_file(target->part, target->lock_fd)) {
        free(target->part);
        target->part = NULL;
        return fail(why, "Another file has taken the place of its .part file", -RT_EEXPLAINED);
    }
    if (target->backup && (result = make_backup(target)) < 0)
        return fail(why, "Cannot make a backup", result);
    if ((result = give_name(target)) < 0)
        return fail(why, "Cannot rename its .part file", result);
    if (target->old_lock > 0)
        rt_close(&target->old_lock);
    if (target->part)
        rt_part_unmark(target->lock_fd);
    bool new_entry = target->part || !target->old.st_size;
    free(target->part);
    target->part = NULL;
    result = sync && new_entry && S_ISREG(target->st.st_mode) ? rt_sync_parent(target->path) : 0;
    if (result < 0)
        return fail(why, "Cannot sync its directory", result);
    target->unfinished = false;
    return 0;
}

bool rt_move_aside(const char *path, const char *aside)
{
    struct stat st;
    return stat(path, &st) == 0 && S_ISREG(st.st_mode) &&
           rt_stat_fresh(AT_FDCWD, aside, AT_SYMLINK_NOFOLLOW, &st) == -ENOENT &&
           rename(path, aside) == 0;
}

void rt_target_free(struct rt_target *target)
{
    drop_file(target);
    rt_close(&target->lock_fd);
    if (target->folder_lock > 0)
        rt_close(&target->folder_lock);
    if (target->old_lock > 0)
        rt_close(&target->old_lock);
    free(target->backup);
    target->backup = NULL;
    free(target->path);
    target->path = NULL;
}
