#include "core/unpack/select.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

#include "core/names/hash.h"
#include "core/names/match.h"
#include "core/names/path.h"
#include "core/names/pattern_index.h"
#include "io/base/fd.h"
#include "io/base/map.h"

/* Names are numbered from 1, so that 0 is none. */
#define NAMES_MAX (UINT32_MAX - 1)

/* An operand. There may be millions, so their text is in one buffer. */
struct name {
    uint64_t text_at;
    const char *dir;
    uint32_t next; /* in its bucket or among the empty names; in a repeat, the original */
    uint32_t count;
    uint8_t flags;
    bool is_literal : 1;
    bool is_repeat : 1; /* of an earlier name, which does the matching for both */
    bool spent : 1;
    bool unstored : 1; /* its count */
};

struct rt_selection {
    struct rt_job *job;
    uint64_t occurrence;
    bool needs_dot;
    struct name *names;
    size_t name_count, name_cap, unspent;
    struct rt_buf text, subject;
    uint32_t *buckets, empty_names;
    size_t bucket_mask;
    struct rt_pattern_index patterns; /* the names that are not literal */
    struct rt_map dirs;
    const char *last_dir, *checked_dir;
    const struct rt_filter *filter;
    struct rt_name_query query;
};

/* One member being looked up. */
struct query {
    const char *name; /* without trailing slashes */
    bool counts, is_dir;
    uint32_t chosen; /* the earliest name that chooses it */
};

static uint32_t *bucket(const struct rt_selection *s, uint64_t hash)
{
    return &s->buckets[rt_hash_slot(hash, s->bucket_mask)];
}

static const char *text_of(const struct rt_selection *s, const struct name *name)
{
    return s->text.data + name->text_at;
}

/* A literal name is looked up without its "./", as a member's is. */
static const char *key_of(const struct rt_selection *s, const struct name *name)
{
    const char *text = text_of(s, name);
    bool dotted =
        !strncmp(text, "./", 2) && text[2] != '/' && rt_match_is_literal(text, name->flags);
    return dotted ? text + 2 : text;
}

static int keep_dir(struct rt_selection *s, const char *dir)
{
    void *kept = rt_map_put(&s->dirs, dir ? dir : ".", dir ? strlen(dir) : 1, 0);
    s->last_dir = kept && dir ? rt_map_key(kept, NULL) : NULL;
    return kept ? 0 : -ENOMEM;
}

static int add_operand(struct rt_selection *s, const struct rt_operand *operand)
{
    if (s->name_count >= NAMES_MAX ||
        rt_array_grow(&s->names, &s->name_cap, s->name_count + 1, sizeof *s->names) < 0)
        return -ENOMEM;
    s->names[s->name_count++] =
        (struct name){.text_at = s->text.len, .dir = s->last_dir, .flags = (uint8_t)operand->match};
    s->unspent++;
    rt_buf_add(&s->text, operand->name, rt_name_trimmed_len(operand->name));
    rt_buf_add_char(&s->text, '\0');
    return s->text.failed ? -ENOMEM : 0;
}

static bool same_operand(const struct rt_selection *s, const struct name *a, const struct name *b)
{
    return a->flags == b->flags && !strcmp(text_of(s, a), text_of(s, b));
}

/* Patterns go into the buckets too, but only so that their repeats are found. */
static int enter_name(struct rt_selection *s, uint32_t number)
{
    struct name *name = &s->names[number - 1];
    const char *text = text_of(s, name);
    uint64_t hash = RT_HASH_START;
    for (const char *at = key_of(s, name); *at; at++)
        hash = rt_hash_step(hash, (unsigned char)*at);
    uint32_t *head = *text ? bucket(s, hash) : &s->empty_names;
    for (uint32_t other = *head; other; other = s->names[other - 1].next) {
        if (same_operand(s, name, &s->names[other - 1])) {
            name->is_repeat = true;
            name->next = other;
            s->unspent--;
            return 0;
        }
    }
    name->next = *head;
    *head = number;
    name->is_literal = !*text || rt_match_is_literal(text, name->flags);
    return name->is_literal ? 0 : rt_pattern_index_add(&s->patterns, text, name->flags, number);
}

static int build_table(struct rt_selection *s)
{
    size_t count = 16;
    while (count < s->name_count)
        count *= 2;
    s->buckets = calloc(count, sizeof *s->buckets);
    if (!s->buckets)
        return -ENOMEM;
    s->bucket_mask = count - 1;
    for (uint32_t number = 1; number <= s->name_count; number++)
        if (enter_name(s, number) < 0)
            return -ENOMEM;
    rt_pattern_index_sort(&s->patterns);
    return 0;
}

static int load(struct rt_selection *s, struct rt_operands *operands)
{
    struct rt_operand operand;
    int more;
    while ((more = operands->next(operands, &operand)) >= 0) {
        if (keep_dir(s, operand.dir) < 0 || (more && add_operand(s, &operand) < 0))
            return rt_job_no_memory(s->job);
        if (!more) {
            s->filter = operand.filter;
            return build_table(s) < 0 ? rt_job_no_memory(s->job) : 0;
        }
    }
    return more;
}

