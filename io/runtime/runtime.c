#include "io/runtime/runtime.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "io/base/machine.h"
#include "io/base/thread.h"
#include "io/fs/direct.h"
#include "io/runtime/engine.h"

#define DEPTH_DEFAULT 256
#define FD_TABLE_SIZE 4096
/* Tasks that a job starts later and cannot do without: the monitor, a thread for a stream, and a
 * compressor with its own threads. Workers and the pool must not take their places. */
#define TASKS_RESERVED 12
/* A job may have four rings, and the rest of the memory is for stacks, contexts and tables. */
#define RING_SHARE 8
#define STACK_SHARE 8
/* Unless io_uring was demanded, a worker does without it for this many requests, or until the
 * first direct read. A ring costs more than it saves on so few. */
#define RING_WORTHWHILE 64

struct rt_worker {
    struct rt_runtime *runtime;
    pthread_t thread;
    unsigned index;
    /* Set by the worker under the runtime's lock. Others use it only to wake it. */
    struct rt_engine *engine;
    struct rt_engine *fallback; /* made beforehand, so that a started worker cannot fail */
    bool idle;                  /* under the runtime's lock */

    struct rt_task_queue backlog; /* the rest is the worker's own */
    unsigned in_flight;
    unsigned until_ring; /* requests before it tries to start a ring; 0: it never will */
    bool switching;      /* it moves to the other engine once nothing is in flight */
};

struct rt_runtime {
    struct rt_engine_options options;
    struct rt_pool *pool;
    struct rt_aio aio;
    unsigned depth; /* of each worker */
    uint64_t memory_limit;
    bool unprobed; /* `kind` says io_uring, and nobody has asked the kernel */

    pthread_mutex_t lock; /* guards the rest; taken before an engine's lock */
    struct rt_task_queue io, compute;
    unsigned started, startable;
    bool stopping;
    struct rt_worker workers[];
};

void rt_worker_submit(struct rt_worker *worker, struct rt_request *request)
{
    request->moved = 0;
    request->error = 0;
    rt_task_push(&worker->backlog, &request->task);
    if (worker->until_ring &&
        (!--worker->until_ring || (request->direct && request->op == RT_IO_READ))) {
        worker->until_ring = 0;
        worker->switching = true;
    }
}

unsigned rt_worker_index(const struct rt_worker *worker)
{
    return worker->index;
}

/* Books one transfer, and says whether the request needs another. */
static bool falls_short(struct rt_request *request)
{
    if (request->result == -EINTR)
        return true;
    if (request->result <= 0) {
        bool stuck = !request->result && request->op == RT_IO_WRITE && request->len;
        request->error = stuck ? -ENOSPC : (int)request->result;
        return false;
    }
    request->moved += (size_t)request->result;
    /* A direct read ends off a sector only at the end of the file, and could not go on. */
    if (request->direct && request->op == RT_IO_READ && request->moved % RT_SECTOR)
        return false;
    return request->moved < (request->need ? request->need : request->len);
}

/* Probes take turns, since their rings can get one address, which ThreadSanitizer calls a race. */
static bool has_uring(struct rt_runtime *runtime)
{
    if (runtime->options.kind != RT_ENGINE_URING || !runtime->unprobed)
        return runtime->options.kind == RT_ENGINE_URING;
    pthread_mutex_lock(&runtime->lock);
    /* FUSE takes each interruption for a signal, and asks its server to give the request up. */
    bool works = rt_uring_probe(true) == 0;
    pthread_mutex_unlock(&runtime->lock);
    return works;
}

/* A ring must be made by the thread that uses it. It can fail for want of lockable memory. */
static void switch_engine(struct rt_worker *worker)
{
    struct rt_runtime *runtime = worker->runtime;
    struct rt_engine *old = worker->engine;
    struct rt_engine *ring =
        old == worker->fallback && has_uring(runtime) ? rt_uring_start(runtime->depth) : NULL;
    pthread_mutex_lock(&runtime->lock);
    worker->engine = ring ? ring : worker->fallback;
    /* A call to wake it may have gone to the old engine. */
    worker->engine->ops->wake(worker->engine);
    pthread_mutex_unlock(&runtime->lock);
    worker->switching = false;
    if (old != worker->fallback)
        old->ops->stop(old);
}

/* Returns whether any request moved on. */
static bool turn(struct rt_worker *worker, bool wait)
{
    if (worker->switching && !worker->in_flight)
        switch_engine(worker);
    struct rt_engine *engine = worker->engine;
    unsigned depth = worker->switching ? 0 : worker->runtime->depth;
    for (; worker->backlog.head && worker->in_flight < depth; worker->in_flight++)
        engine->ops->enqueue(engine,
                             RT_OWNER(rt_task_pop(&worker->backlog), struct rt_request, task));
    struct rt_task_queue done = {0};
    engine->ops->turn(engine, &done, wait);
    bool moved = done.head;
    for (struct rt_task *task; (task = rt_task_pop(&done));) {
        struct rt_request *request = RT_OWNER(task, struct rt_request, task);
        worker->in_flight--;
        /* We cancel no request. io_uring does, when it cannot start a kernel thread for it. */
        bool refused = request->result == -ECANCELED && engine != worker->fallback;
        worker->switching |= refused;
        if (refused || falls_short(request))
            rt_task_push(&worker->backlog, task);
        else
            request->complete(request, worker);
    }
    return moved;
}

