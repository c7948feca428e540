#include "core/pack/packer.h"

#include <errno.h>
#include <stdlib.h>

#include "core/pack/cloner.h"
#include "core/pack/compress.h"
#include "core/pack/flush.h"
#include "core/pack/hash.h"
#include "core/scan/place.h"
#include "core/volume/shifts.h"

#define STORED_RING_DEFAULT (8 * RT_MIB)

struct rt_packer {
    struct rt_job *job;
    struct rt_packer_options options;
    struct rt_ring plain, stored;   /* the second only with a codec */
    struct rt_member_queue members; /* those with a byte in the plain ring */
    struct rt_feed *cloner;         /* or NULL */
    struct rt_filler *filler;
    struct rt_hasher *hasher;         /* or NULL */
    struct rt_compressor *compressor; /* or NULL */
    struct rt_flusher *flusher;
    uint64_t counted, stored_counted;
    bool committed;
};

/* The size asked for is that of the ring in front of the sink, which is the sink's buffer. */
static uint64_t sink_ring_size(const struct rt_packer *self, const struct rt_sink *sink,
                               uint64_t fallback)
{
    uint64_t own = self->options.ring_size;
    uint64_t size = rt_runtime_options(self->job->runtime)->ring_size;
    if (own || !size)
        size = rt_runtime_fit_ring(self->job->runtime, own ? own : fallback);
    /* A block may start anywhere in a slot. */
    return rt_max(size, sink->block_size + RT_RING_SIZE_MIN);
}

static bool make_rings(struct rt_packer *self, const struct rt_sink *sink)
{
    const struct rt_packer_options *options = &self->options;
    uint64_t size = sink_ring_size(self, sink, RT_RING_SIZE_DEFAULT);
    if (options->codec) {
        if (rt_ring_init(&self->stored, sink_ring_size(self, sink, STORED_RING_DEFAULT),
                         options->stored_from) < 0)
            return false;
        const struct rt_frame_options *frames = &options->pack->frames;
        size = rt_max(rt_min(size, RT_RING_SIZE_DEFAULT),
                      rt_compressor_ring_size(self->job, options->codec, frames));
        size = rt_round_up(size, rt_frame_size(frames));
    }
    uint64_t range = options->to - rt_round_down(options->from, RT_SLOT_SIZE);
    /* Whole blocks are made, and only the bytes asked for are written. */
    if (rt_ring_init(&self->plain, rt_clamp(range, 1, size),
                     rt_round_down(options->from, RT_BLOCK)))
        return false;
    self->plain.sealed = self->plain.released = options->from;
    return true;
}

static bool make_stages(struct rt_packer *self, struct rt_feed *feed, struct rt_sink *sink)
{
    const struct rt_packer_options *options = &self->options;
    const struct rt_observer *observer = &options->observer;
    struct rt_fill_options range = {
        options->to == RT_TO_THE_END ? RT_TO_THE_END : rt_round_up(options->to, RT_BLOCK),
        options->record_size, options->strict, .silent = options->shifts};
    if ((observer->sum || observer->digests) &&
        !(self->hasher = rt_hasher_new(self->job, observer, &self->plain, &self->members)))
        return false;
    if (options->pack->reflink && sink->ops->expose && !options->codec) {
        struct rt_cloner_options cloning = {options->pack, sink,        options->name,
                                            options->from, options->to, .reads_back = self->hasher};
        if (!(feed = self->cloner = rt_cloner_new(self->job, &cloning, feed)))
            return false;
    }
    self->filler =
        rt_filler_new(self->job, options->pack, &range, feed, &self->plain, &self->members);
    if (!self->filler)
        return false;
    if (options->codec)
        self->compressor = rt_compressor_new(self->job, options->codec, &options->pack->frames,
                                             observer, &self->plain, &self->stored);
    return !options->codec || self->compressor;
}

static void set_next_pause(struct rt_packer *self)
{
    uint64_t every = self->job->pause_every;
    self->plain.pause = self->counted + every - self->job->counters.stream_bytes % every;
}

struct rt_packer *rt_packer_new(struct rt_job *job, const struct rt_packer_options *options,
                                struct rt_feed *feed, struct rt_sink *sink)
{
    struct rt_packer *self = calloc(1, sizeof *self);
    if (!self) {
        rt_job_no_memory(job);
        return NULL;
    }
    self->job = job;
    self->options = *options;
    self->counted = options->from;
    self->stored_counted = options->stored_from;
    if (make_rings(self, sink) && make_stages(self, feed, sink))
        self->flusher =
            rt_flusher_new(job, options->codec ? &self->stored : &self->plain, sink, options->name);
    else
        rt_job_no_memory(job);
    if (job->pause_every)
        set_next_pause(self);
    if (self->flusher)
        return self;
    rt_packer_free(self);
    return NULL;
}

