/* The directories that the restorer knows, and the resolving of names among them. It follows
 * symlinks itself, so every dirent has one name and conflicts between members are plain to see.
 * For the job's thread only. */
#pragma once

#include <errno.h>

#include "core/restore/queue.h"
#include "io/base/wire.h"

enum rt_walk {
    RT_WALK_CREATE,   /* makes the directories that are missing */
    RT_WALK_EXISTING, /* fails where one is missing */
    RT_WALK_PHYSICAL, /* for a path from rt_dir_path: asks the filesystem nothing */
};

struct rt_tree;

/* NULL: out of memory. */
struct rt_tree *rt_tree_new(struct rt_restore_context *context, struct rt_queue *queue);
/* Accepts NULL. */
void rt_tree_free(struct rt_tree *tree);

/* From now on, a directory that shuts its owner out is opened up when a walk meets it: an earlier
 * run may have given it its final mode. `opened` then gets what it was before. */
void rt_tree_open_up(struct rt_tree *tree, void *context,
                     void (*opened)(void *context, const struct rt_dirent *dirent,
                                    const struct stat *st));

/* Makes `dir` (or NULL) the destination, once all work in the last has ended. */
int rt_tree_enter(struct rt_tree *tree, const char *dir);
const char *rt_tree_destination(const struct rt_tree *tree);
/* How many destinations have been entered. */
uint32_t rt_tree_generation(const struct rt_tree *tree);

/* For work that is spooled until the end. The first notes the destination in a record. The second
 * enters that one again, and returns -RT_EREPLACED if its path now leads to another directory. The
 * third makes an op for a path from rt_dir_path, without asking the filesystem. */
void rt_tree_save(const struct rt_tree *tree, struct rt_buf *record);
int rt_tree_reenter(struct rt_tree *tree, struct rt_cursor *record);
int rt_tree_op_at(struct rt_tree *tree, const char *path, const struct rt_entry *entry,
                  struct rt_op **out);

/* Resolves all of `path` but its last name, which it keeps in `leaf`. */
int rt_tree_locate(struct rt_tree *tree, const char *path, enum rt_walk walk, struct rt_buf *leaf,
                   struct rt_dirent *dirent);
/* Whether the dirent holds a symlink that may be followed to a directory. */
bool rt_tree_leads_to_dir(struct rt_tree *tree, const struct rt_dirent *dirent);
/* If the dirent holds a symlink that leads to a file or a free name inside the destination, moves
 * it there, with its new last name in `leaf`. */
void rt_tree_follow(struct rt_tree *tree, struct rt_buf *leaf, struct rt_dirent *dirent);
struct rt_dir *rt_tree_find(struct rt_tree *tree, const struct rt_dirent *dirent);
/* Makes the directory of `op`, which it takes. That may go on in the background. */
int rt_tree_make(struct rt_tree *tree, struct rt_op *op, struct rt_dir **out);

/* Waits for all work, and forgets every directory but `keep` (or NULL) and those above it. */
void rt_tree_forget(struct rt_tree *tree, struct rt_dir *keep);
/* The same for all, once they have been synced. */
void rt_tree_forget_changes(struct rt_tree *tree);
/* Between members: does the same if too many are known. */
void rt_tree_trim(struct rt_tree *tree);

/* Before a symlink, or a hard link that may name one, is put at a dirent. */
void rt_tree_expect_link(struct rt_tree *tree, const struct rt_dirent *dirent);
/* After it, with its inode. */
void rt_tree_own_link(struct rt_tree *tree, uint64_t dev, uint64_t ino);
