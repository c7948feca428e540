/* The first half of sealing: checksums of full slots and digests of files, on the workers. */
#pragma once

#include "core/pack/observer.h"
#include "core/pack/ring.h"

struct rt_hasher;

/* Starts at the ring's `filled`. All the pointers are borrowed. NULL: out of memory. */
struct rt_hasher *rt_hasher_new(struct rt_job *job, const struct rt_observer *observer,
                                const struct rt_ring *ring, const struct rt_member_queue *members);
/* `ended`: the ring's `filled` is final. Returns the offset up to which all is hashed. */
uint64_t rt_hasher_step(struct rt_hasher *hasher, bool ended);
/* Waits for its tasks. Accepts NULL. */
void rt_hasher_free(struct rt_hasher *hasher);
