/* Faults in what goes to the kernel through io_uring, io_submit and syscall(). */
#include <errno.h>
#include <liburing.h>
#include <linux/aio_abi.h>
#include <sys/syscall.h>

#include "io/base/compat.h"
#include "tests/faults/inject.h"

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,performance-no-int-to-ptr)
 */

/* Returns how many parts are left. */
static unsigned cut_parts(uint64_t address, unsigned count)
{
    struct iovec *parts = (struct iovec *)(uintptr_t)address;
    size_t whole = parts->iov_len;
    parts->iov_len = cut(whole);
    return parts->iov_len == whole ? count : 1;
}

/* A request to the kernel cannot be made to fail with EIO, but a bad descriptor fails it. */
static void spoil_requests(struct io_uring *ring)
{
    for (unsigned at = ring->sq.sqe_head; at != ring->sq.sqe_tail; at++) {
        struct io_uring_sqe *sqe = &ring->sq.sqes[at & ring->sq.ring_mask];
        bool reads = sqe->opcode == IORING_OP_READ || sqe->opcode == IORING_OP_READV;
        if (!reads && sqe->opcode != IORING_OP_WRITE)
            continue;
        if (!reads)
            set_written(sqe->fd, true);
        if (strikes(reads ? "read" : "write", "io_uring", EBADF, false))
            sqe->fd = -1;
        sqe->len = sqe->opcode == IORING_OP_READV ? cut_parts(sqe->addr, sqe->len)
                                                  : (unsigned)cut(sqe->len);
    }
}

/* Gives the completions of those requests the error that was chosen. */
static int rewrite_completions(struct io_uring *ring, int result)
{
    struct io_uring_cqe *cqe;
    unsigned head;
    io_uring_for_each_cqe(ring, head, cqe)
    {
        if (cqe->res == -EBADF)
            cqe->res = -error_for(EBADF);
    }
    return result;
}

WRAPPER(int, io_uring_queue_init, (unsigned entries, struct io_uring *ring, unsigned flags))
{
    return strikes("open", "io_uring_queue_init", ENOMEM, false)
               ? -ENOMEM
               : __real_io_uring_queue_init(entries, ring, flags);
}

WRAPPER(int, io_uring_submit_and_wait, (struct io_uring * ring, unsigned count))
{
    spoil_requests(ring);
    return rewrite_completions(ring, __real_io_uring_submit_and_wait(ring, count));
}

WRAPPER(int, io_uring_submit_and_get_events, (struct io_uring * ring))
{
    spoil_requests(ring);
    return rewrite_completions(ring, __real_io_uring_submit_and_get_events(ring));
}

/* Only a job of over a thousand files reads in batches, so they have a kind to themselves. */
static bool refuses(long number)
{
    return (number == RT_SYS_OPENAT2 && strikes("open", "openat2", EIO, false)) ||
           (number == SYS_io_setup && strikes("batch", "io_setup", EAGAIN, false)) ||
           (number == SYS_io_submit && strikes("batch", "io_submit", EAGAIN, false));
}

WRAPPER(long, syscall, (long number, long a, long b, long c, long d, long e))
{
    if (refuses(number))
        return -1;
    for (long i = 0; number == SYS_io_submit && i < b; i++) {
        struct iocb *block = ((struct iocb **)c)[i];
        block->aio_nbytes = cut_parts(block->aio_buf, (unsigned)block->aio_nbytes);
    }
    long result = __real_syscall(number, a, b, c, d, e);
    for (long i = 0; number == SYS_io_getevents && i < result; i++)
        if (strikes("batch", "io_getevents", EIO, true))
            ((struct io_event *)d)[i].res = -EIO;
    return result;
}

/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,performance-no-int-to-ptr) */
