#include "cli/serve/versions.h"

#include <string.h>
#include <xxhash.h>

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

/* Returns whether the version has replaced another lately. */
static bool note(struct rt_versions *versions, uint64_t resource, uint64_t tag, uint64_t now)
{
    struct rt_version *slot = find(versions, resource);
    uint64_t until = slot->tag == tag ? slot->unsettled_until : now + RT_VERSION_SETTLES;
    if (slot->resource != resource)
        until = 0;
    *slot = (struct rt_version){resource, tag, now, until};
    return now < until;
}

/* A range with an end comes from a reader that jumps about, and will ask for the same again. */
static bool resumes(const char *range)
{
    size_t len = strlen(range);
    return len && range[len - 1] == '-' && strcmp(range, "bytes=0-") != 0;
}

bool rt_versions_note(struct rt_versions *versions, const struct rt_sighting *sighting)
{
    const char *path = sighting->path, *range = sighting->bare_range;
    uint64_t resource = XXH3_64bits_withSeed(path, strlen(path), sighting->route);
    pthread_mutex_lock(&versions->lock);
    bool refused = note(versions, resource, sighting->tag, sighting->time) && range;
    if (range && resumes(range)) {
        /* A refusal has a slot like a resource's. */
        uint64_t request = XXH3_64bits_withSeed(range, strlen(range), resource);
        struct rt_version *slot = find(versions, request);
        refused |= slot->resource == request;
        if (refused)
            *slot = (struct rt_version){.resource = request, .seen = sighting->time};
    }
    pthread_mutex_unlock(&versions->lock);
    return !refused;
}
