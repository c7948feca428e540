#include "core/restore/queue.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

#include "core/restore/pace.h"
#include "io/base/compat.h"

#define PENDING_BYTES_MAX (16 * RT_MIB)
/* Creating a file holds its directory's lock, so more tasks than this would only queue on it. */
#define TASKS_PER_DIR 16
#define POLL_INTERVAL 16

struct rt_queue {
    struct rt_restore_context *context;
    struct rt_pace pace;
    struct rt_map busy; /* a dirent's hash, to the last op that uses it */
    struct rt_dir *ready_head, *ready_tail;
    size_t ops, pending_bytes;
    unsigned running, other_tasks, submitted;
};

struct rt_queue *rt_queue_new(struct rt_restore_context *context, unsigned tasks_max)
{
    struct rt_queue *queue = calloc(1, sizeof *queue);
    if (queue) {
        queue->context = context;
        rt_pace_init(&queue->pace, context->job, tasks_max);
    }
    return queue;
}

void rt_queue_free(struct rt_queue *queue)
{
    if (queue)
        rt_map_free(&queue->busy);
    free(queue);
}

static const char *copy_leaf(char **room, const char *leaf)
{
    const char *copy = *room;
    *room = stpcpy(*room, leaf) + 1;
    return copy;
}

struct rt_op *rt_op_new(struct rt_queue *queue, const struct rt_entry *entry,
                        const struct rt_dirent *dirent, const struct rt_dirent *target)
{
    size_t entry_room = rt_entry_room(entry);
    size_t cost = sizeof(struct rt_op) + entry_room + strlen(dirent->leaf) + 1 +
                  (target ? strlen(target->leaf) + 1 : 0);
    struct rt_op *op = malloc(cost);
    if (!op) {
        rt_job_no_memory(queue->context->job);
        return NULL;
    }
    *op =
        (struct rt_op){.context = queue->context, .queue = queue, .dirent = *dirent, .cost = cost};
    rt_entry_copy(&op->entry, entry, op->room);
    char *room = (char *)op->room + entry_room;
    op->dirent.leaf = copy_leaf(&room, dirent->leaf);
    if (target)
        op->target = (struct rt_dirent){target->dir, copy_leaf(&room, target->leaf), target->hash};
    return op;
}

void rt_op_free(struct rt_op *op)
{
    for (unsigned i = 0; i < op->slice_count; i++)
        if (op->slices[i].chunk)
            rt_slice_release(&op->slices[i]);
    free(op);
}

static struct rt_batch_dir open_batch_dir(const struct rt_restore_context *context,
                                          const struct rt_dir *dir)
{
    struct rt_batch_dir batch_dir = {rt_dir_open(dir), context->gid};
    struct statx st;
    /* With the setgid bit or the grpid mount option, a directory passes on its group. */
    if (batch_dir.fd >= 0 && context->options->same_owner &&
        (rt_statx(batch_dir.fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_GID, &st) < 0 ||
         st.stx_gid != batch_dir.gid))
        batch_dir.gid = (gid_t)-1;
    return batch_dir;
}

static void run_ops(struct rt_op *first)
{
    struct rt_batch_dir batch_dir = open_batch_dir(first->context, first->dirent.dir);
    struct rt_batch_dir cancelled = {.fd = -ECANCELED};
    for (struct rt_op *op = first; op; op = op->next_in_batch)
        op->run(op, rt_job_stopped(op->context->job) ? &cancelled : &batch_dir);
    rt_dir_close(first->dirent.dir, batch_dir.fd);
}

static void run_batch(struct rt_task *task)
{
    struct rt_op *first = RT_OWNER(task, struct rt_op, task);
    uint64_t start = rt_now();
    run_ops(first);
    first->batch_ns = rt_now() - start;
    rt_mailbox_send(&first->context->job->mailbox, task);
}

static void list_if_ready(struct rt_queue *queue, struct rt_dir *dir)
{
    if (dir->listed || dir->pending ||
        !(dir->subdirs.head || (dir->others.head && dir->running < TASKS_PER_DIR)))
        return;
    dir->listed = true;
    dir->next_ready = NULL;
    *(queue->ready_head ? &queue->ready_tail->next_ready : &queue->ready_head) = dir;
    queue->ready_tail = dir;
}

static void enqueue(struct rt_op *op)
{
    struct rt_dir *dir = op->dirent.dir;
    rt_task_push(op->made ? &dir->subdirs : &dir->others, &op->task);
    list_if_ready(op->queue, dir);
}

static struct rt_op **last_user(const struct rt_queue *queue, const struct rt_dirent *dirent)
{
    return rt_map_get(&queue->busy, &dirent->hash, sizeof dirent->hash);
}

static void mark_free(struct rt_op *op, const struct rt_dirent *dirent, struct rt_op *follower)
{
    struct rt_op **user = last_user(op->queue, dirent);
    if (user && *user == op)
        rt_map_remove(&op->queue->busy, &dirent->hash, sizeof dirent->hash);
    if (follower)
        enqueue(follower);
}

