/* The names that a job was given, each with the positional options in force where it stood. */
#pragma once

#include "core/names/filter.h"

struct rt_operand {
    const char *name;
    const char *dir; /* where -C has led, as one path from the working directory; or NULL */
    bool recurse;
    bool is_archive; /* when packing: it stands for its members, and `dir` has no bearing on it */
    unsigned match;  /* RT_MATCH_ flags, for selecting members */
    /* NULL if nothing is excluded. It never changes, and outlives the job. */
    const struct rt_filter *filter;
};

struct rt_operands {
    /* Returns 1 with an operand whose strings last until the next call, 0 at the end, or a
     * negative errno that it has reported. It may block, but not past the job's cancellation.
     * Calls never overlap, but may come from any thread. At the end, `out` has a NULL name and
     * the options left in force. */
    int (*next)(struct rt_operands *self, struct rt_operand *out);
    /* The caller's to set. Unless it is 0, a source that would wait past this rt_now for its input
     * may return -EAGAIN instead, and can be called again. */
    uint64_t deadline;
};
