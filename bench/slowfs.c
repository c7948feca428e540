/* Mirrors a directory through FUSE and delays every request, as a network filesystem does.
 * Usage: slowfs SOURCE MICROSECONDS MOUNTPOINT        (runs in the foreground)
 */
#define FUSE_USE_VERSION 312
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fuse.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

/* Set once, before FUSE starts its threads. */
static int root;
static useconds_t delay;

static const char *local(const char *path)
{
    return path[1] ? path + 1 : ".";
}

/* Ends a request: waits one round trip and turns a system call's result into FUSE's. */
static int reply(long result)
{
    int answer = result < 0 ? -errno : (int)result;
    usleep(delay);
    return answer;
}

static void *on_init(struct fuse_conn_info *conn, struct fuse_config *config)
{
    config->use_ino = 1;
    conn->max_background = 1024;
    conn->congestion_threshold = 1024;
    return NULL;
}

static int on_getattr(const char *path, struct stat *st, struct fuse_file_info *fi)
{
    (void)fi;
    return reply(fstatat(root, local(path), st, AT_SYMLINK_NOFOLLOW));
}

static int on_readlink(const char *path, char *buf, size_t size)
{
    int length = reply(readlinkat(root, local(path), buf, size - 1));
    if (length < 0)
        return length;
    buf[length] = '\0';
    return 0;
}

static int on_readdir(const char *path, void *buf, fuse_fill_dir_t fill, off_t offset,
                      struct fuse_file_info *fi, enum fuse_readdir_flags flags)
{
    (void)offset, (void)fi, (void)flags;
    int fd = reply(openat(root, local(path), O_RDONLY | O_DIRECTORY));
    if (fd < 0)
        return fd;
    DIR *dir = fdopendir(fd);
    if (!dir) {
        close(fd);
        return -ENOMEM;
    }
    for (struct dirent *entry; (entry = readdir(dir));) {
        struct stat st = {.st_ino = entry->d_ino, .st_mode = DTTOIF(entry->d_type)};
        fill(buf, entry->d_name, &st, 0, 0);
    }
    return closedir(dir);
}

static int on_create(const char *path, mode_t mode, struct fuse_file_info *fi)
{
    int fd = reply(openat(root, local(path), fi->flags & ~O_DIRECT, mode));
    if (fd < 0)
        return fd;
    fi->fh = fd;
    return 0;
}

static int on_open(const char *path, struct fuse_file_info *fi)
{
    return on_create(path, 0, fi);
}

static int on_read(const char *path, char *buf, size_t size, off_t at, struct fuse_file_info *fi)
{
    (void)path;
    return reply(pread(fi->fh, buf, size, at));
}

static int on_write(const char *path, const char *buf, size_t size, off_t at,
                    struct fuse_file_info *fi)
{
    (void)path;
    return reply(pwrite(fi->fh, buf, size, at));
}

static int on_release(const char *path, struct fuse_file_info *fi)
{
    (void)path;
    return close(fi->fh);
}

static int on_mkdir(const char *path, mode_t mode)
{
    return reply(mkdirat(root, local(path), mode));
}
static int on_unlink(const char *path)
{
    return reply(unlinkat(root, local(path), 0));
}
static int on_rmdir(const char *path)
{
    return reply(unlinkat(root, local(path), AT_REMOVEDIR));
}

static int on_symlink(const char *target, const char *path)
{
    return reply(symlinkat(target, root, local(path)));
}

static int on_link(const char *from, const char *to)
{
    return reply(linkat(root, local(from), root, local(to), 0));
}

static int on_rename(const char *from, const char *to, unsigned flags)
{
    return reply(renameat2(root, local(from), root, local(to), flags));
}

static int on_chmod(const char *path, mode_t mode, struct fuse_file_info *fi)
{
    (void)fi;
    return reply(fchmodat(root, local(path), mode, 0));
}

static int on_chown(const char *path, uid_t uid, gid_t gid, struct fuse_file_info *fi)
{
    (void)fi;
    return reply(fchownat(root, local(path), uid, gid, AT_SYMLINK_NOFOLLOW));
}

static int on_truncate(const char *path, off_t size, struct fuse_file_info *fi)
{
    int fd = fi ? (int)fi->fh : openat(root, local(path), O_WRONLY);
    int answer = reply(fd < 0 ? fd : ftruncate(fd, size));
    if (!fi && fd >= 0)
        close(fd);
    return answer;
}

static int on_utimens(const char *path, const struct timespec times[2], struct fuse_file_info *fi)
{
    (void)fi;
    return reply(utimensat(root, local(path), times, AT_SYMLINK_NOFOLLOW));
}

static const struct fuse_operations operations = {
    .init = on_init,
    .getattr = on_getattr,
    .readlink = on_readlink,
    .readdir = on_readdir,
    .create = on_create,
    .open = on_open,
    .read = on_read,
    .write = on_write,
    .release = on_release,
    .mkdir = on_mkdir,
    .unlink = on_unlink,
    .rmdir = on_rmdir,
    .symlink = on_symlink,
    .link = on_link,
    .rename = on_rename,
    .chmod = on_chmod,
    .chown = on_chown,
    .truncate = on_truncate,
    .utimens = on_utimens,
};

int main(int argc, char **argv)
{
    if (argc != 4) {
        fputs("usage: slowfs SOURCE MICROSECONDS MOUNTPOINT\n", stderr);
        return 2;
    }
    root = open(argv[1], O_RDONLY | O_DIRECTORY);
    if (root < 0) {
        perror(argv[1]);
        return 2;
    }
    delay = atoi(argv[2]);
    umask(0);
    /* Each file that a client holds open takes a descriptor here too. */
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
    char *args[] = {argv[0], "-f", "-omax_threads=256,max_idle_threads=256", argv[3], NULL};
    return fuse_main(4, args, &operations, NULL);
}
