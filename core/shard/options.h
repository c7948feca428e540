/* How a set of shards is cut, and what becomes of each. Zero is the default in every field. */
#pragma once

#include "io/base/util.h"

#define RT_SHARDS_AHEAD_DEFAULT 4
#define RT_SHARDS_AHEAD_MAX 1024

struct rt_shard_options {
    uint64_t size;    /* the most plain bytes in a shard, with its trailer; 0: no limit */
    uint64_t samples; /* the most samples in one; 0: no limit */
    bool shuffle;
    uint64_t seed;
    bool dali_index;
    bool resume;
    const char *command; /* a line for the shell, to run on each durable shard; or NULL */
    uint64_t ahead;      /* the most shards that are begun and whose command has not ended */
};
