/* Finds where a sparse file has data. */
#pragma once

#include <sys/stat.h>

#include "core/format/entry.h"
#include "io/base/cancel.h"

/* Only a file with fewer blocks than its size calls for is ever read for its holes. */
enum rt_hole_detection {
    RT_HOLES_SEEK_OR_READ, /* read the file if the filesystem shows none */
    RT_HOLES_SEEK,
    RT_HOLES_READ,
};

struct rt_extents {
    struct rt_extent *items;
    size_t count, cap;
};

/* Lists the data in the first `st_size` bytes, in at most `limit` extents (2 or more): past that,
 * the smallest holes count as data. Returns 1 if the file has holes, 0 if it has none or the
 * filesystem cannot tell, or a negative errno. The caller frees `items` in every case. */
int rt_find_extents(struct rt_extents *extents, int fd, const struct stat *st,
                    enum rt_hole_detection method, size_t limit, const struct rt_cancel *cancel);
