/* The files that are, or are about to be, an archive's volumes, and so must stay out of it.
 *
 * They are known by name: a script may delete a finished volume, and any new file get its inode. */
#pragma once

#include "core/pack/member.h"
#include "io/base/map.h"

struct rt_volume_files {
    pthread_mutex_t lock; /* the writer adds, and the job's thread looks up */
    struct rt_map paths;  /* by last component */
};

void rt_volume_files_init(struct rt_volume_files *files);
void rt_volume_files_free(struct rt_volume_files *files);
/* Accepts NULL for `path`. Returns 0 or -ENOMEM. */
int rt_volume_files_add(struct rt_volume_files *files, const char *path);
/* For rt_own_skipper_new; `context` is the rt_volume_files. */
int rt_volume_files_has(void *context, const struct rt_member *member);
