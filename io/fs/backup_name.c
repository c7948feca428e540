#include "io/fs/backup_name.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "io/base/buf.h"
#include "io/base/fd.h"

/* The N of LEAF.~N~, or 0 if the name has another form. UINT64_MAX: it is too large. */
static uint64_t backup_number(const char *name, const char *leaf)
{
    size_t len = strlen(leaf);
    if (strncmp(name, leaf, len) != 0 || strncmp(name + len, ".~", 2) != 0 || name[len + 2] < '1' ||
        name[len + 2] > '9')
        return 0;
    char *end;
    uint64_t number = strtoull(name + len + 2, &end, 10);
    return strcmp(end, "~") == 0 ? number : 0;
}

static int find_highest(int dir, const char *path, uint64_t *highest)
{
    char *parent = rt_parent_of(path);
    int fd = parent ? rt_open_at(dir, parent, O_RDONLY | O_DIRECTORY, 0) : -ENOMEM;
    free(parent);
    if (fd < 0)
        return fd;
    DIR *listing = fdopendir(fd);
    if (!listing) {
        rt_close(&fd);
        return -ENOMEM;
    }
    for (const struct dirent *entry; errno = 0, entry = readdir(listing);)
        *highest = rt_max(*highest, backup_number(entry->d_name, rt_leaf_of(path)));
    int result = errno ? -errno : *highest == UINT64_MAX ? -EOVERFLOW : 0;
    closedir(listing);
    return result;
}

int rt_backup_suffix(const struct rt_backup_naming *naming, int dir, const char *path, char **out)
{
    uint64_t highest = 0;
    int result = naming->kind == RT_BACKUP_SIMPLE ? 0 : find_highest(dir, path, &highest);
    /* A drop box cannot be listed. There a number would be a guess, and might replace a backup. */
    if (result < 0 && (result != -EACCES || naming->kind == RT_BACKUP_NUMBERED))
        return result;
    *out = highest || naming->kind == RT_BACKUP_NUMBERED ? rt_sprintf(".~%" PRIu64 "~", highest + 1)
                                                         : strdup(naming->suffix);
    return *out ? 0 : -ENOMEM;
}
