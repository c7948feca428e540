/* Exclusion, by GNU tar's rules. A filter never changes once built, so any thread may ask it. */
#pragma once

#include "io/base/buf.h"

struct rt_filter;

/* Whether a pattern excludes this path: the operand and what the walk added, or a member's name.
 * `filter` may be NULL, here and below. */
bool rt_filter_excludes(const struct rt_filter *filter, const char *path);
/* Goes on from `hash` over those patterns. */
uint64_t rt_filter_hash(const struct rt_filter *filter, uint64_t hash);

enum rt_tagged {
    RT_TAGGED_NOT,
    RT_TAGGED_CONTENTS, /* keep the directory and its tag file */
    RT_TAGGED_UNDER,    /* keep the directory alone */
    RT_TAGGED_ALL,      /* keep nothing */
};

/* Looks for an exclusion tag in the open directory `dir`, and gives its file name. May block. */
enum rt_tagged rt_filter_tagged(const struct rt_filter *filter, int dir, const char **tag);

/* The patterns of the ignore files (--exclude-vcs-ignores, --exclude-ignore) that bear on one
 * directory's entries. Counted references; any thread may ask or release. */
struct rt_ignores;

/* Reads the ignore files of the directory `path`, open as `dir`, under those of its parent (or
 * NULL). *out is NULL if no pattern applies. May block. On failure, *file names the one that
 * failed. */
int rt_ignores_load(struct rt_ignores **out, const struct rt_filter *filter,
                    struct rt_ignores *parent, int dir, const char *path, const char **file);
/* `path` is an entry of that directory, and `kind` its DT_ value. These accept NULL. */
bool rt_ignores_exclude(const struct rt_ignores *ignores, int dir, const char *path,
                        unsigned char kind);
void rt_ignores_release(struct rt_ignores *ignores);

/* Makes a series of filters, each holding the rules added so far. Zero-initialize it. The functions
 * that add to it copy their strings, and return 0 or -ENOMEM. */
struct rt_filter_builder {
    struct rt_filter *newest;
    struct rt_buf *copy; /* or NULL: gets each added pattern and its flags, in wire encoding */
};

int rt_filter_add_pattern(struct rt_filter_builder *builder, const char *pattern, unsigned match);
/* `cache`: the file counts only if it starts with the signature of a CACHEDIR.TAG. */
int rt_filter_add_tag(struct rt_filter_builder *builder, const char *file, enum rt_tagged effect,
                      bool cache);
int rt_filter_add_ignore_file(struct rt_filter_builder *builder, const char *file);
/* Gives the filter as it stands (NULL if it has no rule), which lasts as long as the builder. */
int rt_filter_snapshot(struct rt_filter_builder *builder, const struct rt_filter **out);
void rt_filter_builder_free(struct rt_filter_builder *builder);
