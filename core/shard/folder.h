/* The directory that a set is written to, and what else may be in it. */
#pragma once

#include "core/pack/feed.h"
#include "core/shard/pattern.h"

/* Returns 1 if a job that writes this set may make a file at `path`, 0 if not, or -ENOMEM. */
int rt_set_owns_path(const struct rt_shard_pattern *pattern, const char *path);

/* Drops the set's own files, of this run or any other, in case the directory is being packed. Takes
 * over `source`, which may be NULL. NULL: out of memory. */
struct rt_feed *rt_set_excluder_new(struct rt_job *job, const struct rt_shard_pattern *pattern,
                                    struct rt_feed *source);

/* Fails the job if two of the first `count` shards are one file. Returns 0 or a negative errno. */
int rt_set_check_distinct(struct rt_job *job, const struct rt_shard_pattern *pattern,
                          uint64_t count);

/* Warns of each shard from number `count` on, and of DALI's indexes that were not just written. */
void rt_set_report_leftovers(struct rt_job *job, const struct rt_shard_pattern *pattern,
                             uint64_t count, bool dali_index);

/* The numbers of the shards that are there, in order, to be freed. Returns 0 or a negative errno.
 */
int rt_set_find_shards(const struct rt_shard_pattern *pattern, uint64_t **numbers, size_t *count);