static void complete(struct rt_op *op)
{
    struct rt_queue *queue = op->queue;
    if (op->done && !op->done(op))
        return;
    if (op->made) {
        op->made->error = op->error;
        op->made->pending = false;
        list_if_ready(queue, op->made);
    }
    mark_free(op, &op->dirent, op->followers[0]);
    if (op->target.dir)
        mark_free(op, &op->target, op->followers[1]);
    queue->ops--;
    queue->pending_bytes -= op->cost;
    rt_op_free(op);
}

static void dispatch(struct rt_queue *queue);

static void batch_done(struct rt_task *task)
{
    struct rt_op *op = RT_OWNER(task, struct rt_op, task);
    struct rt_queue *queue = op->queue;
    struct rt_dir *dir = op->dirent.dir;
    uint64_t elapsed = op->batch_ns;
    unsigned count = 0;
    for (struct rt_op *next; op; op = next, count++) {
        next = op->next_in_batch;
        complete(op);
    }
    rt_pace_learn(&queue->pace, count, elapsed);
    queue->running--;
    dir->running--;
    list_if_ready(queue, dir);
    dispatch(queue);
}

static struct rt_op *take_batch(struct rt_task_queue *ops, unsigned count)
{
    struct rt_op *first = NULL, **link = &first;
    uint64_t bytes = 0;
    do {
        struct rt_op *op = RT_OWNER(rt_task_pop(ops), struct rt_op, task);
        bytes += op->entry.stored_size;
        *link = op;
        link = &op->next_in_batch;
    } while (ops->head && --count && bytes < RT_BATCH_BYTES);
    *link = NULL;
    return first;
}

/* Directories take turns, so tasks that run together are in different ones where they can be. A
 * batch is formed only when there is room to post it: a backlog makes long batches, and nothing
 * waits for one to fill. */
static void dispatch(struct rt_queue *queue)
{
    while (queue->ready_head && queue->running < queue->pace.tasks) {
        struct rt_dir *dir = queue->ready_head;
        queue->ready_head = dir->next_ready;
        dir->listed = false;
        bool urgent = dir->subdirs.head;
        struct rt_op *first = take_batch(urgent ? &dir->subdirs : &dir->others, queue->pace.batch);
        first->task = (struct rt_task){.run = run_batch, .done = batch_done};
        queue->running++;
        dir->running++;
        list_if_ready(queue, dir);
        (urgent ? rt_post_urgent : rt_post_blocking)(queue->context->job->runtime, &first->task);
    }
}

static void mark_busy(struct rt_op *op, const struct rt_dirent *dirent)
{
    struct rt_op **user =
        rt_map_put(&op->queue->busy, &dirent->hash, sizeof dirent->hash, sizeof(void *));
    if (user)
        *user = op;
    else
        rt_job_no_memory(op->context->job);
}

void rt_queue_submit(struct rt_op *op)
{
    struct rt_queue *queue = op->queue;
    rt_queue_make_room(queue);
    rt_queue_await(queue, &op->dirent);
    struct rt_op **user = op->target.dir ? last_user(queue, &op->target) : NULL;
    struct rt_op *before = user ? *user : NULL;
    if (op->target.dir && !before)
        rt_queue_await_dir(queue, op->target.dir);
    mark_busy(op, &op->dirent);
    if (op->target.dir)
        mark_busy(op, &op->target);
    queue->ops++;
    queue->pending_bytes += op->cost;
    if (before)
        before->followers[before->dirent.hash != op->target.hash] = op;
    else
        rt_queue_again(op);
    if (++queue->submitted % POLL_INTERVAL == 0)
        rt_mailbox_wait(&queue->context->job->mailbox, 0);
}

void rt_queue_again(struct rt_op *op)
{
    enqueue(op);
    dispatch(op->queue);
}

void rt_queue_run_now(struct rt_op *op)
{
    rt_queue_await(op->queue, &op->dirent);
    rt_queue_await_dir(op->queue, op->dirent.dir);
    run_ops(op);
    if (op->done)
        op->done(op);
}

void rt_queue_await(struct rt_queue *queue, const struct rt_dirent *dirent)
{
    while (last_user(queue, dirent))
        rt_job_wait(queue->context->job, queue->context->stage);
}

int rt_queue_await_dir(struct rt_queue *queue, const struct rt_dir *dir)
{
    while (dir->pending)
        rt_job_wait(queue->context->job, queue->context->stage);
    return dir->error;
}

int rt_queue_open_dir(struct rt_queue *queue, const struct rt_dir *dir)
{
    rt_queue_await_dir(queue, dir);
    return rt_dir_open(dir);
}

void rt_queue_account(struct rt_queue *queue, int tasks, ssize_t bytes)
{
    queue->other_tasks += (unsigned)tasks;
    queue->pending_bytes += (size_t)bytes;
}

void rt_queue_make_room(struct rt_queue *queue)
{
    while (queue->pending_bytes > PENDING_BYTES_MAX && (queue->running || queue->other_tasks))
        rt_job_wait(queue->context->job, queue->context->stage);
}

void rt_queue_drain(struct rt_queue *queue)
{
    while (queue->ops)
        rt_job_wait(queue->context->job, queue->context->stage);
}
