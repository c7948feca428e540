/* A set can be named by its pattern or by its list. */
#pragma once

#include "core/index/shard_pattern.h"
#include "io/store/store.h"

/* If `where` is named like a set's list, and is one or lies beside that set's first shard, this
 * appends the set's pattern to `text` and returns 1. Otherwise it returns 0, or a negative errno
 * if memory ran out or the file is there but cannot be read. */
int rt_set_pattern_of_list(const struct rt_location *where, struct rt_buf *text);
