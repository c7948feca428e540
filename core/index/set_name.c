#include "core/index/set_name.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "core/index/shard_list.h"
#include "io/base/fd.h"

/* A list's path, around one occurrence of the word that stands for the number. */
struct parts {
    const char *path, *word, *tail;
    int tail_len;
};

static void add_literal(struct rt_buf *text, const char *from, const char *to)
{
    for (; from < to; from++)
        rt_buf_add(text, *from == '%' ? "%%" : from, 1 + (*from == '%'));
}

static void add_pattern(struct rt_buf *text, const struct parts *parts, int width)
{
    add_literal(text, parts->path, parts->word);
    if (width > 1)
        rt_buf_printf(text, "%%0%dd", width);
    else
        rt_buf_add_str(text, "%d");
    add_literal(text, parts->tail, parts->tail + parts->tail_len);
}

/* Looks for the pattern whose first shard is called `first` or, if that is NULL, is there. */
static int find_pattern(const struct rt_location *where, const char *first, struct rt_buf *text)
{
    const char *path = where->path, *end = path + strlen(path) - strlen(RT_SHARD_LIST_SUFFIX);
    for (const char *word = rt_leaf_of(path); (word = strstr(word, RT_SET_WORD)); word++) {
        const char *tail = word + strlen(RT_SET_WORD);
        struct parts parts = {path, word, tail, (int)(end - tail)};
        for (int width = 1; width <= RT_SHARD_WIDTH_MAX; width++) {
            char *shard = rt_sprintf("%.*s%0*d%.*s", (int)(word - path), path, width, 0,
                                     parts.tail_len, tail);
            if (!shard)
                return -ENOMEM;
            struct rt_location at = {.store = where->store, .path = shard};
            bool found = first ? !strcmp(rt_leaf_of(shard), first)
                               : rt_store_stat(&at, &(struct rt_object_info){0}) == 0;
            free(shard);
            if (found) {
                add_pattern(text, &parts, width);
                return text->failed ? -ENOMEM : 1;
            }
        }
    }
    return 0;
}

int rt_set_pattern_of_list(const struct rt_location *where, struct rt_buf *text)
{
    if (!where->path)
        return 0;
    const char *leaf = rt_leaf_of(where->path), *suffix = strrchr(leaf, '.');
    struct rt_object_info info;
    if (!suffix || strcmp(suffix, RT_SHARD_LIST_SUFFIX) != 0 || !strstr(leaf, RT_SET_WORD))
        return 0;
    bool exists = rt_store_stat(where, &info) == 0;
    if (exists && info.kind != RT_KIND_FILE)
        return 0;
    /* Even a damaged list may tell the first name. That is wrong if the set has been renamed. */
    struct rt_shard_list list = {0};
    int error = rt_shard_list_read(&list, where);
    free(list.shards);
    int result = error == -ENOMEM ? error : find_pattern(where, list.first_name, text);
    if (result == 0)
        result = find_pattern(where, NULL, text);
    return result == 0 && exists && !rt_error_is_own(error) ? error : result;
}