int rt_selection_load(struct rt_selection **out, struct rt_job *job, struct rt_operands *operands,
                      uint64_t occurrence)
{
    struct rt_selection *s = calloc(1, sizeof *s);
    if (!s)
        return rt_job_no_memory(job);
    s->job = job;
    s->occurrence = occurrence;
    int result = load(s, operands);
    if (result < 0)
        rt_selection_free(s);
    else
        *out = s;
    return result;
}

void rt_selection_need_dot(struct rt_selection *selection)
{
    selection->needs_dot = true;
}

void rt_selection_free(struct rt_selection *selection)
{
    if (!selection)
        return;
    free(selection->names);
    free(selection->buckets);
    rt_pattern_index_free(&selection->patterns);
    rt_buf_free(&selection->text);
    rt_buf_free(&selection->subject);
    rt_map_free(&selection->dirs);
    free(selection);
}

/* What is below a directory belongs to the directory's latest occurrence. */
static void count(struct rt_selection *s, struct name *name, bool below, bool is_dir)
{
    if ((!below || !name->count) && name->count < UINT32_MAX)
        name->count++;
    name->unstored = true;
    bool last = name->count == s->occurrence && !below && !is_dir;
    if (s->occurrence && !name->spent && (last || name->count > s->occurrence)) {
        name->spent = true;
        s->unspent--;
    }
}

static void matched(struct rt_selection *s, struct query *query, uint32_t number, bool below)
{
    struct name *name = &s->names[number - 1];
    if (query->counts) {
        count(s, name, below, query->is_dir);
        if (s->occurrence && name->count != s->occurrence)
            return;
    }
    if (!query->chosen || number < query->chosen)
        query->chosen = number;
}

static void match_literals(struct rt_selection *s, struct query *query, const char *subject)
{
    uint64_t hash = RT_HASH_START;
    for (size_t len = 1; subject[len - 1]; len++) {
        hash = rt_hash_step(hash, (unsigned char)subject[len - 1]);
        bool below = subject[len] != '\0';
        if (below && subject[len] != '/' && !(len == 1 && *subject == '/'))
            continue;
        for (uint32_t number = *bucket(s, hash); number; number = s->names[number - 1].next) {
            const struct name *name = &s->names[number - 1];
            const char *text = key_of(s, name);
            bool lacks_dot = s->needs_dot && text != text_of(s, name) && subject == query->name;
            if (name->is_literal && !lacks_dot && !strncmp(text, subject, len) && !text[len] &&
                (!below || name->flags & RT_MATCH_LEADING_DIR))
                matched(s, query, number, below);
        }
    }
}

static bool pattern_matches(const char *text, const char *name, const char *bare, unsigned flags)
{
    return rt_match(text, name, flags) || (bare && rt_match(text, bare, flags));
}

static void match_patterns(struct rt_selection *s, struct query *query, const char *bare)
{
    /* As in GNU tar, an empty name chooses everything. */
    for (uint32_t number = s->empty_names; number; number = s->names[number - 1].next)
        matched(s, query, number, true);
    if (rt_pattern_index_search(&s->patterns, query->name, bare) < 0)
        rt_job_no_memory(s->job);
    for (size_t i = 0; i < s->patterns.found_count; i++) {
        uint32_t number = (uint32_t)s->patterns.found[i];
        const char *text = text_of(s, &s->names[number - 1]);
        unsigned flags = s->names[number - 1].flags;
        unsigned exactly = flags & ~(unsigned)RT_MATCH_LEADING_DIR;
        if (pattern_matches(text, query->name, bare, flags))
            matched(s, query, number,
                    s->occurrence && !pattern_matches(text, query->name, bare, exactly));
    }
}

static bool choose(struct rt_selection *s, struct query *query, const char *name)
{
    if (!s->name_count && !s->filter)
        return true;
    rt_buf_set(&s->subject, name, rt_name_trimmed_len(name));
    if (s->subject.failed) {
        rt_job_no_memory(s->job);
        return false;
    }
    query->name = rt_buf_str(&s->subject);
    if (s->name_count) {
        const char *bare = strncmp(query->name, "./", 2) ? NULL : query->name + 2;
        match_literals(s, query, query->name);
        if (bare)
            match_literals(s, query, bare);
        match_patterns(s, query, bare);
        if (!query->chosen)
            return false;
    }
    return !rt_filter_excludes(s->filter, query->name);
}

static const char *dir_of(const struct rt_selection *s, const struct query *query)
{
    return query->chosen ? s->names[query->chosen - 1].dir : s->last_dir;
}

bool rt_selection_check_dir(struct rt_selection *s, const char *dir)
{
    if (!dir || dir == s->checked_dir)
        return true;
    s->checked_dir = dir;
    int fd = rt_open_at(AT_FDCWD, dir, O_PATH | O_DIRECTORY, 0);
    if (fd < 0)
        rt_report(s->job, RT_FATAL, dir, fd, "Cannot open");
    return fd >= 0 && rt_close(&fd) == 0;
}

