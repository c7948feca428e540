/* The one place that knows what a filesystem can do. Some of that follows from its type. The rest
 * shows only in how a first attempt is answered, since FUSE stands for anything from a local disk
 * to an object store. */
#pragma once

#include <sys/stat.h>

#include "io/base/util.h"

/* An unknown type has none of these, which is the safe answer to each. */
struct rt_filesystem {
    bool local;         /* no other machine changes it, so what the kernel has cached is true */
    bool posix_writes;  /* it can rename, write by position and truncate, with no need to try */
    bool syncfs;        /* syncfs makes its data durable, and reports write errors */
    bool stable_inodes; /* a file has a number of its own, and keeps it for life */
    bool direct_reads, direct_writes; /* direct I/O is worth a trial without being asked for */
    bool preallocation;               /* fallocate helps, and costs no compression */
    bool fuse;
    bool proc; /* its links stand for open files, not for names */
};

struct rt_filesystem rt_filesystem_of(int fd);
/* The same for a path or, if nothing has that name yet, for its directory. */
struct rt_filesystem rt_filesystem_at(const char *path);

/* Remembers `stable_inodes` for one device. Zero-initialize it. */
struct rt_inode_trust {
    uint64_t dev;
    bool known, stable;
};

/* `path` is a file on that device. */
bool rt_trusts_inodes(struct rt_inode_trust *trust, uint64_t dev, const char *path);

enum rt_ability {
    RT_CAN_RENAME,
    RT_CAN_WRITE_ANYWHERE, /* a write that is not at the end, or a truncation to other than 0 */
    RT_CAN_SYNC,
    RT_CAN_KEEP_XATTRS, /* ACLs too */
};

/* Whether a first attempt's `error`, a negative errno, says that the filesystem has no such
 * operation, as opposed to having failed at it. */
bool rt_filesystem_lacks(enum rt_ability ability, int error);

/* What writing a file can count on. All false is an ordinary filesystem. */
struct rt_write_limits {
    bool no_rename;
    bool sequential; /* a file is written from start to end, once, through one descriptor */
    bool tried;      /* finding that out took a trial, which is not worth repeating */
};

/* For the directory that holds `path`. Unless the type tells, it tries with a temporary file: an
 * object mount gives up on a file after a write that it refuses. What cannot be tried is taken to
 * work. */
struct rt_write_limits rt_write_limits_at(const char *path);

/* fsync and fdatasync. They return a negative errno, or 0, also where there is no such operation:
 * an object mount stores a file when it is closed. */
int rt_sync_file(int fd);
int rt_sync_data(int fd);

/* Makes a caching client ask its server about `path` and each directory on the way to it. The next
 * stat or open then sees what other clients did, even if this one remembers that the name was
 * missing. It costs a request for each component. */
void rt_refresh_path(int dir, const char *path);
/* fstatat after rt_refresh_path, for any decision that deletes, replaces or skips data. An empty
 * path stands for `dir` itself. `flags` may hold AT_SYMLINK_NOFOLLOW. Returns 0 or a negative
 * errno. */
int rt_stat_fresh(int dir, const char *path, int flags, struct stat *st);
/* The same in one request, for a name in a directory that has just been refreshed. */
int rt_stat_entry_fresh(int dir, const char *name, int flags, struct stat *st);

/* True if something is mounted on this file, so that no rename can replace it. The path must not
 * end in a symlink. */
bool rt_file_is_mount_point(const char *path);
