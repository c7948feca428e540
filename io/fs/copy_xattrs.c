#include "io/fs/copy_xattrs.h"

#include <linux/limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>

void rt_copy_xattrs(int fd, const char *path)
{
    char *names = listxattr(path, NULL, 0) > 0 ? malloc(XATTR_LIST_MAX + XATTR_SIZE_MAX) : NULL;
    if (!names)
        return;
    char *value = names + XATTR_LIST_MAX;
    ssize_t len = listxattr(path, names, XATTR_LIST_MAX);
    for (ssize_t at = 0; at < len; at += (ssize_t)strlen(names + at) + 1) {
        const char *name = names + at;
        if (strncmp(name, "user.", 5) != 0 && strcmp(name, "security.selinux") != 0)
            continue;
        ssize_t size = getxattr(path, name, value, XATTR_SIZE_MAX);
        if (size >= 0)
            fsetxattr(fd, name, value, (size_t)size, 0);
    }
    free(names);
}
