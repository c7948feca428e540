/* The originals of --purge: each is compared with its member on the pool, and shown in order if it
 * is equal. For the job's thread. */
#pragma once

#include "core/scan/member.h"
#include "core/unpack/digests.h"

struct rt_originals;

/* Whether there is something at a file's path. In doubt, there is. */
bool rt_original_exists(const struct rt_member *file);

/* `beside` is as for rt_spool_new. NULL: out of memory. */
struct rt_originals *rt_originals_new(struct rt_job *job, enum rt_digest_kind kind,
                                      const char *beside);
/* Accepts NULL. */
void rt_originals_free(struct rt_originals *originals);
/* Takes over `file`, which has only its path. If there is a `doubt`, which is a literal, a file
 * that exists is reported with it and stays. Returns 0 or a reported error. */
int rt_originals_compare(struct rt_originals *originals, struct rt_member *file,
                         const struct rt_digested *member, const char *doubt);
/* Waits for the comparisons, and returns how many originals are equal, directories aside. */
uint64_t rt_originals_finish(struct rt_originals *originals);
/* After that: whether any original was on disk, equal or not. */
bool rt_originals_found_any(const struct rt_originals *originals);
/* Removes the equal ones unless they have changed since, and then the empty directories. */
void rt_originals_remove(struct rt_originals *originals);
