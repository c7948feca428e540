/* What a job that replaces a set has decided, as it is kept in the set's .switch file. No I/O, and
 * no input is trusted. docs/internals/layouts.md gives the bytes. */
#pragma once

#include "io/base/wire.h"

#define RT_DECISION_MAGIC "RTSWITCH\n"
#define RT_DECISION_VERSION 1
#define RT_DECISION_MAX (16 * RT_KIB)

struct rt_decision {
    uint64_t old_count, old_width; /* of the earlier set's shards and their numbers */
    uint64_t count;                /* of the new set's shards; 0 until that is complete */
    bool dali_index;
    /* Each is NULL, a name in the set's folder, or an absolute path. */
    const char *index, *manifest;
    bool only_adds; /* no shard is replaced, so the old list stays true to the end */
};

void rt_decision_store(struct rt_buf *out, const struct rt_decision *decision);
/* The strings point into `bytes`. What a crash has torn loads as no decision, which is all zeros.
 * Returns 0, -RT_EMALFORMED for another kind of file, or -RT_ELATER_VERSION for a later version. */
int rt_decision_load(struct rt_decision *decision, const char *bytes, size_t len);
