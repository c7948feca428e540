/* The io_uring engine: one ring for each worker. */
#include <errno.h>
#include <liburing.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "io/base/compat.h"
#include "io/runtime/engine.h"

/* liburing 2.1 has no names for these, but passes them on. */
#ifndef IORING_SETUP_SUBMIT_ALL
#define IORING_SETUP_SUBMIT_ALL (1U << 7)
#define IORING_SETUP_COOP_TASKRUN (1U << 8)
#endif
#ifndef IORING_SETUP_DEFER_TASKRUN
#define IORING_SETUP_SINGLE_ISSUER (1U << 12)
#define IORING_SETUP_DEFER_TASKRUN (1U << 13)
#endif

#define QUIET_FLAGS (IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN)

struct uring {
    struct rt_engine engine;
    struct io_uring ring;
    int wake_fd;
    bool wake_armed;
    unsigned in_flight;
};

static void enqueue(struct rt_engine *engine, struct rt_request *request)
{
    struct uring *self = RT_OWNER(engine, struct uring, engine);
    struct io_uring_sqe *sqe = io_uring_get_sqe(&self->ring);
    uint64_t offset = request->offset + request->moved;
    const struct iovec *parts = request->parts;
    if (rt_request_parts(request) == 2)
        io_uring_prep_readv(sqe, request->fd, parts, 2, offset);
    else
        io_uring_prep_rw(request->op == RT_IO_READ ? IORING_OP_READ : IORING_OP_WRITE, sqe,
                         request->fd, parts->iov_base, (unsigned)parts->iov_len, offset);
    io_uring_sqe_set_data(sqe, request);
    self->in_flight++;
}

static void arm_wake(struct uring *self)
{
    struct io_uring_sqe *sqe = io_uring_get_sqe(&self->ring);
    io_uring_prep_poll_add(sqe, self->wake_fd, POLLIN);
    io_uring_sqe_set_data(sqe, NULL);
    self->wake_armed = true;
}

static void reap(struct uring *self, struct rt_task_queue *done)
{
    struct io_uring_cqe *cqe;
    unsigned head, count = 0;
    io_uring_for_each_cqe(&self->ring, head, cqe)
    {
        struct rt_request *request = io_uring_cqe_get_data(cqe);
        count++;
        if (request) {
            request->result = cqe->res;
            rt_task_push(done, &request->task);
            self->in_flight--;
        } else {
            eventfd_t ignored;
            eventfd_read(self->wake_fd, &ignored);
            self->wake_armed = false;
        }
    }
    io_uring_cq_advance(&self->ring, count);
}

/* A quiet ring posts completions only when it is asked for them. */
static int submit_and_get_events(struct io_uring *ring)
{
#ifdef RINGTAR_HAVE_URING_GET_EVENTS
    return io_uring_submit_and_get_events(ring);
#else
    int result = io_uring_submit(ring);
    if (syscall(RT_SYS_IO_URING_ENTER, ring->ring_fd, 0, 0, IORING_ENTER_GETEVENTS, NULL, 0L) < 0)
        return -errno;
    return result;
#endif
}

static void turn(struct rt_engine *engine, struct rt_task_queue *done, bool wait)
{
    struct uring *self = RT_OWNER(engine, struct uring, engine);
    if (!wait && !self->in_flight)
        return;
    if (wait && !self->wake_armed)
        arm_wake(self);
    int result =
        wait ? io_uring_submit_and_wait(&self->ring, 1) : submit_and_get_events(&self->ring);
    /* The kernel is short of memory. What it did not take stays queued for the next turn. */
    if (result < 0 && result != -EINTR)
        usleep(1000);
    reap(self, done);
}

static void wake(struct rt_engine *engine)
{
    eventfd_write(RT_OWNER(engine, struct uring, engine)->wake_fd, 1);
}

static void stop(struct rt_engine *engine)
{
    struct uring *self = RT_OWNER(engine, struct uring, engine);
    io_uring_queue_exit(&self->ring);
    close(self->wake_fd);
    free(self);
}

static int open_ring(struct io_uring *ring, unsigned entries)
{
    /* Newest first: each spares the worker interruptions, and an older kernel refuses it. */
    static const unsigned flags[] = {QUIET_FLAGS | IORING_SETUP_SUBMIT_ALL,
                                     IORING_SETUP_COOP_TASKRUN | IORING_SETUP_SUBMIT_ALL, 0};
    int result = -EINVAL;
    for (size_t i = 0; i < RT_COUNT(flags) && result == -EINVAL; i++)
        result = io_uring_queue_init(entries, ring, flags[i]);
    return result;
}

struct rt_engine *rt_uring_start(unsigned depth)
{
    static const struct rt_engine_ops ops = {enqueue, turn, wake, stop};
    struct uring *self = calloc(1, sizeof *self);
    if (!self)
        return NULL;
    self->engine.ops = &ops;
    self->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (self->wake_fd < 0 || open_ring(&self->ring, depth + 1) < 0) {
        if (self->wake_fd >= 0)
            close(self->wake_fd);
        free(self);
        return NULL;
    }
    /* Filesystems that cannot read asynchronously use kernel workers, by default four a CPU. */
    unsigned workers[2] = {depth, depth};
    io_uring_register_iowq_max_workers(&self->ring, workers);
    return &self->engine;
}

bool rt_uring_is_built(void)
{
    return true;
}

int rt_uring_probe(bool quiet)
{
    struct io_uring ring;
    int result = io_uring_queue_init(1, &ring, quiet ? QUIET_FLAGS : 0);
    if (result < 0)
        return result;
    /* Before Linux 5.12, kernel workers lacked the credentials and limits of their process. */
    if (ring.features & IORING_FEAT_NATIVE_WORKERS) {
        /* A seccomp filter may allow the set-up and forbid the use. */
        io_uring_prep_nop(io_uring_get_sqe(&ring));
        result = io_uring_submit(&ring);
    } else {
        result = -ENOSYS;
    }
    io_uring_queue_exit(&ring);
    return result < 0 ? result : 0;
}
