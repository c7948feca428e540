/* --pax-option, for writing and for reading. */
#pragma once

#include "core/format/entry.h"

struct rt_pax_setting {
    char *key, *value;
};

struct rt_pax_settings {
    struct rt_pax_setting *items; /* in the order given */
    size_t count, cap;
};

/* Zero-initialize it. A reader applies `globals` before the archive's own global records, ignores
 * records for which rt_pax_deleted holds, and applies `overrides` last of all. */
struct rt_pax_options {
    struct rt_pax_settings deletions; /* delete=PATTERN: the pattern is the value */
    struct rt_pax_settings globals;   /* key=value */
    struct rt_pax_settings overrides; /* key:=value */
    char *header_name, *global_name;  /* exthdr.name and globexthdr.name, or NULL */
    struct rt_time header_mtime, global_mtime;
    bool times;   /* the keyword `times`: write atime and ctime */
    uint64_t pid; /* what %p stands for */
};

/* Turns the text between the braces of a value such as {1 day ago} into a time. */
struct rt_pax_dates {
    void *context;
    bool (*parse)(void *context, const char *text, struct rt_time *time);
};

/* Adds one comma-separated argument. `dates` may be NULL. Returns 0, -ENOMEM, or -EINVAL with the
 * reason appended to `why`. */
int rt_pax_options_parse(struct rt_pax_options *options, const char *text,
                         const struct rt_pax_dates *dates, struct rt_buf *why);
void rt_pax_options_free(struct rt_pax_options *options);

/* Both accept NULL options. */
bool rt_pax_deleted(const struct rt_pax_options *options, const char *key);
/* The value that key:=value forces, or NULL. */
const char *rt_pax_override(const struct rt_pax_options *options, const char *key);

#define RT_PAX_TIME_MAX 32
/* Writes a time as a record holds it, without a NUL, and returns its length. */
size_t rt_pax_time_text(char out[RT_PAX_TIME_MAX], struct rt_time time);
