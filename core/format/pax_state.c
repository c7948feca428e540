#include "core/format/pax_state.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "core/format/layout.h"

_Static_assert(RT_KEY_SPARSE_OFFSET <= 32, "`present` has a bit for each key");

/* A record that outlives the text that it came from. */
struct kept_record {
    struct rt_pax_record record;
    size_t size;
    char text[]; /* the keyword and the value */
};

struct rt_ranked_attr {
    struct rt_attr attr;
    size_t rank; /* in order of arrival */
};

static void forget_global(struct rt_pax_state *state, const char *keyword)
{
    const struct kept_record *old = rt_map_get(&state->globals, keyword, strlen(keyword));
    if (!old)
        return;
    state->global_bytes -= old->size;
    rt_map_remove(&state->globals, keyword, strlen(keyword));
}

static int keep(struct rt_map *map, const char *keyword, const char *value, size_t value_len)
{
    size_t keyword_len = strlen(keyword), size = keyword_len + value_len;
    rt_map_remove(map, keyword, keyword_len);
    struct kept_record *kept = rt_map_put(map, keyword, keyword_len, sizeof *kept + size + 2);
    if (!kept)
        return -ENOMEM;
    kept->size = size;
    char *value_copy = mempcpy(kept->text, keyword, keyword_len + 1);
    memcpy(value_copy, value, value_len + 1);
    if (rt_pax_interpret(&kept->record, kept->text, value_copy, value_len))
        return 0;
    kept->record.key = RT_KEY_IGNORED;
    return -RT_EMALFORMED;
}

static int add_global(struct rt_pax_state *state, const char *keyword, const char *value,
                      size_t value_len)
{
    forget_global(state, keyword);
    if (!value_len)
        return 0;
    state->global_bytes += strlen(keyword) + value_len;
    if (state->global_bytes > RT_PAX_GLOBALS_MAX || state->globals.len >= RT_PAX_GLOBAL_COUNT_MAX)
        return -RT_ETOOBIG;
    return keep(&state->globals, keyword, value, value_len);
}

int rt_pax_state_init(struct rt_pax_state *state, const struct rt_pax_options *options)
{
    state->options = options;
    int result = 0;
    for (size_t i = 0; options && result == 0 && i < options->globals.count; i++) {
        const struct rt_pax_setting *item = &options->globals.items[i];
        result = add_global(state, item->key, item->value, strlen(item->value));
    }
    for (size_t i = 0; options && result == 0 && i < options->overrides.count; i++) {
        const struct rt_pax_setting *item = &options->overrides.items[i];
        result = keep(&state->overrides, item->key, item->value, strlen(item->value));
    }
    return result;
}

int rt_pax_state_add_globals(struct rt_pax_state *state, char *text, size_t len)
{
    const char *end = text + len;
    char *keyword, *value;
    size_t value_len;
    int result;
    while ((result = rt_pax_split(&text, end, &keyword, &value, &value_len)) > 0)
        if (!rt_pax_deleted(state->options, keyword) &&
            (result = add_global(state, keyword, value, value_len)) < 0)
            break;
    return result;
}

unsigned rt_pax_state_global_fields(const struct rt_pax_state *state)
{
    static const struct {
        const char *keyword;
        enum rt_in_pax field;
    } fields[] = {{"path", RT_IN_PAX_PATH},   {"linkpath", RT_IN_PAX_LINKPATH},
                  {"uid", RT_IN_PAX_UID},     {"gid", RT_IN_PAX_GID},
                  {"size", RT_IN_PAX_SIZE},   {"mtime", RT_IN_PAX_MTIME},
                  {"atime", RT_IN_PAX_ATIME}, {"ctime", RT_IN_PAX_CTIME},
                  {"uname", RT_IN_PAX_UNAME}, {"gname", RT_IN_PAX_GNAME}};
    unsigned found = 0;
    for (size_t i = 0; state->globals.len && i < RT_COUNT(fields); i++)
        if (rt_map_get(&state->globals, fields[i].keyword, strlen(fields[i].keyword)))
            found |= fields[i].field;
    return found;
}

bool rt_pax_state_take_global(struct rt_pax_state *state, const char *keyword, struct rt_buf *out)
{
    const struct kept_record *kept = rt_map_get(&state->globals, keyword, strlen(keyword));
    if (!kept)
        return false;
    rt_buf_set(out, kept->record.attr.value, kept->record.attr.value_len);
    forget_global(state, keyword);
    return true;
}