/* Returns a task to run, or NULL with the worker marked idle. */
static struct rt_task *take_task(struct rt_worker *worker, bool *stopping)
{
    struct rt_runtime *runtime = worker->runtime;
    pthread_mutex_lock(&runtime->lock);
    struct rt_task *task = worker->backlog.head ? NULL : rt_task_pop(&runtime->io);
    if (!task)
        task = rt_task_pop(&runtime->compute);
    worker->idle = !task && !worker->backlog.head;
    *stopping = runtime->stopping;
    pthread_mutex_unlock(&runtime->lock);
    return task;
}

static void *work(void *arg)
{
    rt_thread_name("rt-worker");
    struct rt_worker *worker = arg;
    for (bool stopping = false; !stopping;) {
        while (turn(worker, false) && worker->backlog.head)
            ;
        struct rt_task *task = take_task(worker, &stopping);
        if (task) {
            task->worker = worker;
            task->run(task);
        } else if (!stopping) {
            turn(worker, true);
        }
    }
    if (worker->engine != worker->fallback)
        worker->engine->ops->stop(worker->engine);
    return NULL;
}

static int add_worker(struct rt_runtime *runtime)
{
    struct rt_worker *worker = &runtime->workers[runtime->started];
    *worker = (struct rt_worker){.runtime = runtime, .index = runtime->started};
    if (runtime->options.kind == RT_ENGINE_URING)
        worker->until_ring = runtime->unprobed ? RING_WORTHWHILE : 1;
    worker->engine = worker->fallback = rt_threads_start(runtime->pool, &runtime->aio);
    int result = worker->fallback ? rt_thread_start(&worker->thread, work, worker) : -ENOMEM;
    if (result == 0) {
        runtime->started++;
        return 0;
    }
    if (worker->fallback)
        worker->fallback->ops->stop(worker->fallback);
    runtime->startable = runtime->started;
    return result;
}

static bool wake(struct rt_worker *worker)
{
    if (!worker->idle)
        return false;
    worker->idle = false;
    worker->engine->ops->wake(worker->engine);
    return true;
}

static void post(struct rt_runtime *runtime, struct rt_task_queue *queue, struct rt_task *task)
{
    pthread_mutex_lock(&runtime->lock);
    rt_task_push(queue, task);
    bool woken = false;
    for (unsigned i = 0; i < runtime->started && !woken; i++)
        woken = wake(&runtime->workers[i]);
    if (!woken && runtime->started < runtime->startable)
        add_worker(runtime);
    pthread_mutex_unlock(&runtime->lock);
}

void rt_post_io(struct rt_runtime *runtime, struct rt_task *task)
{
    post(runtime, &runtime->io, task);
}

void rt_post_compute(struct rt_runtime *runtime, struct rt_task *task)
{
    post(runtime, &runtime->compute, task);
}

void rt_post_blocking(struct rt_runtime *runtime, struct rt_task *task)
{
    rt_pool_post(runtime->pool, task, false);
}

void rt_post_urgent(struct rt_runtime *runtime, struct rt_task *task)
{
    rt_pool_post(runtime->pool, task, true);
}

void rt_runtime_nudge(struct rt_runtime *runtime)
{
    rt_pool_nudge(runtime->pool);
}

/* Once a process has threads, each doubling of its descriptor table waits for an RCU grace
 * period, with every open stalled. Before, it is free. */
static void grow_fd_table(unsigned available)
{
    int root = open("/", O_PATH | O_CLOEXEC);
    if (root < 0)
        return;
    int high = fcntl(root, F_DUPFD_CLOEXEC, (int)rt_min(available, FD_TABLE_SIZE - 1));
    if (high >= 0)
        close(high);
    close(root);
}

static uint64_t ring_within(uint64_t bytes)
{
    return rt_max(rt_round_down(bytes, RT_SLOT_SIZE), RT_RING_SIZE_MIN);
}

/* Cuts the workers to the limits on tasks and address space, and returns the most threads for the
 * pool. io_uring's kernel threads count as tasks too, and cannot be held to a number. */
static unsigned fit_threads(struct rt_engine_options *options, const struct rt_allowance *allowance)
{
    unsigned wanted = options->threads + 2 * options->queue_depth + TASKS_RESERVED;
    unsigned tasks = rt_tasks_available(allowance, wanted);
    if (tasks < wanted && options->kind == RT_ENGINE_AUTO)
        options->kind = RT_ENGINE_THREADS;
    uint64_t stacks = rt_address_limit() / STACK_SHARE / RT_STACK_SIZE;
    uint64_t room = rt_max(rt_min(tasks - rt_min(tasks, TASKS_RESERVED), stacks), 2);
    if (room < options->threads + options->queue_depth)
        options->threads = (unsigned)rt_min(options->threads, room / 2);
    return (unsigned)rt_min(options->queue_depth, room - options->threads);
}

