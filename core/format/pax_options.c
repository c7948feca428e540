#include "core/format/pax_options.h"

#include <errno.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <unistd.h>

#include "core/format/emit.h"

#define BLANKS " \t\n"

/* Records that say where a member's data lies. Without them it would be read back wrong. */
static const char *const protected_keys[] = {
    "GNU.dumpdir",         "GNU.sparse.major",     "GNU.sparse.map",      "GNU.sparse.minor",
    "GNU.sparse.name",     "GNU.sparse.numblocks", "GNU.sparse.numbytes", "GNU.sparse.offset",
    "GNU.sparse.realsize", "GNU.sparse.size",      "GNU.volume.filename", "GNU.volume.label",
    "GNU.volume.offset",   "GNU.volume.size",
};

size_t rt_pax_time_text(char out[RT_PAX_TIME_MAX], struct rt_time time)
{
    struct rt_window text = {.out = out, .end = RT_PAX_TIME_MAX};
    uint64_t whole = (uint64_t)time.sec, fraction = time.nsec;
    if (time.sec < 0) {
        rt_emit_str(&text, "-");
        whole = fraction ? ~whole : -whole;
        fraction = fraction ? RT_SECOND - fraction : 0;
    }
    rt_emit_decimal(&text, whole);
    if (fraction)
        rt_emit_str(&text, ".");
    for (uint64_t unit = RT_SECOND / 10; fraction; fraction %= unit, unit /= 10)
        rt_emit_decimal(&text, fraction / unit);
    return text.at;
}

bool rt_pax_deleted(const struct rt_pax_options *options, const char *key)
{
    for (size_t i = 0; options && i < options->deletions.count; i++)
        if (!fnmatch(options->deletions.items[i].value, key, 0))
            return true;
    return false;
}

const char *rt_pax_override(const struct rt_pax_options *options, const char *key)
{
    for (size_t i = options ? options->overrides.count : 0; i--;)
        if (!strcmp(options->overrides.items[i].key, key))
            return options->overrides.items[i].value;
    return NULL;
}

static int add_setting(struct rt_pax_settings *settings, const char *key, const char *value)
{
    struct rt_pax_setting setting = {strdup(key), strdup(value)};
    if (setting.key && setting.value &&
        !rt_array_grow(&settings->items, &settings->cap, settings->count + 1, sizeof setting)) {
        settings->items[settings->count++] = setting;
        return 0;
    }
    free(setting.key);
    free(setting.value);
    return -ENOMEM;
}

static int refuse(struct rt_buf *why, const char *before, const char *word, const char *after)
{
    rt_buf_printf(why, "%s%s%s", before, word, after);
    return -EINVAL;
}

static bool matches_protected(const char *pattern)
{
    for (size_t i = 0; i < RT_COUNT(protected_keys); i++)
        if (!fnmatch(pattern, protected_keys[i], 0))
            return true;
    return false;
}

static int set_name(char **name, const char *value)
{
    free(*name);
    *name = strdup(value);
    return *name ? 0 : -ENOMEM;
}

/* Whether `text` is digits, then nothing or, if `fraction` allows it, a point and digits. */
static bool is_number(const char *text, bool fraction)
{
    const char *end = text + strspn(text, "0123456789");
    if (end == text || end - text > 18)
        return false;
    if (fraction && *end == '.')
        end += 1 + strspn(end + 1, "0123456789");
    return !*end;
}

static int set_mtime(struct rt_time *time, const char *value, struct rt_buf *why)
{
    if (!is_number(value, true))
        return refuse(why, "Invalid time stamp ", value, " in --pax-option");
    *time = (struct rt_time){.sec = strtoll(value, NULL, 10), .known = true};
    return 0;
}

/* Readers reject an archive in which one of these is not a number. An empty one cancels. */
static bool suits_key(const char *key, const char *value)
{
    if (!*value)
        return true;
    if (!strcmp(key, "mtime") || !strcmp(key, "atime") || !strcmp(key, "ctime"))
        return is_number(value + (*value == '-'), true);
    return (strcmp(key, "uid") != 0 && strcmp(key, "gid") != 0) || is_number(value, false);
}

