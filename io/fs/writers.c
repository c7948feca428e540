#include "io/fs/writers.h"

#include <ctype.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/sysmacros.h>

#include "io/base/compat.h"
#include "io/base/fd.h"

static DIR *open_list(const char *path, int *result)
{
    DIR *dir = opendir(path);
    if (!dir && errno == ENOMEM)
        *result = -ENOMEM;
    return dir;
}

static int list_descriptors(struct rt_map *inodes, const char *pid)
{
    char path[sizeof "/proc//fd" + NAME_MAX];
    snprintf(path, sizeof path, "/proc/%s/fd", pid);
    int result = 0;
    DIR *fds = open_list(path, &result);
    for (const struct dirent *entry; fds && result == 0 && (entry = readdir(fds));) {
        /* The link's mode is that of the open. No server is asked, since one may be down. */
        struct stat link;
        struct statx file;
        if (fstatat(dirfd(fds), entry->d_name, &link, AT_SYMLINK_NOFOLLOW) < 0 ||
            !(link.st_mode & S_IWUSR) ||
            rt_statx(dirfd(fds), entry->d_name, AT_STATX_DONT_SYNC, STATX_TYPE | STATX_INO,
                     &file) ||
            !S_ISREG(file.stx_mode))
            continue;
        const uint64_t inode[2] = {makedev(file.stx_dev_major, file.stx_dev_minor), file.stx_ino};
        if (!rt_map_put(inodes, inode, sizeof inode, 1))
            result = -ENOMEM;
    }
    if (fds)
        closedir(fds);
    return result;
}

/* A shared mapping can be written to after its descriptor is closed. */
static int list_mappings(struct rt_map *inodes, const char *pid)
{
    char path[sizeof "/proc//maps" + NAME_MAX], *line = NULL;
    snprintf(path, sizeof path, "/proc/%s/maps", pid);
    FILE *maps = fopen(path, "re");
    int result = !maps && errno == ENOMEM ? -ENOMEM : 0;
    for (size_t cap = 0; maps && result == 0 && getline(&line, &cap, maps) > 0;) {
        char rights[5];
        unsigned major, minor;
        uint64_t inode[2];
        /* NOLINTNEXTLINE(cert-err34-c): the kernel's numbers fit */
        if (sscanf(line, "%*s %4s %*s %x:%x %" SCNu64, rights, &major, &minor, &inode[1]) != 4 ||
            rights[1] != 'w' || rights[3] != 's')
            continue;
        inode[0] = makedev(major, minor);
        if (!rt_map_put(inodes, inode, sizeof inode, 1))
            result = -ENOMEM;
    }
    free(line);
    if (maps)
        (void)fclose(maps);
    return result;
}

int rt_writers_list(struct rt_map *inodes)
{
    int result = 0;
    DIR *processes = open_list("/proc", &result);
    for (const struct dirent *entry; processes && result == 0 && (entry = readdir(processes));)
        if (isdigit((unsigned char)entry->d_name[0]) &&
            (result = list_descriptors(inodes, entry->d_name)) == 0)
            result = list_mappings(inodes, entry->d_name);
    if (processes)
        closedir(processes);
    return result;
}

int rt_lease_take(int dir, const char *name)
{
    int fd = rt_open_at(dir, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY, 0);
    /* A broken lease is announced by SIGIO, which would end the process. SIGURG is ignored. */
    if (fd < 0 || (fcntl(fd, F_SETSIG, SIGURG) == 0 && fcntl(fd, F_SETLEASE, F_RDLCK) == 0))
        return fd;
    int error = -errno;
    rt_close(&fd);
    return error;
}

bool rt_lease_broken(int fd)
{
    return fcntl(fd, F_GETLEASE) == F_UNLCK;
}
