/* -d. Members become checks, batches of checks run on the pool, and the verdicts are shown in
 * archive order. A large file is several checks, one for each slice. */
#include <stdlib.h>
#include <string.h>

#include "core/names/owners.h"
#include "core/names/path.h"
#include "core/restore/pace.h"
#include "core/unpack/compare_check.h"

#define PENDING_BYTES_MAX (16 * RT_MIB)
#define FDS_PER_TASK 3

/* A member with checks that have not been shown yet. */
struct subject {
    struct rt_entry entry;
    struct rt_listed listed;
    struct rt_check common; /* what all its checks share */
    size_t cost;
    unsigned users;
    bool settled; /* more verdicts on its content would add nothing */
    void *room[];
};

struct item {
    struct item *next;
    struct subject *subject;
    struct rt_check check;
    bool done;
    /* The first item of a batch stands for it. */
    struct rt_task task;
    struct comparer *comparer;
    unsigned batch_len;
    uint64_t elapsed_ns;
};

struct comparer {
    struct rt_consumer consumer;
    struct rt_job *job;
    const struct rt_unpack_options *options;
    struct rt_destination destination;
    struct rt_owner_ids owners;
    struct rt_pace pace;
    struct item *head, *tail, *unposted;
    unsigned running;
    size_t pending_bytes;
};

static void release(struct comparer *comparer, struct subject *subject)
{
    if (--subject->users)
        return;
    comparer->pending_bytes -= subject->cost;
    free(subject);
}

static void show_finished(struct comparer *comparer)
{
    for (struct item *item; (item = comparer->head) && item->done;) {
        struct subject *subject = item->subject;
        if (item->check.first && !rt_job_stopped(comparer->job))
            rt_job_member(comparer->job, &subject->listed);
        if (!subject->settled)
            subject->settled = rt_check_report(&item->check, comparer->job);
        comparer->head = item->next;
        comparer->pending_bytes -= sizeof *item;
        release(comparer, subject);
        free(item);
    }
}

static void run_batch(struct rt_task *task)
{
    struct item *first = RT_OWNER(task, struct item, task), *item = first;
    const struct comparer *comparer = first->comparer;
    uint64_t start = rt_now();
    /* The last item's `next` belongs to the job's thread. */
    for (unsigned left = first->batch_len; !rt_job_stopped(comparer->job); item = item->next) {
        rt_check_run(&item->check, &comparer->destination, comparer->options);
        if (!--left)
            break;
    }
    first->elapsed_ns = rt_now() - start;
    rt_mailbox_send(&comparer->job->mailbox, task);
}

static void post_batches(struct comparer *comparer);

static void batch_done(struct rt_task *task)
{
    struct item *item = RT_OWNER(task, struct item, task);
    struct comparer *comparer = item->comparer;
    rt_pace_learn(&comparer->pace, item->batch_len, item->elapsed_ns);
    for (unsigned left = item->batch_len; left; left--, item = item->next) {
        item->done = true;
        if (item->check.slice.len)
            rt_slice_release(&item->check.slice);
    }
    comparer->running--;
    post_batches(comparer);
    show_finished(comparer);
}

static void post_batches(struct comparer *comparer)
{
    while (comparer->unposted && comparer->running < comparer->pace.tasks) {
        struct item *first = comparer->unposted;
        uint64_t bytes = 0;
        do {
            bytes += comparer->unposted->check.slice.len;
            comparer->unposted = comparer->unposted->next;
        } while (++first->batch_len < comparer->pace.batch && bytes < RT_BATCH_BYTES &&
                 comparer->unposted);
        first->comparer = comparer;
        first->task = (struct rt_task){.run = run_batch, .done = batch_done};
        comparer->running++;
        rt_post_blocking(comparer->job->runtime, &first->task);
    }
}

