#include "core/restore/directory.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "io/base/compat.h"
#include "io/fs/root.h"

#define DIR_FLAGS (O_PATH | O_DIRECTORY)

void rt_dir_path(struct rt_buf *out, const struct rt_dir *dir)
{
    size_t len = !dir->inside;
    for (const struct rt_dir *at = dir; at->parent; at = at->parent)
        len += strlen(at->name) + 1;
    char *start = rt_buf_reserve(out, len);
    if (!start)
        return;
    memset(start, '/', len);
    for (char *end = start + len; dir->parent; dir = dir->parent) {
        size_t name_len = strlen(dir->name);
        end -= name_len + 1;
        memcpy(end, dir->name, name_len);
    }
    rt_buf_set_len(out, out->len + len);
}

/* Every name in `path` ends with a slash, and none is "..". It goes down as many at a time as
 * openat2 takes, or one at a time without it. */
static int descend(int root, char *path, size_t len, bool several)
{
    int fd = root;
    for (char *end = path + len; path < end && fd >= 0;) {
        char *slash = several ? memrchr(path, '/', rt_min((size_t)(end - path), PATH_MAX)) : NULL;
        if (!slash)
            slash = strchr(path, '/');
        *slash = '\0';
        int next = several ? rt_open_resolving(fd, path, DIR_FLAGS,
                                               RT_RESOLVE_BENEATH | RT_RESOLVE_NO_SYMLINKS)
                           : rt_open_at(fd, path, DIR_FLAGS | O_NOFOLLOW, 0);
        if (fd != root)
            close(fd);
        fd = next;
        path = slash + 1;
    }
    return fd;
}

int rt_dir_open(const struct rt_dir *dir)
{
    if (dir->error || !dir->parent)
        return dir->error ? dir->error : dir->root_fd;
    struct rt_buf path = {0};
    rt_dir_path(&path, dir);
    size_t skip = !dir->inside;
    while (dir->parent)
        dir = dir->parent;
    int fd = path.failed
                 ? -ENOMEM
                 : descend(dir->root_fd, path.data + skip, path.len - skip, dir->has_openat2);
    rt_buf_free(&path);
    return fd;
}

void rt_dir_close(const struct rt_dir *dir, int fd)
{
    if (dir->parent && fd >= 0)
        close(fd);
}

int rt_dirent_stat(const struct rt_dirent *dirent, int dir, struct stat *st)
{
    if (!dirent->dir->filesystem.local)
        return rt_stat_fresh(dir, dirent->leaf, AT_SYMLINK_NOFOLLOW, st);
    return fstatat(dir, dirent->leaf, st, AT_SYMLINK_NOFOLLOW) < 0 ? -errno : 0;
}
