#include "core/pack/ring.h"

#include <errno.h>

#include "io/base/machine.h"

int rt_ring_init(struct rt_ring *ring, uint64_t size, uint64_t start)
{
    size = rt_round_up(size, RT_SLOT_SIZE);
    *ring = (struct rt_ring){.data = rt_pages_alloc(size),
                             .size = size,
                             .origin = rt_round_down(start, RT_SLOT_SIZE),
                             .filled = start,
                             .sealed = start,
                             .released = start,
                             .end = RT_TO_THE_END,
                             .pause = RT_TO_THE_END};
    return ring->data ? 0 : -ENOMEM;
}

void rt_ring_destroy(struct rt_ring *ring)
{
    rt_pages_free(ring->data, ring->size);
    ring->data = NULL;
}

const char *rt_ring_view(const struct rt_ring *ring, uint64_t offset, size_t len,
                         struct rt_buf *scratch)
{
    const char *at = rt_ring_at(ring, offset);
    size_t before_wrap = (size_t)(ring->data + ring->size - at);
    if (len <= before_wrap)
        return at;
    rt_buf_set(scratch, at, before_wrap);
    rt_buf_add(scratch, ring->data, len - before_wrap);
    return scratch->failed ? NULL : scratch->data;
}