static void add_check(struct comparer *comparer, struct subject *subject, struct rt_check *check)
{
    struct item *item = malloc(sizeof *item);
    if (!item) {
        if (check->slice.len)
            rt_slice_release(&check->slice);
        rt_job_no_memory(comparer->job);
        return;
    }
    *item = (struct item){.subject = subject, .check = *check};
    subject->users++;
    *(comparer->head ? &comparer->tail->next : &comparer->head) = item;
    comparer->tail = item;
    if (!comparer->unposted)
        comparer->unposted = item;
    comparer->pending_bytes += sizeof *item;
    post_batches(comparer);
    while (comparer->head && comparer->pending_bytes > PENDING_BYTES_MAX)
        rt_job_wait(comparer->job, RT_STAGE_RESTORE);
}

/* NULL: the failure has been reported. */
static struct subject *new_subject(struct comparer *comparer, const struct rt_listed *listed)
{
    struct rt_entry local = *listed->entry;
    int error = comparer->options->numeric_owner
                    ? 0
                    : rt_owner_ids_apply(&comparer->owners, local.uname, &local.uid, local.gname,
                                         &local.gid);
    if (error) {
        rt_report(comparer->job, RT_LOST, local.name, error, "Cannot look up its owner");
        return NULL;
    }
    size_t room = rt_entry_room(listed->entry), name_size = strlen(listed->original) + 1;
    size_t len = rt_name_trimmed_len(local.name);
    size_t cost = sizeof(struct subject) + room + name_size + len + 1;
    struct subject *subject = malloc(cost);
    if (!subject) {
        rt_job_no_memory(comparer->job);
        return NULL;
    }
    *subject = (struct subject){.cost = cost, .users = 1};
    rt_entry_copy(&subject->entry, listed->entry, subject->room);
    char *original = (char *)subject->room + room, *name = original + name_size;
    memcpy(original, listed->original, name_size);
    memcpy(name, local.name, len);
    name[len] = '\0';
    subject->common = (struct rt_check){&subject->entry, name, .uid = local.uid, .gid = local.gid};
    subject->listed = (struct rt_listed){&subject->entry, original, subject->entry.name,
                                         .offset = listed->offset, .shift = listed->shift};
    comparer->pending_bytes += cost;
    return subject;
}

static void add_checks(struct comparer *comparer, struct subject *subject, struct rt_reader *reader)
{
    const struct rt_entry *entry = &subject->entry;
    uint64_t at = 0, size = entry->type == RT_FILE ? entry->size : 0;
    struct rt_check check = subject->common;
    check.first = true;
    do {
        int more = size ? rt_reader_data(reader, &check.slice) : 0;
        if (more <= 0)
            check.slice = (struct rt_slice){.file_offset = more < 0 ? at : size};
        check.hole_from = at;
        at = more < 0 ? size : check.slice.file_offset + check.slice.len;
        add_check(comparer, subject, &check);
        check.first = false;
    } while (at < size && !subject->settled && !rt_job_stopped(comparer->job));
}

static void drain(struct rt_consumer *self)
{
    struct comparer *comparer = RT_OWNER(self, struct comparer, consumer);
    while (comparer->head)
        rt_job_wait(comparer->job, RT_STAGE_RESTORE);
}

static void take(struct rt_consumer *self, const struct rt_selected *member)
{
    struct comparer *comparer = RT_OWNER(self, struct comparer, consumer);
    if (!rt_destination_is(&comparer->destination, member->dir)) {
        drain(self);
        if (rt_destination_enter(&comparer->destination, comparer->job, member->dir) < 0)
            return;
    }
    struct subject *subject = new_subject(comparer, &member->listed);
    if (!subject)
        return;
    add_checks(comparer, subject, member->reader);
    release(comparer, subject);
}

static void finish(struct rt_consumer *self)
{
    struct comparer *comparer = RT_OWNER(self, struct comparer, consumer);
    drain(self);
    rt_destination_leave(&comparer->destination);
    rt_owner_ids_free(&comparer->owners);
    free(comparer);
}

struct rt_consumer *rt_comparer_new(struct rt_job *job, const struct rt_unpack_options *options)
{
    struct comparer *comparer = malloc(sizeof *comparer);
    if (!comparer)
        return NULL;
    *comparer =
        (struct comparer){.consumer = {take, drain, finish}, .job = job, .options = options};
    rt_pace_init(&comparer->pace, job, (job->fd_budget - 1) / FDS_PER_TASK);
    return &comparer->consumer;
}
