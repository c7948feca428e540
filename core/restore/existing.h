/* What already has a member's name. These block, and run on the pool. `dir` is the op's open
 * directory. */
#pragma once

#include "core/restore/op.h"

/* What is there stays, and that needs no further message. */
#define RT_LEFT 1

/* Whether the options let some existing files stay. */
bool rt_existing_may_stay(const struct rt_unpack_options *options);
/* Whether they let an existing directory keep its metadata. */
bool rt_existing_dirs_stay(const struct rt_unpack_options *options);
/* For --skip-old-files. */
void rt_existing_report_skip(const struct rt_op *op);
/* Returns 0 if the name is free or may be taken, RT_LEFT, or a negative errno. */
int rt_existing_check(const struct rt_op *op, int dir);
/* For -U. A failure shows when the member is made. */
void rt_existing_unlink_first(const struct rt_op *op, int dir);
/* For --overwrite: the file, emptied and no more open to others than `mode`; or -1 if it has to be
 * replaced instead. */
int rt_existing_reuse(const struct rt_op *op, int dir, mode_t mode);
/* Removes it, unless it is a directory that holds something. */
int rt_existing_remove(const struct rt_op *op, int dir);
