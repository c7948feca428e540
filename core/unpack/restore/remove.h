/* Deleting what is in a directory. These block. They follow no symlink, enter no other mount, and
 * hold two descriptors at most, however deep the tree. */
#pragma once

#include "io/base/buf.h"
#include "io/base/cancel.h"

/* Appends the names in a directory, each with its NUL. `dir` may be O_PATH. */
int rt_read_names(int dir, struct rt_buf *names);
/* Removes a name and all that is below it. Stops at the first failure. */
int rt_remove_tree(int dir, const char *name, const struct rt_cancel *cancel);
