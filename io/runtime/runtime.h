/* The threads that do a job's work. Any number of jobs may share one runtime.
 *
 * CPU workers each own an engine for reads and writes, and must not block. The pool is for
 * blocking calls; it grows while its tasks wait for storage rather than compute. Threads start
 * when they are first needed. */
#pragma once

#include <sys/uio.h>

#include "io/runtime/task.h"

enum rt_engine_kind { RT_ENGINE_AUTO, RT_ENGINE_URING, RT_ENGINE_THREADS };
enum rt_direct { RT_DIRECT_AUTO, RT_DIRECT_ON, RT_DIRECT_OFF };

/* Zero means automatic in every field. */
struct rt_engine_options {
    enum rt_engine_kind kind;
    unsigned threads;     /* CPU workers */
    unsigned queue_depth; /* the most requests in flight, and the most threads in the pool */
    uint64_t ring_size;
    enum rt_direct direct;
};

#define RT_THREADS_MAX 1024
#define RT_QUEUE_DEPTH_MAX 4096
#define RT_FDS_PER_WORKER 2
/* With fewer free descriptors, none is spent on speed. */
#define RT_FDS_SCARCE 20
#define RT_SLOT_SIZE RT_MIB
#define RT_RING_SIZE_MIN (2 * RT_SLOT_SIZE)
#define RT_RING_SIZE_DEFAULT (32 * RT_MIB)
#define RT_RING_SIZE_MAX (1024 * RT_GIB)

enum rt_io_op { RT_IO_READ, RT_IO_WRITE };

struct rt_request {
    enum rt_io_op op;
    int fd;
    bool direct; /* whether `fd` has O_DIRECT */
    char *data;
    size_t len;
    /* A read may stop once it has this much; the rest of `len` is only there for alignment.
     * Zero means all of `len`. */
    size_t need;
    uint64_t offset;
    /* Optional room for bytes after `len` that are read only to end on a disk block. */
    struct iovec spill;
    /* Called on the worker that submitted it. Short transfers have been resumed, so `moved` falls
     * short only at the end of a file or with `error`, a negative errno. */
    void (*complete)(struct rt_request *request, struct rt_worker *worker);
    size_t moved;
    int error;

    struct rt_task task; /* the engine's */
    struct rt_engine *engine;
    struct rt_request *batched;
    struct iovec parts[2];
    ssize_t result;
};

struct rt_runtime;

/* Fails if io_uring was demanded and is forbidden. */
int rt_runtime_start(struct rt_runtime **out, const struct rt_engine_options *options);
/* Every task must have ended. Accepts NULL. */
void rt_runtime_stop(struct rt_runtime *runtime);
/* The options with `kind`, `threads` and `queue_depth` resolved, and cut to the process's limits.
 * The kind is RT_ENGINE_URING if workers may start rings. */
const struct rt_engine_options *rt_runtime_options(const struct rt_runtime *runtime);
/* The most memory that the process may use, or RT_NO_LIMIT. */
uint64_t rt_runtime_memory_limit(const struct rt_runtime *runtime);
/* As much of `wanted` as the memory limit leaves to a ring whose size the user has not chosen. */
uint64_t rt_runtime_fit_ring(const struct rt_runtime *runtime, uint64_t wanted);
/* "uring" or "threads": the engine that a worker with enough to do has. */
const char *rt_runtime_engine(struct rt_runtime *runtime);
/* The most pool threads that were allowed to run at once. */
unsigned rt_runtime_pool_peak(struct rt_runtime *runtime);

/* None of these can fail, and any thread may call them. A task ends by sending itself to a
 * mailbox, or by posting itself again. */
void rt_post_blocking(struct rt_runtime *runtime, struct rt_task *task);
/* Ahead of the other blocking tasks: for work that others wait for, or that frees resources. */
void rt_post_urgent(struct rt_runtime *runtime, struct rt_task *task);
/* For a short task that submits requests. */
void rt_post_io(struct rt_runtime *runtime, struct rt_task *task);
/* For a long computation. It runs when the worker has no I/O to start. */
void rt_post_compute(struct rt_runtime *runtime, struct rt_task *task);
/* For a caller that has waited a while in vain: lets more blocking tasks run. */
void rt_runtime_nudge(struct rt_runtime *runtime);

/* These are for code that runs on `worker`. */
void rt_worker_submit(struct rt_worker *worker, struct rt_request *request);
/* Below the runtime's `threads`: an index for per-worker state such as a zstd context. */
unsigned rt_worker_index(const struct rt_worker *worker);

/* False in a build without liburing, where the threads engine does all the work. */
bool rt_uring_is_built(void);
