/* -t, -x, -d and --check on a set of shards. */
#pragma once

#include "core/shard/pattern.h"
#include "core/unpack/unpack.h"

/* `pattern` is `archive->path`, parsed. They return when all is done, and the outcome is
 * rt_job_status. */
void rt_unpack_set(struct rt_job *job, const struct rt_archive_options *archive,
                   const struct rt_unpack_options *options, const struct rt_shard_pattern *pattern,
                   struct rt_operands *operands);
void rt_check_set(struct rt_job *job, const struct rt_archive_options *archive,
                  const struct rt_unpack_options *options, const struct rt_shard_pattern *pattern);
