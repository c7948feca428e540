/* Follows a plain stream as it goes by, to know which member a volume ends in.
 *
 * Volumes change on the thread that moves the bytes, far behind the planner and far ahead of the
 * decoder, so neither can be asked. This reads only names and sizes, and reports nothing. */
#pragma once

#include "core/format/block.h"

enum rt_follow_state {
    RT_FOLLOW_HEADER,
    RT_FOLLOW_EXTENSION, /* the body of a long name or of pax records */
    RT_FOLLOW_BLOCK_MAP, /* GNU's sparse map */
    RT_FOLLOW_TEXT_MAP,  /* that of sparse format 1.0 */
    RT_FOLLOW_DATA,
    RT_FOLLOW_ENDED,
};

/* Zero-initialize it. */
struct rt_follower {
    enum rt_follow_state state;
    bool failed; /* memory ran out */
    bool lost;   /* in damage, until the next header */
    uint64_t members;

    /* The member whose own header came last. */
    struct rt_buf name, previous_name;
    uint64_t size; /* holes included */
    uint64_t left; /* of what the archive stores of it */
    bool sparse, untouched;
    bool continued; /* it began on an earlier volume */

    struct rt_buf label; /* the last one seen */

    /* The rest is the follower's own. */
    struct rt_follow_prelude {
        bool named, sized, sparse, text_map, continued;
        uint64_t size, real_size, continued_at;
    } next;
    struct rt_buf next_name, body;
    char extension;
    uint64_t extension_left;
    uint64_t map_lines, map_extents;
    bool after_zeros;
    struct rt_block block;
    size_t block_len;
};

void rt_follow(struct rt_follower *follower, const char *data, size_t len);
/* One that goes on by itself from the same place, with no members behind it. */
struct rt_follower rt_follower_fork(const struct rt_follower *follower);
void rt_follower_free(struct rt_follower *follower);
/* The name of the last member that has gone by whole, or NULL. */
const char *rt_follower_complete(const struct rt_follower *follower);
/* The header with which a volume that starts here begins. It borrows the follower's name. */
struct rt_entry rt_follower_continuation(const struct rt_follower *follower);

/* Whether a member's own header has gone by, and some of the rest has not. */
static inline bool rt_follower_inside(const struct rt_follower *follower)
{
    return follower->state >= RT_FOLLOW_BLOCK_MAP && follower->state <= RT_FOLLOW_DATA;
}
