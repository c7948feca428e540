/* Matching names against patterns by GNU tar's rules. The locale has no bearing: `?` and `[...]`
 * take one UTF-8 character, or one byte where the text is not UTF-8. */
#pragma once

#include "io/base/buf.h"

enum {
    RT_MATCH_ANCHORED = 1 << 0,  /* only from the name's start, not also after any slash */
    RT_MATCH_WILDCARDS = 1 << 1, /* `*`, `?`, `[...]` and backslash are special */
    RT_MATCH_SLASH = 1 << 2,     /* wildcards match a slash */
    RT_MATCH_IGNORE_CASE = 1 << 3,
    RT_MATCH_LEADING_DIR = 1 << 4, /* a directory's name matches all below it: --recursion */
    /* The user chose between --wildcards and --no-wildcards, so needs no hint about them. */
    RT_MATCH_WILDCARDS_CHOSEN = 1 << 5,
    RT_MATCH_BYTES = 1 << 6, /* each byte is a character, as in Git; not for a set of patterns */

    RT_MATCH_MEMBER_DEFAULT = RT_MATCH_ANCHORED | RT_MATCH_SLASH | RT_MATCH_LEADING_DIR,
    RT_MATCH_EXCLUDE_DEFAULT = RT_MATCH_WILDCARDS | RT_MATCH_SLASH | RT_MATCH_LEADING_DIR,
};

/* Trailing slashes count, so the caller strips them from both strings. */
bool rt_match(const char *pattern, const char *name, unsigned flags);
/* The same for the first `len` bytes of `name`. */
bool rt_match_part(const char *pattern, const char *name, size_t len, unsigned flags);

/* Above every character. */
enum { RT_ITEM_ANY = 0x200000, RT_ITEM_STAR };

/* Takes a pattern's next item from *at, which must be before `end`, the pattern's NUL. Returns the
 * one character that fits it, RT_ITEM_ANY if several may, or RT_ITEM_STAR. */
uint32_t rt_match_next_item(const char **at, const char *end, unsigned flags);

/* Whether the text holds an unescaped `*`, `?` or `[`. */
bool rt_match_has_wildcards(const char *pattern);

/* Whether the pattern can be looked up in a hash table: it matches exactly the names that equal it
 * bytewise and, with RT_MATCH_LEADING_DIR, those that go on with a slash. False for a pattern
 * that is not anchored or ignores case. */
bool rt_match_is_literal(const char *pattern, unsigned flags);
