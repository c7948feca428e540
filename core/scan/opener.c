#include "core/scan/opener.h"

#include <errno.h>
#include <stdlib.h>

#include "core/scan/fanout.h"

#define FDS_MAX 3072
#define WINDOW_MAX 2048
/* A batch is as many probes as take this long: many on a local disk, one across a network. */
#define BATCH_NS (500 * RT_US)
#define BATCH_MAX 64
/* A bare stat takes so little that handing over a batch costs as much, so glances get this many
 * times the batch and the window. */
#define GLANCE_SCALE 4
/* Finding a member by its path may hold two descriptors at once, until its probe is over. */
#define BY_PATH_CHARGE 2
/* For the sparse maps and attributes of the members that wait here. */
#define METADATA_MAX (16 * RT_MIB)

struct batch {
    struct rt_fanout_task work;
    struct opener *opener;
    struct batch *next;
    struct rt_member_queue members;
    /* A batch pauses while there is no memory for more metadata. Members from `rest` on are then
     * yet to be probed, and the last run began at `resumed`. */
    struct rt_member *resumed, *rest;
    unsigned count;
    uint64_t took_ns;
    bool running, awaited;
};

struct opener {
    struct rt_feed feed;
    struct rt_prober prober; /* copied by each batch */
    int source_result;       /* 1 until the source ends or fails */
    unsigned fds_free, batch_cap, scale;
    unsigned held;              /* members */
    unsigned in_flight, paused; /* batches */
    _Atomic uint64_t metadata;  /* bytes */
    uint64_t heaviest;          /* the most that one member had lately */
    uint64_t stream_size;       /* roughly, of the members so far */
    uint64_t probe_ns;          /* a running mean */
    struct batch *head, *tail;
    struct rt_fanout fanout;
    unsigned posted; /* batches in flight that have left the fanout */
};

static bool has_room(const struct opener *self)
{
    return atomic_load_explicit(&self->metadata, memory_order_relaxed) < METADATA_MAX;
}

static void run_batch(struct rt_task *task)
{
    struct batch *batch = RT_OWNER(task, struct batch, work.task);
    struct opener *self = batch->opener;
    struct rt_prober prober = self->prober;
    uint64_t start = rt_now();
    for (; batch->rest && !rt_job_stopped(prober.job) && (batch->awaited || has_room(self));
         batch->rest = batch->rest->next) {
        struct rt_member *member = batch->rest;
        size_t before = rt_member_metadata_size(member);
        if (!member->probed)
            rt_probe(&prober, member);
        if (member->memory)
            self->metadata += rt_member_metadata_size(member) - before;
        batch->awaited = false;
    }
    batch->took_ns = rt_now() - start;
    rt_mailbox_send(&prober.job->mailbox, task);
}

/* A quarter of the pool is left for listings and reads. Each probe that runs may add a member's
 * metadata to the budget. */
static void post_batches(struct opener *self)
{
    struct rt_runtime *runtime = self->prober.job->runtime;
    unsigned depth = rt_runtime_options(runtime)->queue_depth;
    uint64_t most = rt_clamp(METADATA_MAX / 4 / (self->heaviest + 1), 1, depth - depth / 4);
    struct rt_fanout_task *work;
    for (; self->posted < most && (work = rt_fanout_take(&self->fanout)); self->posted++)
        rt_post_blocking(runtime, &work->task);
}

static void batch_done(struct rt_task *task)
{
    struct batch *batch = RT_OWNER(task, struct batch, work.task);
    struct opener *self = batch->opener;
    batch->running = false;
    self->paused += batch->rest != NULL;
    self->in_flight--;
    self->posted--;
    rt_fanout_done(&self->fanout, &batch->work);
    self->heaviest -= self->heaviest / 8;
    self->probe_ns = (7 * self->probe_ns + batch->took_ns / batch->count) / 8;
    for (struct rt_member *member = batch->resumed; member != batch->rest; member = member->next) {
        rt_member_leave_dir(member);
        self->heaviest = rt_max(self->heaviest, rt_member_metadata_size(member));
        if (member->fd < 0)
            rt_member_refund(member);
        for (; member->fd_charge > 1; member->fd_charge--)
            self->fds_free++;
        self->stream_size += RT_BLOCK + rt_round_up(member->entry.stored_size, RT_BLOCK);
    }
    post_batches(self);
    if (self->source_result == 0 && !self->in_flight && !self->paused &&
        self->prober.mode == RT_PROBE_OPEN)
        self->prober.job->counters.stream_total = self->stream_size;
}

/* Returns whether the member needs a probe. */
static bool admit(struct opener *self, struct batch *batch, struct rt_member *member)
{
    rt_member_push(&batch->members, member);
    batch->count++;
    self->held++;
    if (member->memory)
        self->metadata += rt_member_metadata_size(member);
    if (self->prober.mode == RT_PROBE_REOPEN)
        member->probed = !member->entry.stored_size || member->content.source;
    if (member->probed)
        return false;
    member->fd_budget = &self->fds_free;
    member->fd_charge = member->dir ? 1 : BY_PATH_CHARGE;
    self->fds_free -= member->fd_charge;
    return true;
}

