/* A hash table from byte strings to values of any size, stored with their keys. Zero-initialize
 * it. A value's address is stable until its key is removed. Not thread-safe. */
#pragma once

#include "io/base/util.h"

struct rt_map {
    struct rt_map_node **buckets;
    size_t bucket_count, len;
};

struct rt_map_iter {
    size_t bucket;
    struct rt_map_node *node;
};

void *rt_map_get(const struct rt_map *map, const void *key, size_t key_len);
/* Returns the key's value, adding a zeroed one of `value_size` bytes if the key is new. NULL means
 * that memory ran out. */
void *rt_map_put(struct rt_map *map, const void *key, size_t key_len, size_t value_size);
void rt_map_remove(struct rt_map *map, const void *key, size_t key_len);
/* The key that belongs to a value, followed by a NUL. `key_len` may be NULL. */
const char *rt_map_key(const void *value, size_t *key_len);
/* Visits each value once, from a zeroed iterator. The value last returned may be removed. */
void *rt_map_next(const struct rt_map *map, struct rt_map_iter *iter);
void rt_map_free(struct rt_map *map);
