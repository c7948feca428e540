/* A final syncfs for each filesystem that was written to. For the job's thread only. */
#pragma once

#include "core/unpack/restore/restorer.h"

/* Before writing in `dir`: syncfs reports only the errors since its descriptor was opened. `bytes`
 * is the data that will be left in the page cache. */
void rt_durable_watch(struct rt_restorer *restorer, const struct rt_dir *dir, uint64_t bytes);
/* Syncs them all, unless the job has stopped, and forgets them. */
void rt_durable_sync(struct rt_restorer *restorer);
