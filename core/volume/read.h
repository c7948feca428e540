/* Opens an archive's source: with -M, one that joins its volumes into the plain stream. */
#pragma once

#include "core/job/archive_options.h"
#include "core/job/job.h"

/* As rt_source_open. `archive` must outlast the source, and `object` may be NULL. */
int rt_archive_source_open(struct rt_source **out, struct rt_job *job,
                           const struct rt_archive_options *archive, const struct rt_object *object,
                           struct rt_source_stop stop, struct rt_buf *why);
/* What to add to an offset that has been read, to count the volumes' own headers as well. */
int64_t rt_archive_source_shift(struct rt_source *source, uint64_t offset);
