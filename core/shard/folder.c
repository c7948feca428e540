#include "core/shard/folder.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "core/pack/own.h"
#include "io/base/fd.h"
#include "io/base/map.h"
#include "io/target.h"

static void folder_of(const struct rt_shard_pattern *pattern, char out[PATH_MAX])
{
    size_t len = pattern->base ? pattern->base : 1;
    memcpy(out, pattern->base ? pattern->head : ".", len);
    out[len] = '\0';
}

int rt_set_owns_path(const struct rt_shard_pattern *pattern, const char *path)
{
    if (!rt_shard_pattern_owns(pattern, rt_leaf_of(path)))
        return 0;
    char folder[PATH_MAX], *parent = rt_parent_of(path);
    if (!parent)
        return -ENOMEM;
    folder_of(pattern, folder);
    struct stat ours, its;
    bool same = stat(folder, &ours) == 0 && stat(parent, &its) == 0 && rt_same_inode(&ours, &its);
    free(parent);
    return same;
}

static int is_own(void *pattern, const struct rt_member *member)
{
    return member->entry.type == RT_DIR ? 0 : rt_set_owns_path(pattern, member->full);
}

struct rt_feed *rt_set_excluder_new(struct rt_job *job, const struct rt_shard_pattern *pattern,
                                    struct rt_feed *source)
{
    return rt_own_skipper_new(job, is_own, (void *)pattern, source);
}

static int note_shard(struct rt_job *job, struct rt_map *seen, const char *path)
{
    struct stat st;
    /* A shard's command may have moved it away. */
    if (stat(path, &st) < 0 || !S_ISREG(st.st_mode))
        return 0;
    const uint64_t id[] = {st.st_dev, st.st_ino};
    if (!rt_map_get(seen, id, sizeof id))
        return rt_map_put(seen, id, sizeof id, 1) ? 0 : rt_job_no_memory(job);
    rt_report(job, RT_FATAL, path, 0, "Is linked to an earlier shard, and has overwritten it");
    return -EINVAL;
}

int rt_set_check_distinct(struct rt_job *job, const struct rt_shard_pattern *pattern,
                          uint64_t count)
{
    struct rt_map seen = {0};
    int result = 0;
    for (uint64_t number = 0; number < count && result == 0; number++) {
        char *path = rt_shard_path(pattern, number);
        result = path ? note_shard(job, &seen, path) : rt_job_no_memory(job);
        free(path);
    }
    rt_map_free(&seen);
    return result;
}

static DIR *open_folder(const struct rt_shard_pattern *pattern)
{
    char folder[PATH_MAX];
    folder_of(pattern, folder);
    return opendir(folder);
}

static bool is_unfinished(const struct rt_shard_pattern *pattern, const char *name)
{
    const char *dot = strrchr(name, '.');
    return dot && !strcmp(dot, RT_PART_SUFFIX) && rt_shard_pattern_owns(pattern, name);
}

void rt_set_report_leftovers(struct rt_job *job, const struct rt_shard_pattern *pattern,
                             uint64_t count, bool dali_index)
{
    DIR *dir = open_folder(pattern);
    if (!dir) {
        rt_report(job, RT_WARN, NULL, -errno, "Cannot look for shards of an earlier set");
        return;
    }
    struct rt_buf path = {0};
    for (const struct dirent *entry; (entry = readdir(dir));) {
        uint64_t number;
        enum rt_set_file kind = rt_shard_pattern_match(pattern, entry->d_name, &number);
        if (kind == RT_SET_FILE_NONE ? !is_unfinished(pattern, entry->d_name)
                                     : number < count && (kind == RT_SET_FILE_SHARD || dali_index))
            continue;
        rt_buf_set_len(&path, 0);
        rt_buf_printf(&path, "%.*s%s", (int)pattern->base, pattern->head, entry->d_name);
        rt_report(job, RT_WARN, path.failed ? entry->d_name : path.data, 0,
                  "Left from an earlier set; not a part of this one");
    }
    rt_buf_free(&path);
    closedir(dir);
}

int rt_set_find_shards(const struct rt_shard_pattern *pattern, uint64_t **numbers, size_t *count)
{
    DIR *dir = open_folder(pattern);
    if (!dir)
        return -errno;
    size_t cap = 0;
    uint64_t number;
    int result = 0;
    for (const struct dirent *entry; result == 0 && (entry = readdir(dir));)
        if (rt_shard_pattern_match(pattern, entry->d_name, &number) == RT_SET_FILE_SHARD &&
            (result = rt_array_grow(numbers, &cap, *count + 1, sizeof number)) == 0)
            (*numbers)[(*count)++] = number;
    closedir(dir);
    if (*count)
        qsort(*numbers, *count, sizeof number, rt_compare_u64);
    return result;
}
