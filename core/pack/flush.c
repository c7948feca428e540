#include "core/pack/flush.h"

#include <errno.h>
#include <stdlib.h>

#include "core/scan/member.h"
#include "io/runtime/pool.h"
#include "io/runtime/tuner.h"

#define WRITES_MAX 16
#define FIRST_TRIAL_NS (2 * RT_SECOND)
/* Space is allocated ahead in steps that grow with the file: each step stalls direct writes. */
#define RESERVE_MIN (64 * RT_MIB)
#define RESERVE_MAX RT_GIB

struct write {
    struct rt_sink_request request;
    struct rt_flusher *flusher;
    uint64_t from, to;
    bool direct, cloned, done;
};

struct rt_flusher {
    struct rt_job *job;
    struct rt_ring *ring;
    struct rt_sink *sink;
    const char *name;
    struct rt_tuner tuner;
    uint64_t sent;
    bool flowing;                    /* a tape has been started, and has not run dry since */
    struct write writes[WRITES_MAX]; /* a queue */
    unsigned first, count;

    /* One blocking call at a time that writes must wait for, or that ends the job. */
    struct rt_task call;
    bool busy, begun, committed, direct_refused;
    int call_error;
    uint64_t reserved; /* the offset up to which allocation has been asked for */

    struct rt_pool *writer; /* for a stream: a single thread, which owns the rest */
    struct rt_buf scratch;
    bool broken;
};

static void write_done(struct rt_task *task)
{
    struct write *write = RT_OWNER(task, struct write, request.task);
    struct rt_flusher *self = write->flusher;
    write->done = true;
    for (; self->count && (write = &self->writes[self->first])->done; self->count--) {
        self->first = (self->first + 1) % WRITES_MAX;
        if (rt_job_stopped(self->job))
            continue;
        if (write->request.io.error) {
            rt_report_why(self->job, self->name, &self->sink->why, "Cannot write",
                          write->request.io.error);
            continue;
        }
        uint64_t len = write->to - write->from;
        self->ring->released = write->to;
        self->direct_refused |= write->direct && !write->request.io.direct;
        self->job->counters.direct_write_bytes += write->request.io.direct ? len : 0;
        if (!write->cloned)
            rt_tuner_finish(&self->tuner, len, rt_now());
    }
}

static void write_in_order(struct rt_task *task)
{
    struct write *write = RT_OWNER(task, struct write, request.task);
    struct rt_flusher *self = write->flusher;
    struct rt_sink *sink = self->sink;
    for (uint64_t at = write->from, len; at < write->to && !write->request.io.error; at += len) {
        len = rt_min(sink->block_size ? sink->block_size : RT_SLOT_SIZE, write->to - at);
        const char *data = rt_ring_view(self->ring, at, len, &self->scratch);
        if (self->broken || rt_job_stopped(self->job))
            write->request.io.error = -ECANCELED;
        else if (write->cloned)
            write->request.io.error = sink->ops->write(sink, NULL, len);
        else
            write->request.io.error = data ? sink->ops->write(sink, data, len) : -ENOMEM;
    }
    self->broken |= write->request.io.error != 0;
    rt_mailbox_send(&self->job->mailbox, task);
}

static void write_by_position(struct rt_flusher *self, struct write *write)
{
    struct rt_sink *sink = self->sink;
    size_t len = write->to - write->from;
    /* What lies between two clones is mostly a block or two, and is best left to the final sync. */
    bool brief = self->ring->last_cloned && len < RT_SLOT_SIZE;
    write->direct = rt_tuner_begin(&self->tuner, len) && !self->direct_refused && !brief &&
                    write->from % sink->direct_align == 0 && len % sink->direct_align == 0;
    write->request.io = (struct rt_request){.direct = write->direct,
                                            .data = rt_ring_at(self->ring, write->from),
                                            .len = len,
                                            .offset = write->from};
    rt_sink_queue(&write->request);
}

static void call_done(struct rt_task *task)
{
    struct rt_flusher *self = RT_OWNER(task, struct rt_flusher, call);
    self->busy = false;
    if (self->call_error < 0)
        rt_report_why(self->job, self->name, &self->sink->why, "Cannot write", self->call_error);
}

static void start_call(struct rt_flusher *self, void (*run)(struct rt_task *))
{
    self->busy = true;
    self->call = (struct rt_task){.run = run, .done = call_done};
    if (self->writer)
        rt_pool_post(self->writer, &self->call, false);
    else
        rt_post_urgent(self->job->runtime, &self->call);
}

/* Direct writes that extend a file are serialized, and wait for the journal. */
static bool should_reserve(const struct rt_flusher *self, uint64_t end)
{
    return self->sink->extends && self->sink->preallocates && end > self->reserved &&
           end - self->sent == RT_SLOT_SIZE;
}

static void prepare(struct rt_task *task)
{
    struct rt_flusher *self = RT_OWNER(task, struct rt_flusher, call);
    struct rt_sink *sink = self->sink;
    self->call_error = sink->ops->begin ? sink->ops->begin(sink) : 0;
    if (!self->call_error && self->reserved > self->sent)
        rt_sink_reserve(sink, self->sent, self->reserved - self->sent);
    rt_mailbox_send(&self->job->mailbox, task);
}

