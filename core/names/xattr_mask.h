/* --xattrs-include and --xattrs-exclude. */
#pragma once

#include "io/base/util.h"

struct rt_xattr_mask {
    const char **include, **exclude; /* shell patterns */
    size_t include_count, exclude_count;
};

/* With no include pattern, GNU tar packs every attribute but restores only those in `user.`. */
bool rt_xattr_wanted(const struct rt_xattr_mask *mask, const char *name, bool packing);
