#include "io/target.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/vfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "io/base/fd.h"

#define SYMLINKS_MAX 40
#define CLAIM_TRIES 8
#define NOTE_MAX 512
#define STALE_FLAGS (O_NOFOLLOW | O_NONBLOCK | O_NOCTTY)
#define ACL_NAME "system.posix_acl_access"
/* Not an error: the file has to be written in place. */
#define IN_PLACE 1

static int fail(struct rt_buf *why, const char *what, int error)
{
    rt_buf_add_str(why, what);
    return error;
}

static int busy(struct rt_buf *why)
{
    return fail(why, "Another job is writing this file", -EPROTO);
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
        char *parent = rt_parent_of(target->path), *next = NULL;
        if (!parent)
            return -ENOMEM;
        /* /dev/stdout and /dev/fd/N stand for an open file, not for a name. */
        struct statfs fs;
        bool magic = statfs(parent, &fs) == 0 && fs.f_type == PROC_SUPER_MAGIC;
        bool absolute = link[0] == '/';
        int made =
            magic ? 0 : asprintf(&next, "%s%s%s", absolute ? "" : parent, &"/"[absolute], link);
        free(parent);
        if (magic || made < 0)
            return magic ? IN_PLACE : -ENOMEM;
        free(target->path);
        target->path = next;
    }
    return -ELOOP;
}

static bool is_mount_point(const char *path)
{
    struct statx info;
    return statx(AT_FDCWD, path, 0, 0, &info) == 0 && (info.stx_attributes & STATX_ATTR_MOUNT_ROOT);
}

static bool has_name(int fd, const char *path)
{
    struct stat open_file, named;
    return fstat(fd, &open_file) == 0 && lstat(path, &named) == 0 &&
           rt_same_inode(&open_file, &named);
}

static bool is_another_file(const char *path, int fd)
{
    struct stat open_file, named;
    return fstat(fd, &open_file) == 0 && lstat(path, &named) == 0 &&
           !rt_same_inode(&open_file, &named);
}

/* Errors that say nothing about what a file is. */
static bool is_mishap(ssize_t result)
{
    return result == -EIO || result == -EMFILE || result == -ENFILE || result == -ENOMEM;
}

/* Returns 1 if removing it would lose data, 0 if not, or a negative errno. After a power cut, the
 * note may be missing or read as zeros. */
static int is_foreign(const char *part, const char *note)
{
    char start[NOTE_MAX] = {0}, zeros[NOTE_MAX] = {0};
    int fd = note ? rt_open_at(AT_FDCWD, part, O_RDONLY | STALE_FLAGS, 0) : -1;
    if (is_mishap(fd))
        return fd;
    struct stat st;
    bool only_name = fd >= 0 && fstat(fd, &st) == 0 && st.st_nlink == 1;
    ssize_t len = only_name ? rt_pread_full(fd, start, sizeof start, 0) : 0;
    rt_close(&fd);
    if (is_mishap(len))
        return (int)len;
    return len > 0 && strncmp(start, note, strlen(note)) != 0 &&
           memcmp(start, zeros, sizeof start) != 0;
}

/* Removes what a dead job left. It is never reused: it may have other links or another owner. */
static int remove_stale(const char *part, const char *note, struct rt_buf *why)
{
    int fd = rt_open_at(AT_FDCWD, part, O_WRONLY | STALE_FLAGS, 0);
    if (fd < 0)
        fd = rt_open_at(AT_FDCWD, part, O_RDONLY | STALE_FLAGS, 0);
    int result = 0, foreign;
    if (fd >= 0 && !rt_try_lock(fd))
        result = busy(why);
    else if ((foreign = is_mishap(fd) ? fd : is_foreign(part, note)) < 0)
        result = fail(why, "Cannot read its .part file", foreign);
    else if (foreign)
        result = fail(why, "Its .part file is not an unfinished archive; move it away", -EPROTO);
    else if (fd == -EACCES ||
             ((fd < 0 || has_name(fd, part)) && unlink(part) < 0 && errno != ENOENT))
        result = fail(why, "Cannot replace its .part file", fd == -EACCES ? fd : -errno);
    rt_close(&fd);
    return result;
}

static int claim_part(struct rt_target *target, const char *part, struct rt_buf *why)
{
    for (int tries = 0; tries < CLAIM_TRIES; tries++) {
        mode_t mode = target->old.st_nlink ? 0600 : 0666;
        int fd = rt_open_at(AT_FDCWD, part, O_RDWR | O_CREAT | O_EXCL, mode);
        if (fd >= 0 && rt_try_lock(fd) && has_name(fd, part)) {
            target->fd = fd;
            return 0;
        }
        if (fd == -EACCES || fd == -EPERM || fd == -EROFS || fd == -ENAMETOOLONG)
            return IN_PLACE;
        int result = fd == -EEXIST ? remove_stale(part, target->note, why) : fd;
        if (fd >= 0)
            close(fd);
        if (result < 0)
            return result;
    }
    return busy(why);
}

static bool copy_acl(const struct rt_target *target)
{
    char acl[16 * RT_KIB];
    ssize_t len = getxattr(target->path, ACL_NAME, acl, sizeof acl);
    if (len >= 0)
        return fsetxattr(target->fd, ACL_NAME, acl, (size_t)len, 0) == 0;
    if (errno != ENODATA)
        return errno == ENOTSUP || errno == ENOSYS;
    /* The part file may have inherited one from its directory. */
    return fremovexattr(target->fd, ACL_NAME) == 0 || errno == ENODATA || errno == ENOTSUP;
}

