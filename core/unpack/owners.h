/* The ids that a member's owner has on this system: names win over numbers. */
#pragma once

#include "core/format/entry.h"
#include "io/base/map.h"

/* A bounded cache, for one thread. Zero-initialize it. */
struct rt_owner_ids {
    struct rt_map users, groups;
};

/* Replaces entry->uid and entry->gid where this system knows the names. Returns 0 or -ENOMEM. */
int rt_owner_ids_apply(struct rt_owner_ids *ids, struct rt_entry *entry);
void rt_owner_ids_free(struct rt_owner_ids *ids);

/* Without a cache, on any thread. Returns 1 with the id, 0 for an unknown name, or -ENOMEM. */
int rt_owner_id(const char *name, bool is_group, uint64_t *id);
