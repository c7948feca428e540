/* A circle of aligned slots that holds a moving window of a byte stream. Offsets are the stream's.
 * Only the job's thread moves the marks; the bytes between two marks belong to one stage. */
#pragma once

#include "io/base/buf.h"
#include "io/runtime/runtime.h"

#define RT_TO_THE_END UINT64_MAX

struct rt_ring {
    char *data;
    uint64_t size;
    uint64_t origin;   /* the offset that maps to data[0] */
    uint64_t filled;   /* everything before it has been made */
    uint64_t sealed;   /* and may be written out */
    uint64_t released; /* and is no longer needed */
    uint64_t end;      /* RT_TO_THE_END until `sealed` is final, and then the same */
    uint64_t pause;    /* nothing is filled beyond it until it is moved; or RT_TO_THE_END */
    /* A queue of the ranges that are in the sink already. Their place in the ring may hold
     * anything. */
    struct rt_cloned *cloned, *last_cloned;
};

/* `size` is rounded up to whole slots. Returns 0 or -ENOMEM. */
int rt_ring_init(struct rt_ring *ring, uint64_t size, uint64_t start);
void rt_ring_destroy(struct rt_ring *ring);
/* The bytes of a range in one piece: in the ring, or copied to `scratch` if it wraps. NULL: out of
 * memory. */
const char *rt_ring_view(const struct rt_ring *ring, uint64_t offset, size_t len,
                         struct rt_buf *scratch);

static inline char *rt_ring_at(const struct rt_ring *ring, uint64_t offset)
{
    return ring->data + (offset - ring->origin) % ring->size;
}

/* Where the slot that holds `offset` ends. A range within one slot never wraps. */
static inline uint64_t rt_slot_end(uint64_t offset)
{
    return rt_round_down(offset, RT_SLOT_SIZE) + RT_SLOT_SIZE;
}

/* The offset up to which slots are free for filling. */
static inline uint64_t rt_ring_limit(const struct rt_ring *ring)
{
    return rt_min(rt_round_down(ring->released + ring->size, RT_SLOT_SIZE), ring->pause);
}