static bool inherit(const struct rt_target *target)
{
    const struct stat *old = &target->old;
    struct stat st;
    if (fstat(target->fd, &st) < 0)
        return false;
    if ((st.st_uid != old->st_uid || st.st_gid != old->st_gid) &&
        fchown(target->fd, old->st_uid, old->st_gid) < 0)
        return false;
    return copy_acl(target) &&
           (st.st_mode == old->st_mode || fchmod(target->fd, old->st_mode & 07777) == 0);
}

static void drop_part(struct rt_target *target)
{
    if (target->part && !target->keep)
        unlink(target->part);
    free(target->part);
    target->part = NULL;
    rt_close(&target->fd);
}

static int open_part(struct rt_target *target, struct rt_buf *why)
{
    const struct stat *old = &target->old;
    if (old->st_nlink) {
        if (!S_ISREG(old->st_mode) || !old->st_size || old->st_nlink > 1 ||
            is_mount_point(target->path))
            return IN_PLACE;
        /* A rename would get around the file's write protection. */
        if (faccessat(AT_FDCWD, target->path, W_OK, AT_EACCESS) < 0)
            return -errno;
    }
    char *part;
    if (asprintf(&part, "%s" RT_PART_SUFFIX, target->path) < 0)
        return -ENOMEM;
    int result = claim_part(target, part, why);
    if (result != 0) {
        free(part);
        return result;
    }
    target->part = part;
    if (!old->st_nlink || inherit(target))
        return 0;
    drop_part(target);
    return IN_PLACE;
}

static int open_in_place(struct rt_target *target, struct rt_buf *why)
{
    /* On a block device, O_EXCL refuses one that is mounted. */
    int flags = O_NOCTTY | (S_ISBLK(target->old.st_mode) ? O_EXCL : O_CREAT);
    target->fd = rt_open_at(AT_FDCWD, target->path, O_WRONLY | flags, 0666);
    if (target->fd < 0)
        return target->fd;
    return rt_try_lock(target->fd) ? 0 : busy(why);
}

static int locate(struct rt_target *target, const char *path)
{
    *target = (struct rt_target){.fd = -1, .lock_fd = -1, .path = strdup(path)};
    if (!target->path || !*path)
        return *path ? -ENOMEM : -ENOENT;
    /* Asking the kernel first lets it refuse a symlink that it would not follow itself. */
    if (stat(path, &target->old) < 0 && errno != ENOENT)
        return -errno;
    return follow(target);
}

int rt_target_open(struct rt_target *target, const char *path, struct rt_buf *why)
{
    return rt_target_open_noted(target, path, NULL, why);
}

int rt_target_open_noted(struct rt_target *target, const char *path, const char *note,
                         struct rt_buf *why)
{
    int result = locate(target, path);
    target->note = note;
    if (result == 0)
        result = open_part(target, why);
    if (result == IN_PLACE)
        result = open_in_place(target, why);
    if (result == 0 && fstat(target->fd, &target->st) < 0)
        result = -errno;
    return result;
}

int rt_target_adopt(struct rt_target *target, const char *path, bool in_place, struct rt_buf *why)
{
    int result = locate(target, path);
    target->keep = true;
    if (result != 0)
        return result < 0 ? result : -ENOENT;
    if (!in_place && asprintf(&target->part, "%s" RT_PART_SUFFIX, target->path) < 0) {
        target->part = NULL;
        return -ENOMEM;
    }
    const char *file = in_place ? target->path : target->part;
    if (lstat(file, &target->st) < 0 || !S_ISREG(target->st.st_mode))
        return -ENOENT;
    if ((target->fd = rt_open_at(AT_FDCWD, file, O_RDWR | O_NOFOLLOW | O_NOCTTY, 0)) < 0)
        return target->fd;
    if (!rt_try_lock(target->fd) || !has_name(target->fd, file))
        return busy(why);
    return fstat(target->fd, &target->st) < 0 ? -errno : 0;
}

int rt_target_publish(struct rt_target *target, bool sync, struct rt_buf *why)
{
    if (sync && fsync(target->fd) < 0 && (errno != EINVAL || S_ISREG(target->st.st_mode)))
        return fail(why, "Cannot sync", -errno);
    if ((target->lock_fd = rt_dup(target->fd)) < 0)
        return fail(why, "Cannot keep it locked", target->lock_fd);
    int result = rt_close(&target->fd);
    if (result < 0)
        return fail(why, "Cannot close", result);
    /* Another output may have been given the part file's name. */
    if (target->part && is_another_file(target->part, target->lock_fd)) {
        target->keep = true;
        return fail(why, "Another file has taken the place of its .part file", -EPROTO);
    }
    if (target->part && rename(target->part, target->path) < 0)
        return fail(why, "Cannot rename its .part file", -errno);
    bool new_entry = target->part || !target->old.st_size;
    free(target->part);
    target->part = NULL;
    result = sync && new_entry && S_ISREG(target->st.st_mode) ? rt_sync_parent(target->path) : 0;
    return result < 0 ? fail(why, "Cannot sync its directory", result) : 0;
}

void rt_target_free(struct rt_target *target)
{
    drop_part(target);
    rt_close(&target->lock_fd);
    free(target->path);
    target->path = NULL;
}
