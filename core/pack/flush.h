/* Writes what is sealed in a ring to a sink, and releases it: by position with a deep queue to a
 * file, in order from one thread to anything else. */
#pragma once

#include "core/job/job.h"
#include "core/pack/ring.h"
#include "io/store/sink.h"

struct rt_flusher;

/* Writing starts at the ring's `sealed`. `name` is for messages. All the pointers are borrowed.
 * NULL: it failed, and has reported why. */
struct rt_flusher *rt_flusher_new(struct rt_job *job, struct rt_ring *ring, struct rt_sink *sink,
                                  const char *name);
/* Starts the writes that can be started. */
void rt_flusher_step(struct rt_flusher *flusher);
/* Whether the ring has ended and the sink has all of it. */
bool rt_flusher_drained(const struct rt_flusher *flusher);
/* Whether no write is under way. */
bool rt_flusher_idle(const struct rt_flusher *flusher);
/* Once drained: starts the sink's commit if it has not begun, and says whether it has succeeded. */
bool rt_flusher_commit(struct rt_flusher *flusher);
/* Waits for the writes in flight. Accepts NULL. */
void rt_flusher_free(struct rt_flusher *flusher);