static int apply(struct rt_pax_options *options, const char *key, const char *value, bool forced,
                 struct rt_buf *why)
{
    if (!strcmp(key, "delete"))
        return matches_protected(value) ? refuse(why, "Pattern ", value, " cannot be used")
                                        : add_setting(&options->deletions, key, value);
    if (!strcmp(key, "exthdr.name"))
        return set_name(&options->header_name, value);
    if (!strcmp(key, "globexthdr.name"))
        return set_name(&options->global_name, value);
    if (!strcmp(key, "exthdr.mtime"))
        return set_mtime(&options->header_mtime, value, why);
    if (!strcmp(key, "globexthdr.mtime"))
        return set_mtime(&options->global_mtime, value, why);
    if (!strcmp(key, "size") || matches_protected(key))
        return refuse(why, "Keyword ", key, " cannot be overridden");
    if (!suits_key(key, value))
        return refuse(why, "Keyword ", key, " takes a number, or for a time a date in braces");
    return add_setting(forced ? &options->overrides : &options->globals, key, value);
}

/* Changes `item` as it takes it apart. */
static int parse_item(struct rt_pax_options *options, char *item, const struct rt_pax_dates *dates,
                      struct rt_buf *why)
{
    char *key = item + strspn(item, BLANKS), *end = strchr(key, '=');
    if (!end) {
        options->times |= !strcmp(key, "times");
        return !strcmp(key, "times") ? 0 : refuse(why, "Keyword ", key, " is unknown");
    }
    char *value = end + 1 + strspn(end + 1, BLANKS);
    bool forced = end > key && end[-1] == ':';
    for (end -= forced; end > key && strchr(BLANKS, end[-1]);)
        end--;
    if (end == key)
        return refuse(why, "Missing keyword in pax option ", item, "");
    *end = '\0';

    size_t len = strlen(value);
    if (!dates || len < 2 || value[0] != '{' || value[len - 1] != '}')
        return apply(options, key, value, forced, why);
    value[len - 1] = '\0';
    struct rt_time time = {0};
    if (!dates->parse(dates->context, value + 1, &time))
        return refuse(why, "Cannot read the date ", value + 1, " in --pax-option");
    char text[RT_PAX_TIME_MAX + 1];
    text[rt_pax_time_text(text, (struct rt_time){.sec = time.sec})] = '\0';
    return apply(options, key, text, forced, why);
}

/* Copies up to the next comma that is neither escaped as `\,` nor inside a date's braces. */
static const char *take_item(struct rt_buf *item, const char *text)
{
    rt_buf_set_len(item, 0);
    for (bool in_date = false; *text && (*text != ',' || in_date); text++) {
        if (text[0] == '\\' && text[1] == ',')
            text++;
        else if (*text == '{' && item->len && item->data[item->len - 1] == '=')
            in_date = strchr(text, '}');
        else if (*text == '}')
            in_date = false;
        rt_buf_add_char(item, *text);
    }
    return *text ? text + 1 : text;
}

int rt_pax_options_parse(struct rt_pax_options *options, const char *text,
                         const struct rt_pax_dates *dates, struct rt_buf *why)
{
    struct rt_buf item = {0};
    int result = 0;
    options->pid = (uint64_t)getpid();
    while (*text && !result) {
        text = take_item(&item, text);
        if (item.failed)
            result = -ENOMEM;
        else if (item.len)
            result = parse_item(options, item.data, dates, why);
    }
    rt_buf_free(&item);
    return result;
}

static void free_settings(struct rt_pax_settings *settings)
{
    for (size_t i = 0; i < settings->count; i++) {
        free(settings->items[i].key);
        free(settings->items[i].value);
    }
    free(settings->items);
}

void rt_pax_options_free(struct rt_pax_options *options)
{
    free_settings(&options->deletions);
    free_settings(&options->globals);
    free_settings(&options->overrides);
    free(options->header_name);
    free(options->global_name);
    *options = (struct rt_pax_options){0};
}
