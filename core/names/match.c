/* Not fnmatch(3), whose answers follow the locale and which cannot take part of a string. */
#include "core/names/match.h"

#include <string.h>

#include "core/names/chars.h"

struct pattern {
    const char *at, *end;
    unsigned flags;
};

static uint32_t cased(const struct pattern *pattern, uint32_t c)
{
    return pattern->flags & RT_MATCH_IGNORE_CASE ? rt_char_fold(c) : c;
}

static uint32_t next_char(const struct pattern *pattern, const char **at, const char *end)
{
    return pattern->flags & RT_MATCH_BYTES ? (unsigned char)*(*at)++ : rt_char_next(at, end);
}

/* Takes one character, which a backslash may precede. */
static uint32_t take_char(struct pattern *pattern)
{
    if (pattern->flags & RT_MATCH_WILDCARDS && pattern->at[0] == '\\' && pattern->at[1])
        pattern->at++;
    return cased(pattern, next_char(pattern, &pattern->at, pattern->end));
}

/* Takes a class such as [:digit:], if one comes next, and notes whether it holds `c`. */
static bool take_class(struct pattern *pattern, uint32_t c, bool *found)
{
    static const struct {
        const char *name, *ranges;
    } classes[] = {
        {"[:alnum:]", "09AZaz"}, {"[:alpha:]", "AZaz"},
        {"[:blank:]", "\t\t  "}, {"[:cntrl:]", "\1\37\177\177"},
        {"[:digit:]", "09"},     {"[:graph:]", "!~"},
        {"[:lower:]", "az"},     {"[:print:]", " ~"},
        {"[:space:]", "\t\r  "}, {"[:punct:]", "!/:@[`{~"},
        {"[:upper:]", "AZ"},     {"[:xdigit:]", "09AFaf"},
    };
    for (size_t i = 0; pattern->at[0] == '[' && i < RT_COUNT(classes); i++) {
        size_t len = strlen(classes[i].name);
        if (strncmp(pattern->at, classes[i].name, len) != 0)
            continue;
        for (const char *range = classes[i].ranges; *range; range += 2)
            *found |= c >= (uint32_t)range[0] && c <= (uint32_t)range[1];
        pattern->at += len;
        return true;
    }
    return false;
}

/* Takes a set from its `[`, and tells whether it holds `c`. An unclosed `[` stands for itself. */
static bool take_set(struct pattern *pattern, uint32_t c)
{
    const char *start = ++pattern->at;
    bool negated = *start == '!' || *start == '^';
    bool found = false;
    pattern->at += negated;
    for (bool first = true; first || *pattern->at != ']'; first = false) {
        if (!*pattern->at) {
            pattern->at = start;
            return c == '[';
        }
        if (take_class(pattern, c, &found))
            continue;
        uint32_t low = take_char(pattern), high = low;
        if (pattern->at[0] == '-' && pattern->at[1] && pattern->at[1] != ']') {
            pattern->at++;
            high = take_char(pattern);
        }
        found |= cased(pattern, c) >= low && cased(pattern, c) <= high;
    }
    pattern->at++;
    return found != negated;
}

static bool wildcard_may_take(const struct pattern *pattern, uint32_t c)
{
    return c != '/' || pattern->flags & RT_MATCH_SLASH;
}

/* Takes the pattern's next item, which is not a star, and tells whether `c` fits it. */
static bool take_item(struct pattern *pattern, uint32_t c)
{
    if (pattern->flags & RT_MATCH_WILDCARDS) {
        if (*pattern->at == '[')
            return take_set(pattern, c) && wildcard_may_take(pattern, c);
        if (*pattern->at == '?') {
            pattern->at++;
            return wildcard_may_take(pattern, c);
        }
    }
    return take_char(pattern) == cased(pattern, c);
}

/* Only the latest star is ever retried, so no pattern takes more than quadratic time. */
static bool match_here(struct pattern pattern, const char *name, const char *end)
{
    const char *after_star = NULL, *star_end = NULL;
    for (;;) {
        if (*pattern.at == '*' && pattern.flags & RT_MATCH_WILDCARDS) {
            after_star = ++pattern.at;
            star_end = name;
            continue;
        }
        if (!*pattern.at) {
            if (name == end || (*name == '/' && pattern.flags & RT_MATCH_LEADING_DIR))
                return true;
        } else if (name < end && take_item(&pattern, next_char(&pattern, &name, end))) {
            continue;
        }
        if (!after_star || star_end == end ||
            !wildcard_may_take(&pattern, next_char(&pattern, &star_end, end)))
            return false;
        pattern.at = after_star;
        name = star_end;
    }
}

bool rt_match_part(const char *pattern, const char *name, size_t len, unsigned flags)
{
    struct pattern whole = {pattern, pattern + strlen(pattern), flags};
    const char *end = name + len;
    bool star_crosses = flags & RT_MATCH_WILDCARDS && flags & RT_MATCH_SLASH;
    if (flags & RT_MATCH_ANCHORED || (star_crosses && *pattern == '*'))
        return match_here(whole, name, end);
    while (!match_here(whole, name, end)) {
        name = memchr(name, '/', (size_t)(end - name));
        if (!name)
            return false;
        while (name < end && *name == '/')
            name++;
    }
    return true;
}

bool rt_match(const char *pattern, const char *name, unsigned flags)
{
    return rt_match_part(pattern, name, strlen(name), flags);
}

/* Takes a set such as `[*]`, which is how programs escape a character. */
static bool take_lone_char(struct pattern *pattern, uint32_t *c)
{
    struct pattern set = {pattern->at + 1, pattern->end, pattern->flags};
    if (!*set.at || *set.at == '!' || *set.at == '^')
        return false;
    *c = take_char(&set);
    if (*set.at != ']')
        return false;
    pattern->at = set.at + 1;
    return true;
}

uint32_t rt_match_next_item(const char **at, const char *end, unsigned flags)
{
    struct pattern pattern = {*at, end, flags};
    uint32_t item;
    if (!(flags & RT_MATCH_WILDCARDS) || !strchr("*?[", **at)) {
        item = take_char(&pattern);
    } else if (**at != '[') {
        item = *pattern.at++ == '*' ? RT_ITEM_STAR : RT_ITEM_ANY;
    } else if (!take_lone_char(&pattern, &item)) {
        take_set(&pattern, 0);
        item = RT_ITEM_ANY;
    }
    *at = pattern.at;
    return item;
}

bool rt_match_has_wildcards(const char *pattern)
{
    for (; *pattern; pattern++) {
        if (strchr("*?[", *pattern))
            return true;
        if (pattern[0] == '\\' && pattern[1])
            pattern++;
    }
    return false;
}

bool rt_match_is_literal(const char *pattern, unsigned flags)
{
    return flags & RT_MATCH_ANCHORED && !(flags & RT_MATCH_IGNORE_CASE) &&
           !(flags & RT_MATCH_WILDCARDS && strpbrk(pattern, "*?[\\"));
}
