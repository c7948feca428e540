/* The threads engine: plain reads and writes on the blocking pool. */
#include <errno.h>
#include <stdlib.h>
#include <sys/uio.h>
#include <unistd.h>

#include "io/engine.h"

struct threads {
    struct rt_engine engine;
    struct rt_pool *pool;
    struct rt_task_queue immediate; /* the worker's own */
    pthread_mutex_t lock;           /* guards the rest */
    pthread_cond_t changed;
    struct rt_task_queue finished;
    bool woken;
};

static void transfer(struct rt_task *task, struct rt_worker *unused)
{
    (void)unused;
    struct rt_request *request = RT_OWNER(task, struct rt_request, task);
    struct threads *self = RT_OWNER(request->engine, struct threads, engine);
    int count = rt_request_parts(request);
    off_t offset = (off_t)(request->offset + request->moved);
    ssize_t moved = request->op == RT_IO_READ ? preadv(request->fd, request->parts, count, offset)
                                              : pwritev(request->fd, request->parts, 1, offset);
    request->result = moved < 0 ? -errno : moved;

    pthread_mutex_lock(&self->lock);
    rt_task_push(&self->finished, task);
    pthread_cond_signal(&self->changed);
    pthread_mutex_unlock(&self->lock);
}

/* Cached data is not worth two thread switches. For the rest, this starts the read-ahead. */
static bool read_cached(struct rt_request *request)
{
    if (request->op != RT_IO_READ || request->direct)
        return false;
    struct iovec part = {request->data + request->moved, request->len - request->moved};
    request->result =
        preadv2(request->fd, &part, 1, (off_t)(request->offset + request->moved), RWF_NOWAIT);
    return request->result > 0;
}

static void enqueue(struct rt_engine *engine, struct rt_request *request)
{
    struct threads *self = RT_OWNER(engine, struct threads, engine);
    if (read_cached(request)) {
        rt_task_push(&self->immediate, &request->task);
        return;
    }
    request->engine = engine;
    request->task.run = transfer;
    rt_pool_post(self->pool, &request->task, true);
}

static void turn(struct rt_engine *engine, struct rt_task_queue *done, bool wait)
{
    struct threads *self = RT_OWNER(engine, struct threads, engine);
    for (struct rt_task *task; (task = rt_task_pop(&self->immediate));)
        rt_task_push(done, task);
    pthread_mutex_lock(&self->lock);
    if (wait && !done->head) {
        while (!self->finished.head && !self->woken)
            pthread_cond_wait(&self->changed, &self->lock);
        self->woken = false;
    }
    for (struct rt_task *task; (task = rt_task_pop(&self->finished));)
        rt_task_push(done, task);
    pthread_mutex_unlock(&self->lock);
}

static void wake(struct rt_engine *engine)
{
    struct threads *self = RT_OWNER(engine, struct threads, engine);
    pthread_mutex_lock(&self->lock);
    self->woken = true;
    pthread_mutex_unlock(&self->lock);
    pthread_cond_signal(&self->changed);
}

static void stop(struct rt_engine *engine)
{
    struct threads *self = RT_OWNER(engine, struct threads, engine);
    pthread_cond_destroy(&self->changed);
    pthread_mutex_destroy(&self->lock);
    free(self);
}

struct rt_engine *rt_threads_start(struct rt_pool *pool)
{
    static const struct rt_engine_ops ops = {enqueue, turn, wake, stop};
    struct threads *self = calloc(1, sizeof *self);
    if (!self)
        return NULL;
    self->engine.ops = &ops;
    self->pool = pool;
    pthread_mutex_init(&self->lock, NULL);
    pthread_cond_init(&self->changed, NULL);
    return &self->engine;
}
