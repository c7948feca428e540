#include "io/root.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/openat2.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define DIR_FLAGS (O_PATH | O_DIRECTORY)
/* A rename anywhere on the system makes the kernel give up on a ".." in a symlink. */
#define TRIES_MAX 64

static int open_beneath(int dir, const char *path, int flags)
{
    struct open_how how = {.flags = (unsigned)flags | O_CLOEXEC,
                           .resolve = RESOLVE_BENEATH | RESOLVE_NO_MAGICLINKS};
    int fd, tries = 0;
    do
        fd = (int)syscall(SYS_openat2, dir, path, &how, sizeof how);
    while (fd < 0 && errno == EAGAIN && ++tries < TRIES_MAX);
    return fd < 0 ? -errno : fd;
}

/* Without openat2, `path` is a single name. */
static int open_step(const struct rt_root *root, int dir, const char *path, int flags)
{
    if (root->has_openat2)
        return open_beneath(dir, path, flags);
    return strcmp(path, "..") ? rt_open_at(dir, path, flags | O_NOFOLLOW, 0) : -EXDEV;
}

/* Steps into as much of the name as one call can confine. */
static int descend(const struct rt_root *root, struct rt_place *place)
{
    size_t len = strnlen(place->name, PATH_MAX);
    const char *slash =
        root->has_openat2 ? memrchr(place->name, '/', len) : memchr(place->name, '/', len);
    if (!slash)
        return -ENAMETOOLONG;
    char head[PATH_MAX];
    *(char *)mempcpy(head, place->name, (size_t)(slash - place->name)) = '\0';
    int fd = open_step(root, place->dir, head, DIR_FLAGS);
    if (fd < 0)
        return fd;
    rt_place_close(place);
    const char *rest = slash + strspn(slash, "/");
    *place = (struct rt_place){fd, *rest ? rest : ".", true};
    return 0;
}

int rt_root_place(const struct rt_root *root, struct rt_place *place, const char *path)
{
    if (!root)
        return rt_place_open(place, AT_FDCWD, path);
    *place = (struct rt_place){root->fd, path, false};
    int result = *path == '/' ? -EXDEV : 0;
    while (result == 0 && strchr(place->name, '/'))
        result = descend(root, place);
    if (result == 0 && !strcmp(place->name, ".."))
        result = -EXDEV;
    if (result < 0)
        rt_place_close(place);
    return result;
}

int rt_root_open(const struct rt_root *root, const char *path, int flags)
{
    if (!root)
        return rt_open_at(AT_FDCWD, path, flags, 0);
    if (root->has_openat2 && strnlen(path, PATH_MAX) < PATH_MAX)
        return open_beneath(root->fd, path, flags);
    struct rt_place place;
    int fd = rt_root_place(root, &place, path);
    if (fd == 0)
        fd = open_step(root, place.dir, place.name, flags);
    rt_place_close(&place);
    return fd;
}

int rt_root_init(struct rt_root *root, const char *path)
{
    root->has_openat2 = open_beneath(-1, ".", DIR_FLAGS) == -EBADF;
    root->fd = rt_open_at(AT_FDCWD, path, DIR_FLAGS, 0);
    return root->fd < 0 ? root->fd : 0;
}

void rt_root_destroy(struct rt_root *root)
{
    rt_close(&root->fd);
}