/* Returns the most threads for the pool, or a negative errno. The kind stays automatic if the
 * choice can wait. */
static int resolve(struct rt_engine_options *options, const struct rt_allowance *allowance,
                   unsigned fds)
{
    unsigned cpus = allowance->cpus;
    if (options->threads > RT_THREADS_MAX || options->queue_depth > RT_QUEUE_DEPTH_MAX)
        return -EINVAL;
    if (!options->threads)
        options->threads = (unsigned)rt_min(cpus, RT_THREADS_MAX);
    if (!options->queue_depth)
        options->queue_depth = (unsigned)rt_clamp(16ULL * cpus, DEPTH_DEFAULT, 1024);
    options->ring_size = rt_min(options->ring_size, ring_within(allowance->memory / 2));
    unsigned pool_threads = fit_threads(options, allowance);
    if (fds < RT_FDS_SCARCE && options->kind == RT_ENGINE_AUTO)
        options->kind = RT_ENGINE_THREADS;
    if (fds < RT_FDS_SCARCE && options->direct == RT_DIRECT_AUTO)
        options->direct = RT_DIRECT_OFF;
    /* Rings must leave most descriptors to the files. */
    unsigned rings = (unsigned)rt_clamp(fds / (8 * RT_FDS_PER_WORKER), 1, options->threads);
    if (options->kind == RT_ENGINE_URING ||
        (options->kind == RT_ENGINE_AUTO && rings < options->threads)) {
        int result = rt_uring_probe(options->kind == RT_ENGINE_AUTO);
        if (result < 0 && options->kind == RT_ENGINE_URING)
            return result;
        options->kind = result < 0 ? RT_ENGINE_THREADS : RT_ENGINE_URING;
    }
    if (options->kind == RT_ENGINE_URING)
        options->threads = rings;
    return (int)pool_threads;
}

int rt_runtime_start(struct rt_runtime **out, const struct rt_engine_options *options)
{
    struct rt_engine_options resolved = *options;
    struct rt_allowance allowance = rt_allowance();
    unsigned fds = rt_fds_available();
    grow_fd_table(fds);
    int pool_threads = resolve(&resolved, &allowance, fds);
    if (pool_threads < 0)
        return pool_threads;
    struct rt_runtime *runtime =
        calloc(1, sizeof *runtime + resolved.threads * sizeof(struct rt_worker));
    if (!runtime)
        return -ENOMEM;
    runtime->options = resolved;
    if ((runtime->unprobed = resolved.kind == RT_ENGINE_AUTO))
        runtime->options.kind = RT_ENGINE_URING;
    runtime->memory_limit = allowance.memory;
    runtime->startable = resolved.threads;
    runtime->depth = (unsigned)rt_max(resolved.queue_depth / rt_max(resolved.threads, 1), 1);
    runtime->aio.depth = runtime->depth * resolved.threads;
    pthread_mutex_init(&runtime->lock, NULL);

    /* With one worker certain, posting cannot fail. */
    int result = rt_pool_start(&runtime->pool, allowance.cpus, (unsigned)pool_threads);
    if (result == 0)
        result = add_worker(runtime);
    if (result < 0)
        rt_runtime_stop(runtime);
    else
        *out = runtime;
    return result;
}

void rt_runtime_stop(struct rt_runtime *runtime)
{
    if (!runtime)
        return;
    pthread_mutex_lock(&runtime->lock);
    runtime->stopping = true;
    for (unsigned i = 0; i < runtime->started; i++)
        wake(&runtime->workers[i]);
    pthread_mutex_unlock(&runtime->lock);
    rt_pool_stop(runtime->pool);
    for (unsigned i = 0; i < runtime->started; i++) {
        struct rt_worker *worker = &runtime->workers[i];
        pthread_join(worker->thread, NULL);
        worker->fallback->ops->stop(worker->fallback);
    }
    rt_aio_stop(&runtime->aio);
    pthread_mutex_destroy(&runtime->lock);
    free(runtime);
}

const struct rt_engine_options *rt_runtime_options(const struct rt_runtime *runtime)
{
    return &runtime->options;
}

uint64_t rt_runtime_memory_limit(const struct rt_runtime *runtime)
{
    return runtime->memory_limit;
}

uint64_t rt_runtime_fit_ring(const struct rt_runtime *runtime, uint64_t wanted)
{
    return rt_min(wanted, ring_within(runtime->memory_limit / RING_SHARE));
}

const char *rt_runtime_engine(struct rt_runtime *runtime)
{
    return has_uring(runtime) ? "uring" : "threads";
}

unsigned rt_runtime_pool_peak(struct rt_runtime *runtime)
{
    return rt_pool_peak(runtime->pool);
}
