#include "io/task.h"

void rt_task_push(struct rt_task_queue *queue, struct rt_task *task)
{
    task->next = NULL;
    if (queue->head)
        queue->tail->next = task;
    else
        queue->head = task;
    queue->tail = task;
    queue->len++;
}

struct rt_task *rt_task_pop(struct rt_task_queue *queue)
{
    struct rt_task *task = queue->head;
    if (task) {
        queue->head = task->next;
        queue->len--;
    }
    return task;
}

void rt_mailbox_init(struct rt_mailbox *box)
{
    *box = (struct rt_mailbox){0};
    pthread_mutex_init(&box->lock, NULL);
    pthread_condattr_t attr;
    pthread_condattr_init(&attr);
    pthread_condattr_setclock(&attr, CLOCK_MONOTONIC);
    pthread_cond_init(&box->arrived, &attr);
    pthread_condattr_destroy(&attr);
}

void rt_mailbox_destroy(struct rt_mailbox *box)
{
    pthread_cond_destroy(&box->arrived);
    pthread_mutex_destroy(&box->lock);
}

void rt_mailbox_send(struct rt_mailbox *box, struct rt_task *task)
{
    /* Signal under the lock: once the task is visible, the mailbox may be destroyed. */
    pthread_mutex_lock(&box->lock);
    rt_task_push(&box->queue, task);
    if (box->queue.len == 1)
        pthread_cond_signal(&box->arrived);
    pthread_mutex_unlock(&box->lock);
}

size_t rt_mailbox_wait(struct rt_mailbox *box, uint64_t timeout_ns)
{
    pthread_mutex_lock(&box->lock);
    if (!box->queue.head && timeout_ns) {
        uint64_t end = rt_now() + timeout_ns;
        struct timespec deadline = {(time_t)(end / RT_SECOND), (long)(end % RT_SECOND)};
        while (!box->queue.head && !pthread_cond_timedwait(&box->arrived, &box->lock, &deadline))
            ;
    }
    struct rt_task_queue arrived = box->queue;
    box->queue = (struct rt_task_queue){0};
    pthread_mutex_unlock(&box->lock);

    size_t count = arrived.len;
    for (struct rt_task *task; (task = rt_task_pop(&arrived));)
        task->done(task);
    return count;
}