static void start(struct opener *self, struct batch *batch)
{
    batch->work.task = (struct rt_task){.run = run_batch, .done = batch_done};
    batch->running = true;
    batch->resumed = batch->rest;
    self->in_flight++;
    rt_fanout_add(&self->fanout, &batch->work, batch->members.tail->full);
    post_batches(self);
}

/* The member that is wanted next is probed in any case. */
static void resume(struct opener *self)
{
    for (struct batch *batch = self->head; batch && self->paused; batch = batch->next) {
        if (batch->running || !batch->rest)
            continue;
        batch->awaited = batch == self->head && batch->rest == batch->members.head;
        if (!batch->awaited && self->metadata > METADATA_MAX / 2)
            break;
        self->paused--;
        start(self, batch);
    }
}

static void launch(struct opener *self, struct batch *batch, bool needed)
{
    batch->opener = self;
    *(self->head ? &self->tail->next : &self->head) = batch;
    self->tail = batch;
    if (needed) {
        batch->rest = batch->members.head;
        start(self, batch);
    }
}

/* Returns whether the source may have more at once. */
static bool gather(struct opener *self, unsigned size)
{
    struct batch *batch = NULL;
    bool needed = false;
    int result = 1;
    while ((!batch || batch->count < size) && self->fds_free >= BY_PATH_CHARGE && has_room(self)) {
        struct rt_member *member;
        if ((result = self->feed.source->next(self->feed.source, &member)) <= 0)
            break;
        if (!batch && !(batch = calloc(1, sizeof *batch))) {
            rt_member_free(member);
            result = rt_job_no_memory(self->prober.job);
            break;
        }
        needed |= admit(self, batch, member);
    }
    if (batch)
        launch(self, batch, needed);
    if (result != -EAGAIN)
        self->source_result = result;
    return result > 0;
}

static void look_ahead(struct opener *self)
{
    unsigned size =
        (unsigned)rt_clamp(BATCH_NS * self->scale / (self->probe_ns + 1), 1, self->batch_cap);
    if (!rt_job_stopped(self->prober.job))
        resume(self);
    /* A job that may be paused looks at a file only when its turn has come. */
    if (self->prober.job->pause_every) {
        if (!self->head && self->source_result > 0)
            gather(self, 1);
        return;
    }
    while (self->source_result > 0 && has_room(self) &&
           self->held + size <= WINDOW_MAX * self->scale &&
           self->fds_free >= BY_PATH_CHARGE + (self->head ? size - 1 : 0) && gather(self, size))
        ;
}

static int opener_next(struct rt_feed *feed, struct rt_member **out)
{
    struct opener *self = RT_OWNER(feed, struct opener, feed);
    look_ahead(self);
    struct batch *batch = self->head;
    /* After a stop, a batch may come back with members that were never probed. */
    if (rt_job_stopped(self->prober.job))
        return -ECANCELED;
    if (!batch && self->source_result <= 0)
        return self->source_result;
    if (!batch || batch->running) {
        bool starved = self->fds_free < BY_PATH_CHARGE;
        feed->waiting = batch     ? RT_STAGE_OPEN
                        : starved ? RT_STAGE_FILL
                                  : self->feed.source->waiting;
        return -EAGAIN;
    }
    *out = rt_member_pop(&batch->members);
    self->held--;
    if ((*out)->memory)
        self->metadata -= rt_member_metadata_size(*out);
    if (!batch->members.head) {
        self->head = batch->next;
        free(batch);
    }
    return 1;
}

static void opener_destroy(struct rt_feed *feed)
{
    struct opener *self = RT_OWNER(feed, struct opener, feed);
    while (self->in_flight)
        rt_job_wait(self->prober.job, RT_STAGE_OPEN);
    for (struct batch *batch; (batch = self->head);) {
        self->head = batch->next;
        rt_member_queue_free(&batch->members);
        free(batch);
    }
}

struct rt_feed *rt_opener_new(struct rt_job *job, const struct rt_pack_options *options,
                              enum rt_probe_mode mode, unsigned fds, struct rt_feed *source)
{
    struct opener *self = rt_feed_alloc(sizeof *self, source);
    if (!self)
        return NULL;
    uint64_t scale = mode == RT_PROBE_GLANCE ? GLANCE_SCALE : 1;
    fds = (unsigned)rt_clamp(fds, BY_PATH_CHARGE, FDS_MAX * scale);
    *self = (struct opener){
        .feed = {opener_next, opener_destroy, RT_STAGE_OPEN, source},
        .prober = {.job = job, .options = options, .mode = mode},
        .source_result = 1,
        .fds_free = fds,
        .batch_cap = (unsigned)rt_clamp(fds / 8, 1, BATCH_MAX * scale),
        .scale = (unsigned)scale,
        .probe_ns = BATCH_NS / 4,
    };
    return &self->feed;
}