int rt_pax_state_add_attr(struct rt_pax_state *state, const struct rt_attr *attr)
{
    size_t rank = state->ranked_count;
    if (rank == RT_ATTRS_MAX)
        return -RT_ETOOBIG;
    if (rt_array_grow(&state->ranked, &state->ranked_cap, rank + 1, sizeof *state->ranked) < 0)
        return -ENOMEM;
    state->ranked[state->ranked_count++] = (struct rt_ranked_attr){*attr, rank};
    return 0;
}

static int apply(struct rt_pax_state *state, const struct rt_pax_record *record)
{
    enum rt_pax_key key = record->key;
    if (key == RT_KEY_IGNORED)
        return 0;
    if (key == RT_KEY_ATTR)
        return rt_pax_state_add_attr(state, &record->attr);
    if (key == RT_KEY_SPARSE_OFFSET || key == RT_KEY_SPARSE_LEN) {
        rt_sparse_add_record(&state->sparse, key == RT_KEY_SPARSE_OFFSET, record->attr.value,
                             record->attr.value_len);
        return 0;
    }
    /* An empty value cancels the earlier ones. Only an owner's name may be empty. */
    state->values[key] = *record;
    if (record->attr.value_len || key == RT_KEY_UNAME || key == RT_KEY_GNAME)
        state->present |= 1U << key;
    else
        state->present &= ~(1U << key);
    return key == RT_KEY_REAL_SIZE ? rt_pax_state_add_attr(state, &record->attr) : 0;
}

static int apply_kept(struct rt_pax_state *state, const struct rt_map *map)
{
    struct rt_map_iter iter = {0};
    const struct kept_record *kept;
    int result = 0;
    while (map->len && result == 0 && (kept = rt_map_next(map, &iter)))
        result = apply(state, &kept->record);
    return result;
}

static int apply_text(struct rt_pax_state *state, char *text, size_t len)
{
    const char *end = text + len;
    char *keyword, *value;
    size_t value_len;
    int result;
    while ((result = rt_pax_split(&text, end, &keyword, &value, &value_len)) > 0) {
        struct rt_pax_record record;
        if (rt_pax_deleted(state->options, keyword))
            continue;
        if (!rt_pax_interpret(&record, keyword, value, value_len))
            return -RT_EMALFORMED;
        if (record.foreign)
            state->foreign(state, keyword);
        if ((result = apply(state, &record)) < 0)
            break;
    }
    return result;
}

int rt_pax_state_resolve(struct rt_pax_state *state, char *text, size_t len)
{
    state->present = 0;
    state->ranked_count = 0;
    rt_sparse_reset(&state->sparse);
    int result = apply_kept(state, &state->globals);
    if (result == 0 && len)
        result = apply_text(state, text, len);
    int last = apply_kept(state, &state->overrides);
    return last < 0 ? last : result;
}

static int compare_names(const struct rt_attr *a, const struct rt_attr *b)
{
    if (a->kind != b->kind)
        return a->kind < b->kind ? -1 : 1;
    return a->name ? strcmp(a->name, b->name) : 0;
}

static int compare_ranked(const void *left, const void *right)
{
    const struct rt_ranked_attr *a = left, *b = right;
    int order = compare_names(&a->attr, &b->attr);
    return order ? order : (a->rank > b->rank) - (a->rank < b->rank);
}

int rt_pax_state_give_attrs(struct rt_pax_state *state, struct rt_entry *entry)
{
    size_t count = state->ranked_count;
    if (!count)
        return 0;
    if (rt_array_grow(&state->attrs, &state->attr_cap, count, sizeof *state->attrs) < 0)
        return -ENOMEM;
    qsort(state->ranked, count, sizeof *state->ranked, compare_ranked);
    entry->attrs = state->attrs;
    entry->attr_count = 0;
    for (size_t i = 0; i < count; i++) {
        const struct rt_attr *attr = &state->ranked[i].attr;
        bool replaced = i + 1 < count && compare_names(attr, &state->ranked[i + 1].attr) == 0;
        if (!replaced && (attr->value_len || attr->kind == RT_ATTR_XATTR))
            state->attrs[entry->attr_count++] = *attr;
    }
    return 0;
}

void rt_pax_state_free(struct rt_pax_state *state)
{
    rt_map_free(&state->globals);
    rt_map_free(&state->overrides);
    rt_sparse_free(&state->sparse);
    free(state->ranked);
    free(state->attrs);
}
