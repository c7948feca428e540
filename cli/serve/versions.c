#include "cli/serve/versions.h"

#include <string.h>

#define WAYS 16

/* The resource's slot or, among those that it may have, the one unused for longest. */
static struct rt_version *find(struct rt_versions *versions, uint64_t resource)
{
    struct rt_version *set = versions->slots + rt_round_down(resource % RT_VERSIONS_MAX, WAYS);
    struct rt_version *oldest = set;
    for (struct rt_version *slot = set; slot < set + WAYS; slot++) {
        if (slot->resource == resource)
            return slot;
        if (slot->seen < oldest->seen)
            oldest = slot;
    }
    return oldest;
}

bool rt_versions_note(struct rt_versions *versions, unsigned route, const char *path,
                      XXH128_hash_t tag)
{
    uint64_t resource = XXH3_64bits_withSeed(path, strlen(path), route), now = rt_now();
    pthread_mutex_lock(&versions->lock);
    struct rt_version *slot = find(versions, resource);
    uint64_t until = slot->tag == tag.low64 ? slot->unsettled_until : now + RT_VERSION_SETTLES;
    if (slot->resource != resource)
        until = 0;
    *slot = (struct rt_version){resource, tag.low64, now, until};
    pthread_mutex_unlock(&versions->lock);
    return now < until;
}
