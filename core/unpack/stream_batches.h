/* A seekable zstd file as batches: runs of whole frames, each decoded into one chunk. */
#pragma once

#include "io/source.h"

struct rt_batch {
    uint64_t stored_offset, plain_offset;
    uint32_t stored_size, plain_size; /* the second is never 0 */
};

struct rt_batches {
    struct rt_batch *items; /* to be freed */
    size_t count, cap;
    size_t largest; /* plain size */
    uint64_t plain_size;
};

/* Reads the seek table of a source that is read by position. Returns 1; 0 if there is none that
 * covers the file, or a frame holds more than `frame_max` bytes; or -ENOMEM. */
int rt_batches_load(struct rt_batches *batches, const struct rt_source *source, size_t frame_max);
/* The first batch that ends after `offset`, or else `count`. */
size_t rt_batches_find(const struct rt_batches *batches, uint64_t offset);
