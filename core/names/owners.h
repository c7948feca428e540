/* This system's users and groups: from ids to names for packing, and back for restoring. An error
 * means that memory ran out or the database could not be read, and is not remembered. */
#pragma once

#include "core/format/entry.h"
#include "io/base/map.h"

/* Each id is looked up once. For one thread; zero-initialize it. */
struct rt_owner_names {
    struct rt_map names;
};

/* The name is empty if the id has none, and after an error. It lasts as long as the table. */
int rt_owner_name(struct rt_owner_names *table, uint64_t id, bool is_group, const char **name);
void rt_owner_names_free(struct rt_owner_names *table);

/* A bounded cache, since an archive may hold any number of names. For one thread; zero-initialize
 * it. */
struct rt_owner_ids {
    struct rt_map users, groups;
};

/* Replaces entry->uid and entry->gid where this system knows the names. */
int rt_owner_ids_apply(struct rt_owner_ids *ids, struct rt_entry *entry);
void rt_owner_ids_free(struct rt_owner_ids *ids);

/* Without a cache, on any thread. Returns 1 with the id, 0 for an unknown name, or an error. */
int rt_owner_id(const char *name, bool is_group, uint64_t *id);