/* Where the next write ends, or `sent` if too little is sealed. */
static uint64_t next_end(const struct rt_flusher *self)
{
    const struct rt_ring *ring = self->ring;
    uint64_t block = self->sink->block_size, ready = ring->sealed - self->sent;
    bool last = ring->sealed == ring->end;
    uint64_t len = block ? rt_max(rt_round_down(RT_SLOT_SIZE, block), block)
                         : rt_slot_end(self->sent) - self->sent;
    const struct rt_cloned *cloned = ring->cloned;
    if (cloned)
        len = rt_min(len, (self->sent < cloned->from ? cloned->from : cloned->to) - self->sent);
    if (ready >= len || last)
        return self->sent + rt_min(ready, len);
    return self->sent + (ring->sealed == ring->pause ? rt_round_down(ready, rt_max(block, 1)) : 0);
}

/* A tape starts only once the ring is well filled, so that it stops seldom and then runs long. */
static bool waits_for_high_water(struct rt_flusher *self)
{
    const struct rt_ring *ring = self->ring;
    bool drive = self->sink->streams || self->sink->paced;
    if (!drive || ring->sealed == ring->end || rt_job_stopped(self->job))
        return false;
    if (self->flowing && !self->count && next_end(self) == self->sent) {
        self->flowing = false;
        self->job->counters.underruns++;
    }
    uint64_t high_water = rt_min(ring->size / 4 * 3, ring->size - RT_RING_SIZE_MIN);
    self->flowing |= ring->sealed - self->sent >= high_water && next_end(self) > self->sent;
    return !self->flowing;
}

void rt_flusher_step(struct rt_flusher *self)
{
    if (waits_for_high_water(self))
        return;
    uint64_t end;
    while (!self->busy && self->count < WRITES_MAX && !rt_job_stopped(self->job) &&
           (end = next_end(self)) > self->sent) {
        const struct rt_cloned *cloned = self->ring->cloned;
        bool skips = cloned && self->sent >= cloned->from && !cloned->unreadable;
        bool reserve = !self->writer && !skips && should_reserve(self, end);
        if (reserve)
            self->reserved = self->sent + rt_clamp(self->sent, RESERVE_MIN, RESERVE_MAX);
        if (reserve || (!self->writer && !self->begun)) {
            self->begun = true;
            start_call(self, prepare);
            return;
        }
        struct write *write = &self->writes[(self->first + self->count++) % WRITES_MAX];
        *write = (struct write){.request = {.task = {.run = write_in_order, .done = write_done},
                                            .sink = self->sink,
                                            .runtime = self->job->runtime,
                                            .mailbox = &self->job->mailbox},
                                .flusher = self,
                                .from = self->sent,
                                .to = end,
                                .cloned = skips};
        self->sent = end;
        if (cloned && end == cloned->to)
            self->ring->cloned = cloned->next;
        if (self->writer)
            rt_pool_post(self->writer, &write->request.task, false);
        else if (skips)
            rt_mailbox_send(&self->job->mailbox, &write->request.task);
        else
            write_by_position(self, write);
    }
}

bool rt_flusher_idle(const struct rt_flusher *self)
{
    return !self->count && !self->busy;
}

bool rt_flusher_drained(const struct rt_flusher *self)
{
    return self->ring->released == self->ring->end;
}

static void commit(struct rt_task *task)
{
    struct rt_flusher *self = RT_OWNER(task, struct rt_flusher, call);
    self->call_error = self->sink->ops->commit(self->sink, self->sent);
    rt_mailbox_send(&self->job->mailbox, task);
}

bool rt_flusher_commit(struct rt_flusher *self)
{
    if (!self->committed) {
        self->committed = true;
        start_call(self, commit);
    }
    return !self->busy && self->call_error == 0;
}

struct rt_flusher *rt_flusher_new(struct rt_job *job, struct rt_ring *ring, struct rt_sink *sink,
                                  const char *name)
{
    struct rt_flusher *self = malloc(sizeof *self);
    if (!self) {
        rt_job_no_memory(job);
        return NULL;
    }
    *self = (struct rt_flusher){
        .job = job, .ring = ring, .sink = sink, .name = name, .sent = ring->sealed};
    bool choice = !sink->ops->write && sink->direct_fd >= 0;
    rt_tuner_init(&self->tuner, choice ? rt_runtime_options(job->runtime)->direct : RT_DIRECT_OFF,
                  FIRST_TRIAL_NS);
    int result = sink->ops->write ? rt_pool_start(&self->writer, 1, 1) : 0;
    if (result == 0)
        return self;
    rt_report(job, RT_FATAL, name, result, "Cannot start a thread to write it");
    free(self);
    return NULL;
}

void rt_flusher_free(struct rt_flusher *self)
{
    if (!self)
        return;
    while (self->count || self->busy)
        rt_job_wait(self->job, RT_STAGE_FLUSH);
    rt_pool_stop(self->writer);
    rt_buf_free(&self->scratch);
    free(self);
}
