/* Which members the names and exclusions on a command line choose. */
#pragma once

#include "core/archive/candidates.h"
#include "core/job/job.h"
#include "core/names/operand.h"

struct rt_selection;

/* Reads every operand. Failures have been reported. */
int rt_selection_load(struct rt_selection **out, struct rt_job *job, struct rt_operands *operands,
                      uint64_t occurrence);
/* For deleting: the name "./a" no longer chooses the member "a", which may be another file. */
void rt_selection_need_dot(struct rt_selection *selection);
/* Accepts NULL. */
void rt_selection_free(struct rt_selection *selection);

/* Asked once for each member, in archive order. If it is chosen, *dir is its -C, or NULL. */
bool rt_selection_take(struct rt_selection *selection, const struct rt_entry *entry,
                       const char **dir);
/* Whether a member of this name would be chosen for `dir`, --occurrence aside. It counts nothing.
 */
bool rt_selection_covers(struct rt_selection *selection, const char *name, const char *dir);
/* Whether an exclusion matches the name. */
bool rt_selection_excludes(const struct rt_selection *selection, const char *name);
/* As in GNU tar, a -C must lead somewhere even if nothing is done there. A failure is fatal. */
bool rt_selection_check_dir(struct rt_selection *s, const char *dir);
/* The members that bear on the outcome, for an index to find; NULL if all may. */
struct rt_name_query *rt_selection_query(struct rt_selection *selection);
/* With no name at all, or with an empty one, a selection chooses every member. */
bool rt_selection_has_names(const struct rt_selection *selection);
bool rt_selection_has_empty_name(const struct rt_selection *selection);
/* Whether --occurrence has been met, so that no later member can be chosen. */
bool rt_selection_is_spent(const struct rt_selection *selection);
/* Reports each name that was not found, in `all` of the archive or in the shards that were read. */
void rt_selection_report(const struct rt_selection *selection, bool all);

/* For --resume. */
/* Of the names and exclusions, and on request of the names' -C directories. */
uint64_t rt_selection_hash(const struct rt_selection *selection, bool with_dirs);
/* The first name's directory, and a map whose keys are all of them. "." stands for no -C. */
const char *rt_selection_first_dir(const struct rt_selection *selection);
const struct rt_map *rt_selection_dirs(const struct rt_selection *selection);
/* How often each name has matched, for those where that has changed since the last call. */
void rt_selection_store_counts(struct rt_selection *selection, struct rt_buf *out);
void rt_selection_load_counts(struct rt_selection *selection, struct rt_cursor in);
