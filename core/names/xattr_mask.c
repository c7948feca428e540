#include "core/names/xattr_mask.h"

#include <string.h>

#include "core/names/match.h"

static bool any_matches(const char **patterns, size_t count, const char *name)
{
    for (size_t i = 0; i < count; i++)
        if (rt_match(patterns[i], name, RT_MATCH_ANCHORED | RT_MATCH_WILDCARDS | RT_MATCH_SLASH))
            return true;
    return false;
}

bool rt_xattr_wanted(const struct rt_xattr_mask *mask, const char *name, bool packing)
{
    bool included = mask->include_count ? any_matches(mask->include, mask->include_count, name)
                                        : packing || !strncmp(name, "user.", 5);
    return included && !any_matches(mask->exclude, mask->exclude_count, name);
}
