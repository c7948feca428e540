/* Fills the ring with a byte range of the archive: cuts the members that a feed yields into runs
 * for the workers, and reports what their reads found. */
#pragma once

#include "core/pack/ring.h"
#include "core/scan/feed.h"
#include "core/scan/options.h"

struct rt_fill_options {
    /* Filling starts at the ring's `filled`. Both ends are multiples of RT_BLOCK. With
     * RT_TO_THE_END, it ends with the trailer that follows the feed's last member. */
    uint64_t to;
    uint64_t record_size;
    bool strict; /* a file that cannot be read as it was planned ends the job */
    bool silent; /* the caller announces the members */
};

struct rt_filler;

/* Appends each member to `members` as it is taken from the feed, and leaves freeing it to the
 * caller, once the ring's `filled` is past its end. All the pointers are borrowed. */
struct rt_filler *rt_filler_new(struct rt_job *job, const struct rt_pack_options *options,
                                const struct rt_fill_options *range, struct rt_feed *feed,
                                struct rt_ring *ring, struct rt_member_queue *members);
/* Does what can be done without waiting. Returns the stage that holds it back: RT_STAGE_FLUSH if
 * the ring is full or the range is complete. */
enum rt_stage rt_filler_step(struct rt_filler *filler);
/* Where filling ends; RT_TO_THE_END until that is known. */
uint64_t rt_filler_end(const struct rt_filler *filler);
/* Waits for the runs in flight. Accepts NULL. */
void rt_filler_free(struct rt_filler *filler);
