/* Remembers which version of each resource was given out last.
 *
 * curl and aria2c ask for a range without saying of which version. Just after a change, such a
 * request may well continue a download of the old one, and must not be granted. */
#pragma once

#include <pthread.h>
#include <xxhash.h>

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

/* Notes the version of a path in a route, and returns whether it has replaced another lately. */
bool rt_versions_note(struct rt_versions *versions, unsigned route, const char *path,
                      XXH128_hash_t tag);
