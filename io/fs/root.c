#include "io/fs/root.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "io/base/compat.h"

#define DIR_FLAGS (O_PATH | O_DIRECTORY)
/* A rename anywhere on the system makes the kernel give up on a ".." in a symlink. */
#define TRIES_MAX 64

int rt_open_resolving(int dir, const char *path, int flags, uint64_t resolve)
{
    struct rt_open_how how = {.flags = (unsigned)flags | O_CLOEXEC, .resolve = resolve};
    int fd, tries = 0;
    do
        fd = (int)syscall(RT_SYS_OPENAT2, dir, path, &how, sizeof how);
    while (fd < 0 && errno == EAGAIN && ++tries < TRIES_MAX);
    return fd < 0 ? -errno : fd;
}

bool rt_has_openat2(void)
{
    return rt_open_resolving(-1, ".", DIR_FLAGS, RT_RESOLVE_BENEATH) == -EBADF;
}

static int open_beneath(int dir, const char *path, int flags)
{
    return rt_open_resolving(dir, path, flags, RT_RESOLVE_BENEATH | RT_RESOLVE_NO_MAGICLINKS);
}

/* Copies what comes before the name's first or last slash within PATH_MAX, and returns the slash.
 */
static const char *split(const char *name, bool last, char head[PATH_MAX])
{
    size_t len = strnlen(name, PATH_MAX);
    const char *slash = last ? memrchr(name, '/', len) : memchr(name, '/', len);
    if (slash)
        *(char *)mempcpy(head, name, rt_max((size_t)(slash - name), 1)) = '\0';
    return slash;
}

/* Without openat2, `path` is a single name. */
static int open_step(const struct rt_root *root, int dir, const char *path, int flags)
{
    if (root->has_openat2)
        return open_beneath(dir, path, flags);
    return strcmp(path, "..") ? rt_open_at(dir, path, flags | O_NOFOLLOW, 0) : -EXDEV;
}

/* Steps into as much of the name as one call can confine. */
static int descend(const struct rt_root *root, struct rt_at_path *place)
{
    char head[PATH_MAX];
    const char *slash = split(place->name, root->has_openat2, head);
    if (!slash)
        return -ENAMETOOLONG;
    return rt_at_path_enter(place, open_step(root, place->dir, head, DIR_FLAGS), slash);
}

/* Goes all the way at once if there is no symlink and the kernel has openat2, else by one name. */
static int descend_nofollow(struct rt_at_path *place, bool first_is_trusted)
{
    char head[PATH_MAX];
    const char *slash = split(place->name, true, head);
    if (!slash)
        return -ENAMETOOLONG;
    int fd = rt_open_resolving(place->dir, head, DIR_FLAGS, RT_RESOLVE_NO_SYMLINKS);
    if (fd < 0) {
        slash = split(place->name, false, head);
        fd = rt_open_at(place->dir, head, DIR_FLAGS | (first_is_trusted ? 0 : O_NOFOLLOW), 0);
    }
    return rt_at_path_enter(place, fd, slash);
}

int rt_at_path_nofollow(struct rt_at_path *place, const char *path, size_t trusted)
{
    if (!strchr(path + trusted, '/'))
        return rt_at_path_open(place, AT_FDCWD, path);
    *place = (struct rt_at_path){AT_FDCWD, path, false};
    int result = 0;
    while (result == 0 && strchr(place->name, '/'))
        result = descend_nofollow(place, place->name < path + trusted);
    if (result < 0)
        rt_at_path_close(place);
    return result;
}

int rt_root_at_path(const struct rt_root *root, struct rt_at_path *place, const char *path)
{
    if (!root)
        return rt_at_path_open(place, AT_FDCWD, path);
    *place = (struct rt_at_path){root->fd, path, false};
    int result = *path == '/' ? -EXDEV : 0;
    while (result == 0 && strchr(place->name, '/'))
        result = descend(root, place);
    if (result == 0 && !strcmp(place->name, ".."))
        result = -EXDEV;
    if (result < 0)
        rt_at_path_close(place);
    return result;
}

int rt_root_open(const struct rt_root *root, const char *path, int flags)
{
    if (!root)
        return rt_open_at(AT_FDCWD, path, flags, 0);
    if (root->has_openat2 && strnlen(path, PATH_MAX) < PATH_MAX)
        return open_beneath(root->fd, path, flags);
    struct rt_at_path place;
    int fd = rt_root_at_path(root, &place, path);
    if (fd == 0)
        fd = open_step(root, place.dir, place.name, flags);
    rt_at_path_close(&place);
    return fd;
}

void rt_root_destroy(struct rt_root *root)
{
    rt_close(&root->fd);
}
