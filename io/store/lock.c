#include "io/store/lock.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "io/base/fd.h"

#define LOCKED_BYTE (INT64_MAX - 1)

static int lock_byte(int fd)
{
    struct flock lock = {.l_type = F_WRLCK, .l_start = LOCKED_BYTE, .l_len = 1};
    return fcntl(fd, F_OFD_SETLK, &lock) < 0 ? -errno : 0;
}

/* An NFS 4 client may deny a lock because of its own flock, and then report no conflict. */
static bool is_locked_by_job(int fd)
{
    struct flock lock = {.l_type = F_WRLCK, .l_start = LOCKED_BYTE, .l_len = 1};
    return fcntl(fd, F_OFD_GETLK, &lock) < 0 ||
           (lock.l_type != F_UNLCK && lock.l_start == LOCKED_BYTE);
}

/* Ours are closed on exec, so one that is not has come from the caller. */
static bool is_callers_lock(int fd, const struct stat *file)
{
    struct stat st;
    char path[64], info[1024];
    snprintf(path, sizeof path, "/proc/self/fdinfo/%d", fd);
    return fcntl(fd, F_GETFD) == 0 && fstat(fd, &st) == 0 && rt_same_inode(&st, file) &&
           rt_read_text(path, info, sizeof info) > 0 && strstr(info, " WRITE ");
}

static bool inherits_lock(int fd)
{
    struct stat file;
    DIR *fds = fstat(fd, &file) == 0 ? opendir("/proc/self/fd") : NULL;
    if (!fds)
        return false;
    bool found = false;
    for (const struct dirent *entry; !found && (entry = readdir(fds));)
        found =
            *entry->d_name != '.' && is_callers_lock((int)strtol(entry->d_name, NULL, 10), &file);
    closedir(fds);
    return found;
}

/* NFS turns an flock into a record lock on the whole file. If it is the caller's, it keeps out
 * every job but those that have inherited it too. These run on this machine, so a lock on the
 * folder decides among them. */
static bool lock_under_caller(int fd, const char *path, int *extra)
{
    if (!inherits_lock(fd))
        return false;
    char *real = realpath(path, NULL), *parent = real ? rt_parent_of(real) : NULL;
    *extra = parent ? rt_open_at(AT_FDCWD, parent, O_RDONLY | O_DIRECTORY, 0) : -1;
    free(real);
    free(parent);
    return *extra >= 0 && rt_try_lock(*extra);
}

bool rt_lock_archive(int fd, const char *path, int *extra)
{
    *extra = -1;
    int result = lock_byte(fd);
    if (result == -EAGAIN || result == -EACCES)
        return !is_locked_by_job(fd) && (lock_byte(fd) == 0 || lock_under_caller(fd, path, extra));
    return result == 0 || rt_try_lock(fd);
}

void rt_lock_successor(int fd)
{
    lock_byte(fd);
}

bool rt_lock_predecessor(const char *path, int *fd)
{
    /* A shared lock needs no write access, which an overlay would answer with a copy. */
    struct flock lock = {.l_type = F_RDLCK, .l_start = LOCKED_BYTE, .l_len = 1};
    *fd = rt_open_at(AT_FDCWD, path, O_RDONLY | O_NONBLOCK | O_NOCTTY, 0);
    if (*fd < 0 || fcntl(*fd, F_OFD_SETLK, &lock) == 0 || (errno != EAGAIN && errno != EACCES))
        return true;
    /* On NFS, a job may be at work under an flock, unless that is our caller's. */
    return !is_locked_by_job(*fd) && inherits_lock(*fd);
}
