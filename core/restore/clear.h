/* Clearing a member's name before it is restored, for --backup and --recursive-unlink. Both touch
 * more than that one name, so they run on the job's thread, with no other work in flight. They
 * report their failures. */
#pragma once

#include "core/restore/durable.h"

/* Set the first four fields and zero the rest. */
struct rt_clearer {
    struct rt_restore_context *context;
    struct rt_queue *queue;
    struct rt_tree *tree;
    struct rt_durable *durable;
    char *suffix; /* of the backup that rt_clear_name has made, or NULL */
};

static inline bool rt_clears_names(const struct rt_unpack_options *options)
{
    return options->backups.kind || options->recursive_unlink;
}

/* Returns whether the member may be restored. If so, call rt_clear_end once it has been. */
bool rt_clear_name(struct rt_clearer *self, const struct rt_entry *entry,
                   const struct rt_dirent *dirent);
/* Gives a backup its name back, if the member has not taken that. `leaf` is room for the tree. */
void rt_clear_end(struct rt_clearer *self, const struct rt_entry *entry, struct rt_buf *leaf);
