/* Remembers which version of each resource was given out last.
 *
 * curl and aria2c ask for a range without saying of which version. Just after a change, such a
 * request may well continue a download of the old one, and must not be granted. A client
 * that was refused keeps its part of the old one and may try until it gets through, so the same
 * request is refused from then on. */
#pragma once

#include <pthread.h>

#include "io/base/util.h"

#define RT_VERSIONS_MAX 4096
#define RT_VERSION_SETTLES (60 * RT_SECOND)

struct rt_versions {
    pthread_mutex_t lock; /* guards the rest */
    struct rt_version {
        uint64_t resource, tag;
        uint64_t seen, unsettled_until;
    } slots[RT_VERSIONS_MAX];
};

struct rt_sighting {
    unsigned route;
    const char *path;
    uint64_t tag, time;
    const char *bare_range; /* the Range header of a request that names no version, or NULL */
};

/* Notes the version of a path in a route, and returns whether a range may be granted. */
bool rt_versions_note(struct rt_versions *versions, const struct rt_sighting *sighting);
