/* Orders the renames of a dump so that each can be done as it comes, whatever has been swapped,
 * rotated or turned inside out. */
#pragma once

#include "core/incremental/survey.h"

/* Appends them as dumpdir records. `stamp` makes the temporary names unlike any earlier ones.
 * Returns 0 or -ENOMEM. */
int rt_renames_plan(struct rt_survey *survey, uint64_t stamp, struct rt_buf *out);
