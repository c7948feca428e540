#include "core/pack/packer.h"

#include <errno.h>
#include <stdlib.h>

#include "core/pack/flush.h"

#define RING_DEFAULT (32 * RT_MIB)

struct rt_packer {
    struct rt_job *job;
    struct rt_packer_options options;
    struct rt_ring ring;
    struct rt_member_queue members; /* those with a byte that the sink has not acknowledged */
    struct rt_filler *filler;
    struct rt_flusher *flusher;
    uint64_t counted;
};

static uint64_t ring_size(struct rt_job *job, const struct rt_packer_options *options,
                          const struct rt_sink *sink)
{
    uint64_t size = options->ring_size;
    if (!size)
        size = rt_runtime_options(job->runtime)->ring_size;
    /* A block may start anywhere in a slot. */
    size = rt_max(size ? size : RING_DEFAULT, sink->block_size + RT_RING_SIZE_MIN);
    uint64_t range = options->to - rt_round_down(options->from, RT_SLOT_SIZE);
    return rt_clamp(range, 1, size);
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
    /* Whole blocks are made, and only the bytes asked for are written. */
    struct rt_fill_options range = {
        options->to == RT_TO_THE_END ? RT_TO_THE_END : rt_round_up(options->to, RT_BLOCK),
        options->record_size, options->strict};
    uint64_t start = rt_round_down(options->from, RT_BLOCK);
    if (rt_ring_init(&self->ring, ring_size(job, options, sink), start) < 0 ||
        !(self->filler =
              rt_filler_new(job, options->pack, &range, feed, &self->ring, &self->members)))
        rt_job_no_memory(job);
    self->ring.sealed = self->ring.released = options->from;
    if (self->filler && (self->flusher = rt_flusher_new(job, &self->ring, sink, options->name)))
        return self;
    rt_packer_free(self);
    return NULL;
}

static void retire(struct rt_packer *self)
{
    const struct rt_ring *ring = &self->ring;
    bool all = rt_flusher_drained(self->flusher);
    while (self->members.head && (all || rt_member_end(self->members.head) <= ring->released)) {
        struct rt_member *member = rt_member_pop(&self->members);
        if (self->options.acknowledged)
            self->options.acknowledged(self->options.context, member);
        rt_member_free(member);
    }
    if (ring->released > self->counted)
        rt_job_advance(self->job,
                       self->job->counters.stream_bytes + ring->released - self->counted);
    self->counted = ring->released;
}

int rt_packer_step(struct rt_packer *self, enum rt_stage *waiting)
{
    struct rt_ring *ring = &self->ring;
    *waiting = rt_filler_step(self->filler);
    ring->sealed = rt_clamp(ring->filled, ring->sealed, self->options.to);
    ring->end = ring->filled >= rt_filler_end(self->filler) ? ring->sealed : RT_TO_THE_END;
    rt_flusher_step(self->flusher);
    retire(self);
    if (*waiting == RT_STAGE_FLUSH && ring->sealed - ring->released < ring->size / 2 &&
        ring->end == RT_TO_THE_END)
        *waiting = RT_STAGE_FILL;
    if (rt_job_stopped(self->job))
        return -ECANCELED;
    if (!rt_flusher_drained(self->flusher))
        return -EAGAIN;
    *waiting = RT_STAGE_SYNC;
    return self->options.keep_open || rt_flusher_commit(self->flusher) ? 0 : -EAGAIN;
}

uint64_t rt_packer_progress(const struct rt_packer *self)
{
    return self->ring.released;
}

void rt_packer_free(struct rt_packer *self)
{
    if (!self)
        return;
    rt_filler_free(self->filler);
    rt_flusher_free(self->flusher);
    rt_member_queue_free(&self->members);
    rt_ring_destroy(&self->ring);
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
