/* What a dump has to say about the directories under one operand. GNU tar speaks of all the
 * entries of a directory before it enters any, so these wait until the walk has left the operand.
 */
#pragma once

#include "core/job/job.h"

/* Zero-initialize it. */
struct rt_findings {
    struct rt_finding *items;
    size_t count, cap;
    struct rt_buf text; /* `failed` if memory ran out */
};

/* `holder` is the place, in the order of the walk, of the directory that holds `path`. */
void rt_findings_add(struct rt_findings *self, uint64_t holder, enum rt_topic topic,
                     const char *path, const char *format, ...) RT_PRINTF(5, 6);
/* Reports them as warnings, and forgets them. */
void rt_findings_report(struct rt_findings *self, struct rt_job *job);
void rt_findings_free(struct rt_findings *self);
