#include "core/volume/own.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "io/base/fd.h"
#include "io/target.h"

#define PART_LEN (sizeof RT_PART_SUFFIX - 1)

void rt_volume_files_init(struct rt_volume_files *files)
{
    *files = (struct rt_volume_files){0};
    pthread_mutex_init(&files->lock, NULL);
}

void rt_volume_files_free(struct rt_volume_files *files)
{
    rt_map_free(&files->paths);
    pthread_mutex_destroy(&files->lock);
}

/* A file and its part file have the same key. */
static const char *key_of(const char *path, size_t *len)
{
    const char *leaf = rt_leaf_of(path);
    *len = strlen(leaf);
    while (*len > PART_LEN && memcmp(leaf + *len - PART_LEN, RT_PART_SUFFIX, PART_LEN) == 0)
        *len -= PART_LEN;
    return leaf;
}

int rt_volume_files_add(struct rt_volume_files *files, const char *path)
{
    if (!path)
        return 0;
    size_t len, size = strlen(path) + 1;
    const char *key = key_of(path, &len);
    pthread_mutex_lock(&files->lock);
    if (rt_map_get(&files->paths, key, len))
        rt_map_remove(&files->paths, key, len);
    char *copy = rt_map_put(&files->paths, key, len, size);
    if (copy)
        memcpy(copy, path, size);
    pthread_mutex_unlock(&files->lock);
    return copy ? 0 : -ENOMEM;
}

static bool is_at(const struct rt_member *member, const char *path, const char *suffix)
{
    char name[PATH_MAX];
    struct stat st;
    return snprintf(name, sizeof name, "%s%s", path, suffix) < PATH_MAX && stat(name, &st) == 0 &&
           st.st_dev == member->stamp.dev && st.st_ino == member->stamp.ino;
}

int rt_volume_files_has(void *context, const struct rt_member *member)
{
    struct rt_volume_files *files = context;
    if (member->entry.type != RT_FILE)
        return 0;
    size_t len;
    const char *key = key_of(member->path, &len);
    pthread_mutex_lock(&files->lock);
    const char *path = rt_map_get(&files->paths, key, len);
    /* In this order, a rename between the two looks hides nothing. */
    bool found = path && (is_at(member, path, RT_PART_SUFFIX) || is_at(member, path, ""));
    pthread_mutex_unlock(&files->lock);
    return found;
}
