/* What is still sound in a span that has failed its checksum, by the checksums of its stretches. */
#pragma once

#include "core/archive/archive.h"

/* Zero-initialize it, and free its items. */
struct rt_sound_parts {
    struct rt_extent *items; /* in the plain stream, in order; no two touch */
    size_t count, cap;
    /* What the span has from here on cannot be checked, if the stream is cut off. */
    uint64_t cut_at;
    bool no_memory; /* so sound parts may have been missed */
};

/* `data` is the plain stream from `offset`, where a span starts. Gives no part if the index cannot
 * tell, or if every stretch is sound although the span is not known to be `incomplete`. */
void rt_find_sound_parts(struct rt_sound_parts *parts, const struct rt_archive *archive,
                         struct rt_index_cursor *cursor, struct rt_cursor data, uint64_t offset,
                         bool incomplete);
/* Adds one after the others. */
void rt_sound_parts_add(struct rt_sound_parts *parts, uint64_t offset, uint64_t end);
