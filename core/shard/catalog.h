/* What is recorded of a whole set as its shards become durable: the shard list, the index, the
 * manifest and the files to remove. Failures are reported as fatal. */
#pragma once

#include "core/parts/parts.h"
#include "core/shard/pattern.h"

struct rt_catalog;

/* Opens the set's files, which locks out a second job, and adds them to `own`. The arguments are
 * borrowed. NULL: it failed. */
struct rt_catalog *rt_catalog_new(struct rt_job *job, const struct rt_archive_options *archive,
                                  const struct rt_pack_options *pack,
                                  const struct rt_shard_pattern *pattern, struct rt_own_files *own);
/* Accepts NULL. Whatever was not published is removed. */
void rt_catalog_free(struct rt_catalog *catalog);

/* Before any shard is replaced: durably removes an earlier set's list and index. */
int rt_catalog_withdraw(struct rt_catalog *catalog);

/* Each shard's checksums and members, and then its end. */
void rt_catalog_add_sum(struct rt_catalog *catalog, uint64_t sum);
void rt_catalog_add_member(struct rt_catalog *catalog, const struct rt_member *member);
void rt_catalog_end_shard(struct rt_catalog *catalog, const struct rt_part *part);

/* Publishes the set's files, the list last. */
int rt_catalog_publish(struct rt_catalog *catalog);
/* For --remove-files, once nothing else can fail. */
void rt_catalog_remove_files(struct rt_catalog *catalog);
