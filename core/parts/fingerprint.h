/* What a unit's bytes were made from, in 64 bits. */
#pragma once

#include "core/pack/member.h"
#include "core/pack/options.h"

/* Covers the member's place, its header as it is written, and its file's inode, size and mtime. If
 * memory runs out, `scratch` has failed. */
uint64_t rt_fingerprint(const struct rt_format *format, const struct rt_member *member,
                        struct rt_buf *scratch);
/* A unit's starts as 0, and takes in each of its members' in turn. */
uint64_t rt_fingerprint_add(uint64_t unit, uint64_t member);
/* Covers what comes before the first member. */
uint64_t rt_preamble_sum(const struct rt_format *format, struct rt_buf *scratch);