static void seal(struct rt_packer *self)
{
    struct rt_ring *ring = &self->plain;
    bool ended = ring->filled >= rt_filler_end(self->filler);
    uint64_t hashed = self->hasher ? rt_hasher_step(self->hasher, ended) : ring->filled;
    ring->sealed = rt_clamp(hashed, ring->sealed, self->options.to);
    if (ended && hashed == ring->filled)
        ring->end = ring->sealed;
    if (self->compressor)
        rt_compressor_step(self->compressor);
}

static bool may_retire(const struct rt_packer *self, const struct rt_member *member)
{
    const struct rt_ring *ring = &self->plain;
    if (self->options.shifts && !self->committed &&
        member->offset + self->options.record_size > ring->released)
        return false;
    return ring->released == ring->end || rt_member_end(member) <= ring->released;
}

static void retire(struct rt_packer *self)
{
    const struct rt_ring *ring = &self->plain;
    const struct rt_observer *observer = &self->options.observer;
    while (self->members.head && !rt_job_stopped(self->job) &&
           may_retire(self, self->members.head)) {
        struct rt_member *member = rt_member_pop(&self->members);
        if (self->options.shifts)
            rt_announce(self->job, member, rt_shifts_at(self->options.shifts, member->offset));
        if (observer->member)
            observer->member(observer->context, member);
        if (self->options.acknowledged)
            self->options.acknowledged(self->options.context, member);
        rt_member_free(member);
    }
    self->job->counters.archive_bytes +=
        self->compressor ? self->stored.released - self->stored_counted : 0;
    self->stored_counted = self->stored.released;
    if (ring->released > self->counted)
        rt_job_advance_by(self->job, ring->released - self->counted);
    self->counted = rt_max(self->counted, ring->released);
    if (self->options.reached)
        *self->options.reached = (struct rt_packed){ring->released, self->stored.released};
}

/* A frame, a checksum's span or a tape's block may keep the last bytes from the sink. The job is
 * told that it has come this far all the same. Returns whether it was. */
static bool pass_pause(struct rt_packer *self)
{
    uint64_t pause = self->plain.pause;
    if (self->plain.filled != pause || !rt_flusher_idle(self->flusher))
        return false;
    rt_job_advance_by(self->job, pause - self->counted);
    self->counted = pause;
    set_next_pause(self);
    return true;
}

/* When the ring is full, the stage that holds most of it is the one being waited for. */
static enum rt_stage slowest_stage(const struct rt_packer *self)
{
    const struct rt_ring *ring = &self->plain, *stored = &self->stored;
    uint64_t half = rt_min(ring->size, rt_filler_end(self->filler) - ring->released) / 2;
    if (self->compressor && stored->sealed - stored->released >= stored->size / 2)
        return RT_STAGE_FLUSH;
    if (ring->sealed >= ring->released + half)
        return self->compressor ? RT_STAGE_SEAL : RT_STAGE_FLUSH;
    return ring->filled >= ring->sealed + half ? RT_STAGE_SEAL : RT_STAGE_FILL;
}

int rt_packer_step(struct rt_packer *self, enum rt_stage *waiting)
{
    /* Sealing may free slots, and filling may find that the archive has ended. */
    seal(self);
    *waiting = rt_filler_step(self->filler);
    seal(self);
    retire(self);
    if (self->compressor && self->plain.released == self->plain.end && !rt_job_stopped(self->job))
        rt_compressor_finish(self->compressor);
    rt_flusher_step(self->flusher);
    if (pass_pause(self))
        *waiting = rt_filler_step(self->filler);
    if (*waiting == RT_STAGE_FLUSH)
        *waiting = slowest_stage(self);
    if (rt_job_stopped(self->job))
        return -ECANCELED;
    if (!rt_flusher_drained(self->flusher))
        return -EAGAIN;
    *waiting = RT_STAGE_SYNC;
    if (!self->options.keep_open && !rt_flusher_commit(self->flusher))
        return -EAGAIN;
    self->committed = true;
    if (self->options.shifts)
        retire(self);
    return 0;
}

uint64_t rt_packer_written(const struct rt_packer *self)
{
    return self->compressor ? self->stored.released : self->plain.released;
}

uint64_t rt_packer_packed(const struct rt_packer *self)
{
    return self->plain.released;
}

const struct rt_member *rt_packer_pending(const struct rt_packer *self)
{
    return self->members.head;
}

void rt_packer_free(struct rt_packer *self)
{
    if (!self)
        return;
    rt_filler_free(self->filler);
    rt_feed_free(self->cloner);
    rt_hasher_free(self->hasher);
    rt_compressor_free(self->compressor);
    rt_flusher_free(self->flusher);
    rt_member_queue_free(&self->members);
    rt_ring_destroy(&self->plain);
    rt_ring_destroy(&self->stored);
    free(self);
}

int rt_pack(struct rt_job *job, const struct rt_packer_options *options, struct rt_feed *feed,
            struct rt_sink *sink)
{
    struct rt_packer *packer = rt_packer_new(job, options, feed, sink);
    int result = -ECANCELED;
    enum rt_stage waiting;
    while (packer && (result = rt_packer_step(packer, &waiting)) == -EAGAIN)
        rt_job_wait(job, waiting);
    rt_packer_free(packer);
    return result;
}