bool rt_selection_take(struct rt_selection *selection, const struct rt_entry *entry,
                       const char **dir)
{
    struct query query = {.counts = true, .is_dir = entry->type == RT_DIR};
    bool chosen = choose(selection, &query, entry->name);
    *dir = dir_of(selection, &query);
    bool excluded = !chosen && !selection->name_count;
    if (excluded)
        rt_selection_check_dir(selection, *dir);
    return chosen;
}

bool rt_selection_covers(struct rt_selection *selection, const char *name, const char *dir)
{
    struct query query = {0};
    return choose(selection, &query, name) && dir_of(selection, &query) == dir;
}

bool rt_selection_excludes(const struct rt_selection *selection, const char *name)
{
    return rt_filter_excludes(selection->filter, name);
}

/* A member that is excluded still shows that its name was found. */
static bool wants(struct rt_name_query *name_query, const char *name)
{
    struct query query = {0};
    choose(RT_OWNER(name_query, struct rt_selection, query), &query, name);
    return query.chosen;
}

static void list_names(struct rt_name_query *name_query, struct rt_candidates *candidates)
{
    const struct rt_selection *s = RT_OWNER(name_query, struct rt_selection, query);
    candidates->all |= s->patterns.count || s->empty_names;
    for (size_t i = 0; i < s->name_count; i++)
        if (*text_of(s, &s->names[i]))
            rt_candidates_add(candidates, text_of(s, &s->names[i]));
}

struct rt_name_query *rt_selection_query(struct rt_selection *selection)
{
    selection->query = (struct rt_name_query){wants, list_names};
    return selection->name_count ? &selection->query : NULL;
}

bool rt_selection_has_names(const struct rt_selection *selection)
{
    return selection->name_count;
}

bool rt_selection_has_empty_name(const struct rt_selection *selection)
{
    return selection->empty_names;
}

bool rt_selection_is_spent(const struct rt_selection *selection)
{
    return selection->name_count && !selection->unspent;
}

void rt_selection_report(const struct rt_selection *selection, bool all)
{
    bool hinted = false;
    for (size_t i = 0; i < selection->name_count && !rt_job_stopped(selection->job); i++) {
        const struct name *name = &selection->names[i];
        if (name->is_repeat)
            name = &selection->names[name->next - 1];
        if (name->count >= rt_max(selection->occurrence, 1))
            continue;
        const char *text = text_of(selection, name);
        if (!*text)
            continue;
        if (!hinted && !(name->flags & (RT_MATCH_WILDCARDS | RT_MATCH_WILDCARDS_CHOSEN)) &&
            rt_match_has_wildcards(text)) {
            rt_report(selection->job, RT_WARN, NULL, 0,
                      "Pattern matching characters used in file names");
            rt_report(selection->job, RT_WARN, NULL, 0,
                      "Use --wildcards to enable pattern matching, or --no-wildcards to suppress "
                      "this warning");
            hinted = true;
        }
        rt_report(selection->job, RT_LOST, text, 0, "%s found in %s",
                  name->count ? "Required occurrence not" : "Not",
                  all ? "archive" : "the shards that were read");
    }
}

uint64_t rt_selection_hash(const struct rt_selection *s, bool with_dirs)
{
    uint64_t hash = rt_filter_hash(s->filter, RT_HASH_START);
    for (size_t i = 0; i < s->name_count; i++) {
        const struct name *name = &s->names[i];
        hash = rt_hash_step(rt_hash_text(hash, text_of(s, name)), name->flags);
        /* The first holds the journal, so its spelling does not matter. */
        if (with_dirs && name->dir != s->names->dir)
            hash = rt_hash_text(hash, name->dir ? name->dir : ".");
    }
    return hash;
}

const char *rt_selection_first_dir(const struct rt_selection *s)
{
    const char *dir = s->name_count ? s->names->dir : s->last_dir;
    return dir ? dir : ".";
}

const struct rt_map *rt_selection_dirs(const struct rt_selection *s)
{
    return &s->dirs;
}

void rt_selection_store_counts(struct rt_selection *s, struct rt_buf *out)
{
    for (size_t i = 0; i < s->name_count; i++) {
        struct name *name = &s->names[i];
        if (name->unstored)
            rt_put_uints(out, (uint64_t[]){i, name->count, name->spent}, 3);
        name->unstored = false;
    }
}

void rt_selection_load_counts(struct rt_selection *s, struct rt_cursor in)
{
    while (rt_cursor_left(&in)) {
        uint64_t i = rt_get_uint(&in), count = rt_get_uint(&in), spent = rt_get_uint(&in);
        if (in.bad || i >= s->name_count)
            return;
        struct name *name = &s->names[i];
        name->count = (uint32_t)count;
        s->unspent -= spent && !name->spent;
        name->spent |= spent != 0;
    }
}
