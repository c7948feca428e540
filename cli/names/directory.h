/* Where a series of -C options has led, as one path of bounded length. Zero-initialize it. */
#pragma once

#include "io/base/buf.h"

struct rt_directory {
    struct rt_buf path; /* empty until the first change */
    size_t steps;       /* components added since the path was last made short */
};

/* Returns 0 or a negative errno. A missing directory is not always noticed here. */
int rt_directory_change(struct rt_directory *directory, const char *to);
/* After a change: returns 0 if it has led to a directory, or a negative errno. */
int rt_directory_check(const struct rt_directory *directory);
