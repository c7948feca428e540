/* The values of options: dates, --transform, --mode, --only-shards and --require. Input: a value,
 * and after a NUL a name to apply it to. */
#include <ctype.h>
#include <sys/stat.h>

#include "cli/names/date.h"
#include "core/names/mode.h"
#include "core/names/regex.h"
#include "core/names/transform.h"
#include "core/shard/choice.h"
#include "core/shard/require.h"
#include "tests/fuzz/harness.h"

/* Each expression can multiply a name's length. */
#define TRANSFORM_MAX 40
#define NAME_LEN_MAX 16

int __real_rt_regex_compile(struct rt_regex *regex, const char *pattern, int flags,
                            struct rt_buf *why);

/* glibc takes exponential time over counts, back-references and piles of repeats. */
int __wrap_rt_regex_compile(struct rt_regex *regex, const char *pattern, int flags,
                            struct rt_buf *why)
{
    unsigned repeats = 0;
    for (const char *at = pattern; *at; at++)
        if (*at == '{' || (*at == '\\' && isdigit((unsigned char)at[1])) ||
            (strchr("*+?", *at) && ++repeats > 2))
            return __real_rt_regex_compile(regex, "[", flags, why);
    return __real_rt_regex_compile(regex, pattern, flags, why);
}

static void check_date(const char *text)
{
    struct rt_time time;
    struct rt_buf why = {0};
    if (*text != '/' && *text != '.')
        CHECK(rt_date_parse(&time, text, &why) < 0 ? why.len : time.nsec < RT_SECOND);
    rt_buf_free(&why);
}

static void check_transform(const char *text, const char *subject)
{
    struct rt_transform *transform = NULL;
    struct rt_buf why = {0}, name = {0};
    rt_buf_printf(&name, "%.*s", NAME_LEN_MAX, subject);
    if (rt_transform_add(&transform, text, &why) < 0)
        CHECK(why.len);
    else
        CHECK(rt_transform_apply(transform, RT_NAME_MEMBER, &name) == 0 &&
              strlen(rt_buf_str(&name)) == name.len);
    rt_transform_free(transform);
    rt_buf_free(&why);
    rt_buf_free(&name);
}

static void check_mode(const char *text, uint32_t mode)
{
    struct rt_mode_change *change;
    if (rt_mode_parse(&change, text, S_IWGRP | S_IWOTH) < 0)
        return;
    CHECK(rt_mode_apply(change, mode & ALLPERMS, false) <= ALLPERMS);
    CHECK(rt_mode_apply(change, mode & ALLPERMS, true) <= ALLPERMS);
    free(change);
}

static void check_shard_options(const char *text, const char *extension)
{
    uint64_t greatest;
    CHECK(!rt_shard_choice_check(text, &greatest) || rt_shard_choice_has(text, greatest));
    if (!rt_require_fault(text) && rt_require_met(text, extension))
        CHECK(*extension && strcasestr(text, extension));
}

void fuzz(struct rt_cursor input)
{
    char *text = strndup(input.at, left(input));
    CHECK(text);
    input.at += rt_min(strlen(text) + 1, left(input));
    char *name = strndup(input.at, left(input));
    CHECK(name);
    check_date(text);
    if (strlen(text) <= TRANSFORM_MAX)
        check_transform(text, name);
    check_mode(text, (uint32_t)take_number(&input, 2));
    check_shard_options(text, name);
    free(text);
    free(name);
}
