#include "io/base/map.h"

#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

struct rt_map_node {
    struct rt_map_node *next;
    uint64_t hash;
    uint32_t key_len, value_size;
    uint64_t value[]; /* the key follows the value */
};

static char *key_of(const struct rt_map_node *node)
{
    return (char *)node->value + node->value_size;
}

static struct rt_map_node **find(const struct rt_map *map, uint64_t hash, const void *key,
                                 size_t key_len)
{
    struct rt_map_node **link = &map->buckets[hash & (map->bucket_count - 1)];
    for (; *link; link = &(*link)->next)
        if ((*link)->hash == hash && (*link)->key_len == key_len &&
            !memcmp(key_of(*link), key, key_len))
            break;
    return link;
}

static bool grow(struct rt_map *map)
{
    size_t count = map->bucket_count ? map->bucket_count * 2 : 16;
    struct rt_map_node **buckets = calloc(count, sizeof(void *));
    if (!buckets)
        return false;
    for (size_t i = 0; i < map->bucket_count; i++) {
        for (struct rt_map_node *node = map->buckets[i], *next; node; node = next) {
            next = node->next;
            node->next = buckets[node->hash & (count - 1)];
            buckets[node->hash & (count - 1)] = node;
        }
    }
    free(map->buckets);
    map->buckets = buckets;
    map->bucket_count = count;
    return true;
}

void *rt_map_get(const struct rt_map *map, const void *key, size_t key_len)
{
    if (!map->len)
        return NULL;
    struct rt_map_node *node = *find(map, XXH3_64bits(key, key_len), key, key_len);
    return node ? node->value : NULL;
}

void *rt_map_put(struct rt_map *map, const void *key, size_t key_len, size_t value_size)
{
    if (key_len > UINT32_MAX || value_size > UINT32_MAX)
        return NULL;
    if (map->len >= map->bucket_count && !grow(map))
        return NULL;
    uint64_t hash = XXH3_64bits(key, key_len);
    struct rt_map_node **link = find(map, hash, key, key_len);
    if (*link)
        return (*link)->value;
    struct rt_map_node *node = calloc(1, sizeof *node + value_size + key_len + 1);
    if (!node)
        return NULL;
    node->hash = hash;
    node->key_len = (uint32_t)key_len;
    node->value_size = (uint32_t)value_size;
    memcpy(key_of(node), key, key_len);
    *link = node;
    map->len++;
    return node->value;
}

void rt_map_remove(struct rt_map *map, const void *key, size_t key_len)
{
    if (!map->len)
        return;
    struct rt_map_node **link = find(map, XXH3_64bits(key, key_len), key, key_len);
    struct rt_map_node *node = *link;
    if (!node)
        return;
    *link = node->next;
    map->len--;
    free(node);
}

const char *rt_map_key(const void *value, size_t *key_len)
{
    const struct rt_map_node *node = RT_OWNER(value, struct rt_map_node, value);
    if (key_len)
        *key_len = node->key_len;
    return key_of(node);
}

void *rt_map_next(const struct rt_map *map, struct rt_map_iter *iter)
{
    while (!iter->node && iter->bucket < map->bucket_count)
        iter->node = map->buckets[iter->bucket++];
    struct rt_map_node *node = iter->node;
    if (!node)
        return NULL;
    iter->node = node->next;
    return node->value;
}

void rt_map_free(struct rt_map *map)
{
    struct rt_map_iter iter = {0};
    for (void *value; (value = rt_map_next(map, &iter));)
        free(RT_OWNER(value, struct rt_map_node, value));
    free(map->buckets);
    *map = (struct rt_map){0};
}
