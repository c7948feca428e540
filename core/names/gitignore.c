#include "core/names/gitignore.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "core/names/chars.h"
#include "core/names/match.h"

#define MATCH (RT_MATCH_ANCHORED | RT_MATCH_WILDCARDS)

struct rt_git_pattern {
    struct rt_git_pattern *earlier;
    bool negated, only_dirs;
    bool anchored; /* it is for the whole path, not the last component */
    const char *end;
    char parts[]; /* each component with a NUL, up to `end` */
};

/* Without the trailing spaces that no backslash protects. A backslash at the very end, or a set
 * that is not closed, makes a pattern that matches nothing, so its length is 0. */
static size_t pattern_len(const char *line)
{
    size_t len = 0;
    for (size_t at = 0; line[at]; at++) {
        if (line[at] == ' ')
            continue;
        if (line[at] == '\\' && !line[++at])
            return 0;
        if (line[at] == '[' && (!at || line[at - 1] != '\\')) {
            const char *close = line[at + 1] ? strchr(line + at + 2, ']') : NULL;
            if (!close)
                return 0;
            at = (size_t)(close - line);
        }
        len = at + 1;
    }
    return len;
}

int rt_gitignore_add(struct rt_gitignore *rules, const char *line)
{
    if (*line == '#')
        return 0;
    struct rt_git_pattern kind = {.earlier = rules->last, .negated = *line == '!'};
    line += kind.negated;
    size_t len = pattern_len(line);
    kind.only_dirs = len && line[len - 1] == '/';
    len -= kind.only_dirs;
    kind.anchored = memchr(line, '/', len);
    if (len && *line == '/') {
        line++;
        len--;
    }
    if (!len)
        return 0;
    struct rt_git_pattern *pattern = malloc(sizeof *pattern + len + 1);
    if (!pattern)
        return -ENOMEM;
    *pattern = kind;
    rules->last = pattern;
    *(char *)mempcpy(pattern->parts, line, len) = '\0';
    pattern->end = pattern->parts + len + 1;
    char *leaf = pattern->parts;
    for (char *slash; (slash = strchr(leaf, '/')); leaf = slash + 1)
        *slash = '\0';
    return rt_patterns_add(&rules->leaves, leaf, MATCH);
}

static const char *next_part(const char *part)
{
    return strchr(part, '\0') + 1;
}

static bool is_any_depth(const char *part)
{
    return !strncmp(part, "**", 2) && !part[strspn(part, "*")];
}

/* NULL after the last. */
static const char *next_component(const char *path)
{
    const char *slash = strchr(path, '/');
    return slash ? slash + 1 : NULL;
}

/* "**" stands for any number of components, and for at least one at the end. Only the latest is
 * ever retried, so no pattern takes more than quadratic time. */
static bool match_path(const struct rt_git_pattern *pattern, const char *path)
{
    const char *part = pattern->parts, *after_stars = NULL, *stars_end = NULL;
    while (path) {
        if (part < pattern->end && is_any_depth(part)) {
            part = after_stars = next_part(part);
            stars_end = path;
            if (part == pattern->end)
                return true;
        } else if (part < pattern->end &&
                   rt_match_part(part, path, strcspn(path, "/"), MATCH | RT_MATCH_BYTES)) {
            part = next_part(part);
            path = next_component(path);
        } else if (after_stars) {
            part = after_stars;
            path = stars_end = next_component(stars_end);
        } else {
            return false;
        }
    }
    return part == pattern->end;
}

enum rt_git_verdict rt_gitignore_match(const struct rt_gitignore *rules, const char *path,
                                       bool is_dir)
{
    const char *slash = strrchr(path, '/'), *leaf = slash ? slash + 1 : path;
    /* The set takes UTF-8 characters, so only for ASCII is its answer Git's. */
    if (rt_is_ascii(leaf) && !rt_patterns_match(&rules->leaves, leaf, strlen(leaf)))
        return RT_GIT_UNMATCHED;
    for (const struct rt_git_pattern *at = rules->last; at; at = at->earlier)
        if ((is_dir || !at->only_dirs) && match_path(at, at->anchored ? path : leaf))
            return at->negated ? RT_GIT_KEPT : RT_GIT_IGNORED;
    return RT_GIT_UNMATCHED;
}

void rt_gitignore_free(struct rt_gitignore *rules)
{
    for (struct rt_git_pattern *at; (at = rules->last);) {
        rules->last = at->earlier;
        free(at);
    }
    rt_patterns_free(&rules->leaves);
}
