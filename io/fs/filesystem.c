#include "io/fs/filesystem.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/sysmacros.h>
#include <sys/utsname.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "io/base/compat.h"
#include "io/base/fd.h"

#define SYMLINKS_MAX 40

enum {
    LOCAL = 1 << 0,
    POSIX_WRITES = 1 << 1,
    SYNCFS = 1 << 2,
    STABLE_INODES = 1 << 3,
    DIRECT_READS = 1 << 4,
    DIRECT_WRITES = 1 << 5,
    PREALLOCATION = 1 << 6,
    FUSE = 1 << 7,
    PROC = 1 << 8,

    MEMORY = LOCAL | POSIX_WRITES | SYNCFS | STABLE_INODES | PREALLOCATION,
    DISK = MEMORY | DIRECT_READS | DIRECT_WRITES,
    /* Preallocated ranges and direct writes are stored uncompressed. */
    COMPRESSING_DISK = DISK & ~(PREALLOCATION | DIRECT_WRITES),
    IMAGE = LOCAL | STABLE_INODES,
    CLUSTER = POSIX_WRITES | STABLE_INODES,
};

/* By statfs's f_type. Old kernel headers lack many of these, and never had the cluster ones. */
static const struct {
    uint32_t type;
    unsigned traits;
} known[] = {
    {0x0000ef53, DISK},                     /* ext2, ext3 and ext4 */
    {0x58465342, DISK},                     /* XFS */
    {0xf2f52010, DISK},                     /* F2FS */
    {0x3153464a, DISK},                     /* JFS */
    {0x9123683e, COMPRESSING_DISK},         /* btrfs */
    {0xca451a4e, COMPRESSING_DISK},         /* bcachefs */
    {0x2fc12fc1, MEMORY & ~PREALLOCATION},  /* ZFS */
    {0x794c7630, DISK & ~STABLE_INODES},    /* overlayfs: a copy-up may renumber a file */
    {0x00004d44, DISK & ~STABLE_INODES},    /* FAT */
    {0x2011bab0, DISK & ~STABLE_INODES},    /* exFAT */
    {0x01021994, MEMORY},                   /* tmpfs, and devtmpfs */
    {0x858458f6, MEMORY},                   /* ramfs */
    {0x73717368, IMAGE},                    /* SquashFS */
    {0xe0f5e1e2, IMAGE},                    /* EROFS */
    {0x00009660, IMAGE},                    /* ISO 9660 */
    {0x00009fa0, LOCAL | PROC},             /* procfs */
    {0x00006969, CLUSTER | SYNCFS},         /* NFS */
    {0x0bd00bd0, CLUSTER},                  /* Lustre */
    {0x19830326, CLUSTER},                  /* BeeGFS */
    {0x47504653, CLUSTER},                  /* GPFS */
    {0x00c36400, CLUSTER},                  /* CephFS */
    {0xff534d42, CLUSTER & ~STABLE_INODES}, /* CIFS */
    {0xfe534d42, CLUSTER & ~STABLE_INODES}, /* SMB2 */
    {0x65735546, FUSE},                     /* FUSE and virtiofs */
};

static bool syncfs_reports_errors(void)
{
    struct utsname system;
    return uname(&system) == 0 && strverscmp(system.release, "5.8") >= 0;
}

static struct rt_filesystem describe(const struct statfs *info)
{
    unsigned traits = 0;
    for (size_t i = 0; i < RT_COUNT(known); i++)
        if (known[i].type == (uint32_t)info->f_type)
            traits = known[i].traits;
    return (struct rt_filesystem){.local = traits & LOCAL,
                                  .posix_writes = traits & POSIX_WRITES,
                                  .syncfs = traits & SYNCFS && syncfs_reports_errors(),
                                  .stable_inodes = traits & STABLE_INODES,
                                  .direct_reads = traits & DIRECT_READS,
                                  .direct_writes = traits & DIRECT_WRITES,
                                  .preallocation = traits & PREALLOCATION,
                                  .fuse = traits & FUSE,
                                  .proc = traits & PROC};
}

struct rt_filesystem rt_filesystem_of(int fd)
{
    struct statfs info;
    return fstatfs(fd, &info) == 0 ? describe(&info) : (struct rt_filesystem){0};
}

