/* Linked into a copy of the program, in front of the calls that can fail.
 *
 * RINGTAR_FAULT=KIND:N fails the Nth call of a kind, and RINGTAR_FAULT=short cuts every read and
 * write short. A fault that has struck is announced on standard error. */
#include <errno.h>
#include <fcntl.h>
#include <liburing.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,bugprone-macro-parentheses)
 */

#define SECTOR 512

ssize_t __real_write(int fd, const void *data, size_t len);

static const char *wanted = "";
static atomic_long countdown;

__attribute__((constructor)) static void read_setting(void)
{
    const char *setting = getenv("RINGTAR_FAULT");
    const char *colon = setting ? strchr(setting, ':') : NULL;
    wanted = setting ? setting : "";
    countdown = colon ? strtol(colon + 1, NULL, 10) : 0;
}

static bool strikes(const char *kind, int error)
{
    static const char note[] = "fault injected\n";
    size_t len = strlen(kind);
    if (strncmp(wanted, kind, len) != 0 || wanted[len] != ':' || --countdown != 0)
        return false;
    __real_write(STDERR_FILENO, note, sizeof note - 1);
    errno = error;
    return true;
}

/* Whole sectors, where there are several, so that direct I/O can go on. */
static size_t cut(size_t len)
{
    if (strcmp(wanted, "short") != 0 || len < 2)
        return len;
    return len > SECTOR ? (len + SECTOR) / 2 / SECTOR * SECTOR : len == SECTOR ? len : len / 2;
}

#define WRAP(type, name, kind, error, failure, parameters, arguments)                              \
    type __real_##name parameters;                                                                 \
    type __wrap_##name parameters                                                                  \
    {                                                                                              \
        return strikes(kind, error) ? (failure) : __real_##name arguments;                         \
    }
#define WRAP_CALL(name, kind, parameters, arguments)                                               \
    WRAP(int, name, kind, EIO, -1, parameters, arguments)
#define WRAP_IO(name, kind, parameters, arguments)                                                 \
    WRAP(ssize_t, name, kind, EIO, -1, parameters, arguments)
#define WRAP_ALLOC(name, parameters, arguments)                                                    \
    WRAP(void *, name, "alloc", ENOMEM, NULL, parameters, arguments)

WRAP_ALLOC(malloc, (size_t size), (size))
WRAP_ALLOC(calloc, (size_t count, size_t size), (count, size))
WRAP_ALLOC(realloc, (void *old, size_t size), (old, size))
WRAP_ALLOC(reallocarray, (void *old, size_t count, size_t size), (old, count, size))
WRAP_ALLOC(aligned_alloc, (size_t align, size_t size), (align, size))
WRAP_ALLOC(strdup, (const char *text), (text))
WRAP_ALLOC(strndup, (const char *text, size_t len), (text, len))
WRAP_ALLOC(ZSTD_createCCtx, (void), ())
WRAP_ALLOC(ZSTD_createDCtx, (void), ())
WRAP(void *, mmap64, "alloc", ENOMEM, MAP_FAILED,
     (void *at, size_t len, int access, int flags, int fd, off_t offset),
     (at, len, access, flags, fd, offset))
WRAP(int, pthread_create, "thread", EAGAIN, EAGAIN,
     (pthread_t * thread, const pthread_attr_t *attr, void *(*run)(void *), void *arg),
     (thread, attr, run, arg))

WRAP_CALL(open64, "open", (const char *path, int flags, mode_t mode), (path, flags, mode))
WRAP_CALL(openat64, "open", (int dir, const char *path, int flags, mode_t mode),
          (dir, path, flags, mode))
WRAP_CALL(mkdirat, "open", (int dir, const char *path, mode_t mode), (dir, path, mode))
WRAP_CALL(fsync, "sync", (int fd), (fd))
WRAP_CALL(fdatasync, "sync", (int fd), (fd))
WRAP_CALL(syncfs, "sync", (int fd), (fd))
WRAP_CALL(rename, "rename", (const char *from, const char *to), (from, to))
WRAP_CALL(renameat, "rename", (int from_dir, const char *from, int to_dir, const char *to),
          (from_dir, from, to_dir, to))

WRAP_IO(getdents64, "read", (int fd, void *data, size_t len), (fd, data, len))
WRAP_IO(pread64, "read", (int fd, void *data, size_t len, off_t at), (fd, data, cut(len), at))
WRAP_IO(pwrite64, "write", (int fd, const void *data, size_t len, off_t at),
        (fd, data, cut(len), at))

/* Only the first part is moved when a transfer is cut short. */
#define FIRST_PART(parts, count)                                                                   \
    (cut(parts->iov_len) == parts->iov_len                                                         \
         ? parts                                                                                   \
         : &(struct iovec){parts->iov_base, cut(parts->iov_len)}),                                 \
        (cut(parts->iov_len) == parts->iov_len ? count : 1)
WRAP_IO(preadv64, "read", (int fd, const struct iovec *parts, int count, off_t at),
        (fd, FIRST_PART(parts, count), at))
WRAP_IO(preadv64v2, "read", (int fd, const struct iovec *parts, int count, off_t at, int flags),
        (fd, FIRST_PART(parts, count), at, flags))
WRAP_IO(pwritev64, "write", (int fd, const struct iovec *parts, int count, off_t at),
        (fd, FIRST_PART(parts, count), at))
WRAP_IO(read, "read", (int fd, void *data, size_t len), (fd, data, cut(len)))

/* The messages have to get out. */
ssize_t __wrap_write(int fd, const void *data, size_t len)
{
    if (fd == STDERR_FILENO)
        return __real_write(fd, data, len);
    return strikes("write", EIO) ? -1 : __real_write(fd, data, cut(len));
}

/* Linux releases the descriptor even when close fails. */
int __real_close(int fd);
int __wrap_close(int fd)
{
    int result = __real_close(fd);
    return strikes("close", EIO) ? -1 : result;
}

/* A request to the kernel cannot be made to fail with EIO, but a bad descriptor fails it. */
static void spoil_requests(struct io_uring *ring)
{
    for (unsigned at = ring->sq.sqe_head; at != ring->sq.sqe_tail; at++) {
        struct io_uring_sqe *sqe = &ring->sq.sqes[at & ring->sq.ring_mask];
        bool reads = sqe->opcode == IORING_OP_READ || sqe->opcode == IORING_OP_READV;
        if (!reads && sqe->opcode != IORING_OP_WRITE)
            continue;
        if (strikes(reads ? "read" : "write", EBADF))
            sqe->fd = -1;
        if (sqe->opcode != IORING_OP_READV)
            sqe->len = (unsigned)cut(sqe->len);
    }
}

int __real_io_uring_submit_and_wait(struct io_uring *ring, unsigned count);
int __wrap_io_uring_submit_and_wait(struct io_uring *ring, unsigned count)
{
    spoil_requests(ring);
    return __real_io_uring_submit_and_wait(ring, count);
}

int __real_io_uring_submit_and_get_events(struct io_uring *ring);
int __wrap_io_uring_submit_and_get_events(struct io_uring *ring)
{
    spoil_requests(ring);
    return __real_io_uring_submit_and_get_events(ring);
}

/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,bugprone-macro-parentheses) */
