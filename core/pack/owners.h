/* The names of user and group ids, each looked up once. Zero-initialize it. */
#pragma once

#include "io/base/map.h"

struct rt_owner_names {
    struct rt_map names;
};

/* An empty string if the id has no name, NULL if memory ran out. It lasts as long as the table. */
const char *rt_owner_name(struct rt_owner_names *table, uint64_t id, bool group);
void rt_owner_names_free(struct rt_owner_names *table);
