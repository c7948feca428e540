/* The job's own outputs, which must not be packed. */
#pragma once

#include "core/pack/feed.h"
#include "io/sink.h"

/* Those that are open from the start, and so are known by their inodes. Zero-initialize it. */
struct rt_own_files {
    struct rt_file_id ids[16];
    unsigned count;
};

void rt_own_files_add(struct rt_own_files *own, const struct rt_file_id *ids, unsigned count);
/* `own` may be NULL. */
bool rt_own_files_has(const struct rt_own_files *own, uint64_t dev, uint64_t ino);

/* Says that one is left out. */
void rt_report_own_file(struct rt_job *job, const char *path);

/* A stage for those that come and go during the job: drops each member for which `is_own` returns
 * 1 rather than 0 or -ENOMEM. Takes over `source`, which may be NULL. NULL: out of memory. */
struct rt_feed *rt_own_skipper_new(struct rt_job *job,
                                   int (*is_own)(void *context, const struct rt_member *member),
                                   void *context, struct rt_feed *source);