struct rt_filesystem rt_filesystem_at(const char *path)
{
    struct statfs info;
    if (statfs(path, &info) == 0)
        return describe(&info);
    char *parent = rt_parent_of(path);
    bool found = parent && statfs(parent, &info) == 0;
    free(parent);
    return found ? describe(&info) : (struct rt_filesystem){0};
}

bool rt_trusts_inodes(struct rt_inode_trust *trust, uint64_t dev, const char *path)
{
    if (!trust->known || trust->dev != dev)
        *trust = (struct rt_inode_trust){dev, true, rt_filesystem_at(path).stable_inodes};
    return trust->stable;
}

bool rt_filesystem_lacks(enum rt_ability ability, int error)
{
    if (error == -ENOSYS || error == -EOPNOTSUPP)
        return true;
    switch (ability) {
    case RT_CAN_RENAME:
        return error == -EPERM || error == -EXDEV;
    case RT_CAN_WRITE_ANYWHERE:
        return error == -EINVAL || error == -EPERM || error == -ESPIPE;
    case RT_CAN_SYNC:
        return error == -EINVAL;
    default:
        return false;
    }
}

/* The names are those that the scan knows for temporary files. */
static struct rt_write_limits try_writing(const char *dir)
{
    struct rt_write_limits limits = {0};
    char name[PATH_MAX], renamed[PATH_MAX];
    uint64_t unique = (rt_clock_ns(CLOCK_REALTIME) ^ (uint64_t)getpid() << 8) & 0xfffff;
    snprintf(name, sizeof name, "%s/.ringtar-p%05" PRIx64, dir, unique);
    if (snprintf(renamed, sizeof renamed, "%s/.ringtar-q%05" PRIx64, dir, unique) >= PATH_MAX)
        return limits;
    int fd = rt_open_at(AT_FDCWD, name, O_WRONLY | O_CREAT | O_EXCL, S_ISVTX | 0600);
    if (fd < 0)
        return limits;
    /* The truncation makes a write-back cache pass the write on. */
    int result = rt_pwrite_all(fd, "", 1, 1);
    if (result == 0 && ftruncate(fd, 1) < 0)
        result = -errno;
    limits.sequential = rt_filesystem_lacks(RT_CAN_WRITE_ANYWHERE, result);
    close(fd);
    result = rename(name, renamed) < 0 ? -errno : 0;
    limits.no_rename =
        rt_filesystem_lacks(RT_CAN_RENAME, result) || (limits.sequential && result == -ENOENT);
    unlink(result == 0 ? renamed : name);
    return limits;
}

struct rt_write_limits rt_write_limits_at(const char *path)
{
    char *dir = rt_parent_of(path);
    struct rt_write_limits limits = {0};
    if (dir && !rt_filesystem_at(dir).posix_writes) {
        limits = try_writing(dir);
        limits.tried = true;
    }
    free(dir);
    return limits;
}

static int judge_sync(int fd, int result)
{
    int error = result < 0 ? -errno : 0;
    if (!rt_filesystem_lacks(RT_CAN_SYNC, error))
        return error;
    /* Every filesystem that we know can sync a regular file, so there it is a failure. */
    struct stat st;
    bool regular = fstat(fd, &st) == 0 && S_ISREG(st.st_mode);
    return regular && rt_filesystem_of(fd).posix_writes ? error : 0;
}

int rt_sync_file(int fd)
{
    return judge_sync(fd, fsync(fd));
}

int rt_sync_data(int fd)
{
    return judge_sync(fd, fdatasync(fd));
}

/* Returns the file's type, or 0 if it cannot be had. */
static mode_t refresh(int dir, const char *name, int flags)
{
    struct statx info;
    flags |= AT_EMPTY_PATH | AT_STATX_FORCE_SYNC;
    bool has_type =
        statx(dir, name, flags, STATX_BASIC_STATS, &info) == 0 && info.stx_mask & STATX_TYPE;
    return has_type ? info.stx_mode & S_IFMT : 0;
}

