/* The library calls that can be made to fail. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <linux/fs.h>
#include <pwd.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/uio.h>
#include <unistd.h>

#include "tests/faults/inject.h"

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,bugprone-macro-parentheses)
 */

#define WRAP(type, name, kind, error, vital, failure, parameters, arguments)                       \
    WRAPPER(type, name, parameters)                                                                \
    {                                                                                              \
        return strikes(kind, #name, error, vital) ? (failure) : __real_##name arguments;           \
    }
#define WRAP_CALL(name, kind, ...) WRAP(int, name, kind, EIO, false, -1, __VA_ARGS__)

#define WRAP_ALLOC(name, ...) WRAP(void *, name, "alloc", ENOMEM, false, NULL, __VA_ARGS__)
WRAP_ALLOC(malloc, (size_t size), (size))
WRAP_ALLOC(calloc, (size_t count, size_t size), (count, size))
WRAP_ALLOC(realloc, (void *old, size_t size), (old, size))
WRAP_ALLOC(reallocarray, (void *old, size_t count, size_t size), (old, count, size))
WRAP_ALLOC(aligned_alloc, (size_t align, size_t size), (align, size))
WRAP_ALLOC(strdup, (const char *text), (text))
WRAP_ALLOC(strndup, (const char *text, size_t len), (text, len))
WRAP_ALLOC(realpath, (const char *path, char *room), (path, room))
WRAP_ALLOC(acl_from_text, (const char *text), (text))
WRAP_ALLOC(XXH3_createState, (void), ())
WRAP_ALLOC(XXH64_createState, (void), ())
WRAP_ALLOC(fopencookie, (void *cookie, const char *mode, cookie_io_functions_t functions),
           (cookie, mode, functions))
WRAP_ALLOC(ZSTD_createCCtx, (void), ())
WRAP_ALLOC(ZSTD_createDCtx, (void), ())

WRAP(int, vasprintf, "alloc", ENOMEM, false, -1,
     (char **out, const char *format, va_list arguments), (out, format, arguments))

/* Whatever makes a descriptor or a name. */
WRAP_CALL(open64, "open", (const char *path, int flags, mode_t mode), (path, flags, mode))
WRAP_CALL(openat64, "open", (int dir, const char *path, int flags, mode_t mode),
          (dir, path, flags, mode))
WRAP_CALL(mkostemp64, "open", (char *path, int flags), (path, flags))
WRAP_CALL(mkdirat, "open", (int dir, const char *path, mode_t mode), (dir, path, mode))
WRAP_CALL(mkfifoat, "open", (int dir, const char *path, mode_t mode), (dir, path, mode))
WRAP_CALL(mknodat, "open", (int dir, const char *path, mode_t mode, dev_t device),
          (dir, path, mode, device))
WRAP_CALL(symlinkat, "open", (const char *text, int dir, const char *path), (text, dir, path))
WRAP_CALL(linkat, "open", (int from_dir, const char *from, int to_dir, const char *to, int flags),
          (from_dir, from, to_dir, to, flags))
WRAP(FILE *, fopen64, "open", EIO, false, NULL, (const char *path, const char *mode), (path, mode))
WRAP(DIR *, opendir, "open", EIO, false, NULL, (const char *path), (path))
WRAP(DIR *, fdopendir, "open", ENOMEM, false, NULL, (int fd), (fd))
WRAP(int, eventfd, "open", EMFILE, false, -1, (unsigned count, int flags), (count, flags))
WRAP(int, pipe2, "open", EMFILE, false, -1, (int *ends, int flags), (ends, flags))

/* Output is duplicated to hear what its close has to say, or to keep its lock. */
WRAPPER(int, fcntl64, (int fd, int command, long argument))
{
    return command == F_DUPFD_CLOEXEC && strikes("open", "fcntl", EMFILE, is_output(fd))
               ? -1
               : __real_fcntl64(fd, command, argument);
}

WRAPPER(int, ioctl, (int fd, unsigned long request, void *argument))
{
    return request == FICLONERANGE && strikes("write", "clone", EIO, false)
               ? -1
               : __real_ioctl(fd, request, argument);
}

/* These open the user database. */
#define WRAP_LOOKUP(name, key_type, record)                                                        \
    WRAP(int, name, "open", EMFILE, true, (*found = NULL, EMFILE),                                 \
         (key_type key, record * out, char *room, size_t cap, record **found),                     \
         (key, out, room, cap, found))
WRAP_LOOKUP(getpwuid_r, uid_t, struct passwd)
WRAP_LOOKUP(getgrgid_r, gid_t, struct group)
WRAP_LOOKUP(getpwnam_r, const char *, struct passwd)
WRAP_LOOKUP(getgrnam_r, const char *, struct group)

#define WRAP_SYNC(name) WRAP(int, name, "sync", EIO, true, -1, (int fd), (fd))
WRAP_SYNC(fsync)
WRAP_SYNC(fdatasync)
WRAP_SYNC(syncfs)
/* One that waits takes the error of a failed writeback, and the final sync no longer gets it. */
WRAP(int, sync_file_range, "sync", EIO, (flags & SYNC_FILE_RANGE_WAIT_AFTER), -1,
     (int fd, off_t at, off_t len, unsigned flags), (fd, at, len, flags))

WRAP_CALL(rename, "rename", (const char *from, const char *to), (from, to))
WRAP_CALL(renameat, "rename", (int from_dir, const char *from, int to_dir, const char *to),
          (from_dir, from, to_dir, to))
WRAP_CALL(renameat2, "rename",
          (int from_dir, const char *from, int to_dir, const char *to, unsigned flags),
          (from_dir, from, to_dir, to, flags))

/* Only the first part is moved when a transfer is cut short. */
#define FIRST_PART(parts, count)                                                                   \
    (cut(parts->iov_len) == parts->iov_len                                                         \
         ? parts                                                                                   \
         : &(struct iovec){parts->iov_base, cut(parts->iov_len)}),                                 \
        (cut(parts->iov_len) == parts->iov_len ? count : 1)

#define WRAP_READ(name, ...) WRAP(ssize_t, name, "read", EIO, false, -1, __VA_ARGS__)
WRAP_READ(read, (int fd, void *data, size_t len), (fd, data, cut(len)))
WRAP_READ(pread64, (int fd, void *data, size_t len, off_t at), (fd, data, cut(len), at))
WRAP_READ(preadv64, (int fd, const struct iovec *parts, int count, off_t at),
          (fd, FIRST_PART(parts, count), at))
WRAP_READ(preadv64v2, (int fd, const struct iovec *parts, int count, off_t at, int flags),
          (fd, FIRST_PART(parts, count), at, flags))
WRAP_READ(getdents64, (int fd, void *data, size_t len), (fd, data, len))
WRAP_READ(readlink, (const char *path, char *text, size_t cap), (path, text, cap))
WRAP_READ(readlinkat, (int dir, const char *path, char *text, size_t cap), (dir, path, text, cap))
WRAP_READ(splice, (int from, off_t *from_at, int to, off_t *to_at, size_t len, unsigned flags),
          (from, from_at, to, to_at, cut(len), flags))
WRAP_READ(tee, (int from, int to, size_t len, unsigned flags), (from, to, len, flags))
WRAP(struct dirent *, readdir64, "read", EIO, false, NULL, (DIR * dir), (dir))

/* The messages have to get out. */
#define WRAP_WRITE(name, parameters, arguments)                                                    \
    WRAPPER(ssize_t, name, parameters)                                                             \
    {                                                                                              \
        set_written(fd, true);                                                                     \
        return fd != STDERR_FILENO && strikes("write", #name, EIO, false)                          \
                   ? -1                                                                            \
                   : __real_##name arguments;                                                      \
    }
WRAP_WRITE(write, (int fd, const void *data, size_t len),
           (fd, data, fd == STDERR_FILENO ? len : cut(len)))
WRAP_WRITE(pwrite64, (int fd, const void *data, size_t len, off_t at), (fd, data, cut(len), at))
WRAP_WRITE(pwritev64, (int fd, const struct iovec *parts, int count, off_t at),
           (fd, FIRST_PART(parts, count), at))
WRAP_WRITE(pwritev64v2, (int fd, const struct iovec *parts, int count, off_t at, int flags),
           (fd, FIRST_PART(parts, count), at, flags))
WRAP_CALL(ftruncate64, "write", (int fd, off_t len), (fd, len))
WRAP_CALL(fallocate64, "write", (int fd, int mode, off_t at, off_t len), (fd, mode, at, len))

/* Linux releases the descriptor even when close fails. */
WRAPPER(int, close, (int fd))
{
    bool vital = is_output(fd);
    set_written(fd, false);
    int result = __real_close(fd);
    return strikes("close", "close", EIO, vital) ? -1 : result;
}

/* Closing a copy reports all that closing the descriptor itself could. */
WRAPPER(int, rt_close_copy, (int fd))
{
    int result = __real_rt_close_copy(fd);
    if (result == 0)
        set_written(fd, false);
    return result;
}

/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,bugprone-macro-parentheses) */
