/* The lists that users write: for -T, -X and --owner-map. Input: the text of one. */
#include <stdio.h>

#include "cli/names/excludes.h"
#include "cli/names/owner.h"
#include "core/names/match.h"
#include "tests/fuzz/harness.h"

static int find_option(const char *word)
{
    return !strcmp(word, "-C") || !strcmp(word, "--directory") ? RT_POS_DIRECTORY
           : !strcmp(word, "--null")                           ? RT_POS_NULL
                                                               : -1;
}

static void read_names(struct rt_job *job, const char *path, struct rt_buf *meaning)
{
    struct rt_list list = {.lookup = &(struct rt_option_lookup){.find = find_option}};
    struct rt_item item;
    CHECK(rt_input_open(&list.input, job, path, "Cannot open") == 0);
    int result;
    while ((result = rt_list_next(&list, &item)) > 0) {
        CHECK(rt_positional_has_argument(item.option) == (item.argument != NULL));
        CHECK(item.option != RT_POS_NAME || *item.argument);
        rt_buf_printf(meaning, "%d %s\n", item.option, item.argument ? item.argument : "");
    }
    CHECK((result < 0) == rt_job_has(job, RT_FATAL));
    rt_input_close(&list.input);
}

static void read_patterns(struct rt_job *job, const char *path, struct rt_buf *meaning)
{
    static const char *const names[] = {"a", "a/b.o", "./dir/a b/\xc3\xa9", "[a]/\\/\xff"};
    struct rt_filter_builder builder = {0};
    const struct rt_filter *filter;
    int result = rt_excludes_add(&builder, job, &(struct rt_item){RT_POS_EXCLUDE_FROM, path, false},
                                 RT_MATCH_WILDCARDS | RT_MATCH_SLASH);
    CHECK((result < 0) == rt_job_has(job, RT_FATAL) && rt_filter_snapshot(&builder, &filter) == 0);
    for (size_t i = 0; i < RT_COUNT(names); i++)
        rt_buf_add_str(meaning, rt_filter_excludes(filter, names[i]) ? "-" : "+");
    rt_filter_builder_free(&builder);
}

/* The system's database is slow, and no part of the parser. */
int __wrap_rt_owner_id(const char *name, bool is_group, uint64_t *id)
{
    *id = strlen(name) + is_group;
    return *name == 'u';
}

static void read_owners(struct rt_job *job, const char *path, struct rt_buf *meaning)
{
    (void)job;
    struct rt_owner_rules rules = {0};
    struct rt_buf why = {0};
    int result = rt_owner_rules_read(&rules, path, &why);
    CHECK((result < 0) == (why.len > 0));
    rt_buf_printf(meaning, "%d %zu", result, rules.map.len);
    rt_owner_rules_free(&rules);
    rt_buf_free(&why);
}

typedef void list_reader(struct rt_job *job, const char *path, struct rt_buf *meaning);

static struct rt_buf meaning_of(list_reader *reader, struct rt_cursor text)
{
    static struct rt_runtime *runtime;
    if (!runtime)
        CHECK(!rt_runtime_start(&runtime, &(struct rt_engine_options){.kind = RT_ENGINE_THREADS}));
    struct rt_job job;
    struct rt_buf meaning = {0};
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", file_with(text));
    CHECK(rt_job_init(&job, runtime, &(struct rt_hooks){0}) == 0);
    reader(&job, path, &meaning);
    rt_job_destroy(&job);
    return meaning;
}

/* With these, a list's lines or its encoding mean something else once it is saved again. */
static bool is_plain(struct rt_cursor text)
{
    for (const char *at = text.at; at < text.end; at++)
        if (strchr("\r\xef\xfe\xff", *at))
            return false;
    return true;
}

void fuzz(struct rt_cursor input)
{
    static list_reader *const readers[] = {read_names, read_patterns, read_owners};
    struct rt_buf text = {0};
    resave(&text, input);
    for (size_t i = 0; i < RT_COUNT(readers); i++) {
        struct rt_buf first = meaning_of(readers[i], input);
        struct rt_buf again = meaning_of(readers[i], over(&text));
        CHECK(!is_plain(input) || same_bytes(over(&first), over(&again)));
        rt_buf_free(&first);
        rt_buf_free(&again);
    }
    rt_buf_free(&text);
}