/* An NFS client believes what it remembers of a name until it sees the directory change. */
static mode_t refresh_components(int dir, char *path)
{
    if (*path && *path != '/')
        refresh(dir, "", 0);
    for (char *slash = path; *path && (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        refresh(dir, path, 0);
        *slash = '/';
    }
    return refresh(dir, path, AT_SYMLINK_NOFOLLOW);
}

/* Replaces the symlink at the end of `path` by what it holds. */
static bool step_through_link(int dir, char path[PATH_MAX])
{
    char link[PATH_MAX];
    ssize_t len = readlinkat(dir, path, link, sizeof link);
    size_t kept = len > 0 && *link != '/' ? (size_t)(rt_leaf_of(path) - path) : 0;
    if (len <= 0 || kept + (size_t)len >= PATH_MAX)
        return false;
    memcpy(path + kept, link, (size_t)len);
    path[kept + (size_t)len] = '\0';
    return true;
}

static void refresh_place(const struct rt_at_path *place, bool follow)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s", place->name);
    int hops = follow ? SYMLINKS_MAX : 0;
    while (refresh_components(place->dir, path) == S_IFLNK && hops-- > 0 &&
           step_through_link(place->dir, path))
        ;
}

void rt_refresh_path(int dir, const char *path)
{
    struct rt_at_path place;
    if (rt_at_path_open(&place, dir, path) == 0)
        refresh_place(&place, true);
    rt_at_path_close(&place);
}

int rt_stat_fresh(int dir, const char *path, int flags, struct stat *st)
{
    struct rt_at_path place;
    int result = rt_at_path_open(&place, dir, path);
    if (result == 0) {
        refresh_place(&place, !(flags & AT_SYMLINK_NOFOLLOW));
        if (fstatat(place.dir, place.name, st, flags | AT_EMPTY_PATH) < 0)
            result = -errno;
    }
    rt_at_path_close(&place);
    return result;
}

static struct timespec timespec_of(struct statx_timestamp time)
{
    return (struct timespec){time.tv_sec, time.tv_nsec};
}

int rt_stat_entry_fresh(int dir, const char *name, int flags, struct stat *st)
{
    struct statx info;
    flags |= *name ? 0 : AT_EMPTY_PATH;
    if (statx(dir, name, flags | AT_NO_AUTOMOUNT | AT_STATX_FORCE_SYNC, STATX_BASIC_STATS, &info) <
        0) {
        /* An old kernel or a sandbox may have no statx. */
        bool lacking = errno == ENOSYS || errno == EINVAL || errno == EPERM;
        return lacking && fstatat(dir, name, st, flags) == 0 ? 0 : -errno;
    }
    /* A mount with noatime leaves out the atime, and is not worth a second call. */
    if (STATX_BASIC_STATS & ~STATX_ATIME & ~info.stx_mask)
        return fstatat(dir, name, st, flags) == 0 ? 0 : -errno;
    *st = (struct stat){.st_dev = makedev(info.stx_dev_major, info.stx_dev_minor),
                        .st_ino = info.stx_ino,
                        .st_mode = info.stx_mode,
                        .st_nlink = info.stx_nlink,
                        .st_uid = info.stx_uid,
                        .st_gid = info.stx_gid,
                        .st_rdev = makedev(info.stx_rdev_major, info.stx_rdev_minor),
                        .st_size = (off_t)info.stx_size,
                        .st_blksize = info.stx_blksize,
                        .st_blocks = (blkcnt_t)info.stx_blocks,
                        .st_atim = timespec_of(info.stx_atime),
                        .st_mtim = timespec_of(info.stx_mtime),
                        .st_ctim = timespec_of(info.stx_ctime)};
    return 0;
}

/* The number of the mount that holds a file, or -1. */
static long mount_id(const char *path)
{
    static const char key[] = "\nmnt_id:";
    char name[sizeof "/proc/thread-self/fdinfo/2147483647"], text[256];
    int fd = rt_open_at(AT_FDCWD, path, O_PATH, 0);
    snprintf(name, sizeof name, "/proc/thread-self/fdinfo/%d", fd);
    const char *line =
        fd >= 0 && rt_read_text(name, text, sizeof text) > 0 ? strstr(text, key) : NULL;
    rt_close(&fd);
    return line ? strtol(line + strlen(key), NULL, 10) : -1;
}

bool rt_file_is_mount_point(const char *path)
{
    struct statx info;
    if (rt_statx(AT_FDCWD, path, 0, 0, &info) == 0 &&
        info.stx_attributes_mask & STATX_ATTR_MOUNT_ROOT)
        return info.stx_attributes & STATX_ATTR_MOUNT_ROOT;
    /* Before Linux 5.8. Device numbers would not tell: a bind mount may keep its folder's. */
    char *parent = rt_parent_of(path);
    long inner = mount_id(path), outer = parent ? mount_id(parent) : -1;
    free(parent);
    return inner >= 0 && outer >= 0 && inner != outer;
}
