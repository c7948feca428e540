/* -W for the members that are added to an archive. */
#pragma once

#include "core/pack/packer.h"

/* Zero-initialize it. */
struct rt_read_back {
    struct rt_observer inner;
    uint64_t sum; /* of what has been packed */
};

/* An observer that takes the checksum, and passes the members on to `inner`, which must want no
 * checksums or frames. */
struct rt_observer rt_read_back_observer(struct rt_read_back *self, struct rt_observer inner);
/* Once the archive is durable: reads that range of it past the page cache. Returns 0 if it is what
 * was packed, or a negative errno that has been reported as fatal. */
int rt_read_back_check(const struct rt_read_back *self, struct rt_job *job, const char *path,
                       uint64_t from, uint64_t to);
