/* pax records. Input: a byte of flags, and two sections: the global records and a member's own.
 * Unless it is RAW, a section has "keyword=value" lines, which are given their lengths. */
#include "core/format/fflags.h"
#include "tests/fuzz/archive.h"

enum { RAW = 1, WITH_OPTIONS = 2 };

static void add_records(struct rt_buf *archive, char typeflag, struct rt_cursor lines, bool raw)
{
    struct rt_buf text = {0};
    while (!raw && left(lines))
        add_record(&text, "", take_until(&lines, "\n"));
    add_member(archive, "records", typeflag, raw ? lines : over(&text));
    rt_buf_free(&text);
}

/* The value in force, which is the last one. Its `at` is NULL if there is none. */
static struct rt_cursor value_of(const struct rt_cursor sections[2], const char *keyword)
{
    struct rt_cursor value = {0};
    for (size_t i = 0; i < 2; i++)
        for (struct rt_cursor lines = sections[i]; left(lines);) {
            struct rt_cursor line = take_until(&lines, "\n");
            if (is_text(take_until(&line, "="), keyword))
                value = line;
        }
    return value;
}

static void check_time(struct rt_time time, struct rt_cursor text)
{
    bool negative = *text.at == '-', finer = false;
    text.at += negative;
    uint64_t whole = 0;
    if (!is_decimal(take_until(&text, "."), &whole)) {
        CHECK(time.sec == INT64_MIN);
        return;
    }
    __int128 ns = whole;
    for (size_t i = 0; i < 9; i++)
        ns = ns * 10 + (left(text) ? *text.at++ - '0' : 0);
    while (left(text))
        finer |= *text.at++ != '0';
    CHECK((__int128)time.sec * (int64_t)RT_SECOND + time.nsec == (negative ? -ns - finer : ns));
}

/* Records that raised no complaint must have had their effect. */
static void check_effects(const struct rt_entry *entry, const struct rt_cursor sections[2])
{
    struct rt_cursor uid = value_of(sections, "uid"), mtime = value_of(sections, "mtime");
    uint64_t number = 0;
    CHECK((!left(uid) || is_decimal(uid, &number)) && entry->uid == number);
    if (left(mtime))
        check_time(entry->mtime, mtime);
    struct rt_cursor path = value_of(sections, "path");
    if (entry->type != RT_CONTINUED && !left(value_of(sections, "GNU.sparse.name")))
        CHECK(left(path)
                  ? is_text(
                        (struct rt_cursor){path.at, path.at + strnlen(path.at, left(path)), false},
                        entry->name)
                  : !strcmp(entry->name, "first"));
    struct rt_cursor label = value_of(sections, "RHT.security.selinux");
    const struct rt_attr *attr = rt_entry_attr(entry, RT_ATTR_SELINUX);
    CHECK(attr ? same_bytes(label,
                            (struct rt_cursor){attr->value, attr->value + attr->value_len, false})
               : !left(label));
}

static void check_attrs(const struct rt_entry *entry)
{
    for (size_t i = 1; i < entry->attr_count; i++) {
        const struct rt_attr *a = &entry->attrs[i - 1], *b = a + 1;
        CHECK(a->kind < b->kind || (a->kind == b->kind && strcmp(a->name, b->name) < 0));
    }
    const struct rt_attr *attr = rt_entry_attr(entry, RT_ATTR_FFLAGS);
    uint32_t flags = attr ? rt_fflags_parse(attr->value, NULL) : 0;
    struct rt_buf text = {0};
    bool unknown;
    rt_fflags_format(&text, flags);
    CHECK(rt_fflags_parse(rt_buf_str(&text), &unknown) == flags && !unknown);
    rt_buf_free(&text);
}

void fuzz(struct rt_cursor input)
{
    unsigned flags = take_number(&input, 1);
    const struct rt_cursor globals = take_until(&input, SEPARATOR), sections[] = {globals, input};
    struct rt_buf archive = {0}, why = {0};
    add_records(&archive, RT_FLAG_PAX_GLOBAL, sections[0], flags & RAW);
    add_records(&archive, RT_FLAG_PAX, sections[1], flags & RAW);
    add_header(&archive, new_header("first", RT_FLAG_FILE, 0));
    uint64_t first_end = archive.len;
    add_header(&archive, new_header("second", RT_FLAG_CHARDEV, 0));

    struct rt_pax_options options = {0};
    if (flags & WITH_OPTIONS)
        CHECK(rt_pax_options_parse(&options, "uname=u,gid:=8,delete=*time", NULL, &why) == 0);
    struct reading reading;
    reading_start(&reading, over(&archive), (struct rt_decoder_options){.pax = &options});
    for (const struct rt_entry *entry; (entry = reading_next(&reading));) {
        check_attrs(entry);
        if (flags & WITH_OPTIONS)
            CHECK(entry->type == RT_LABEL || (entry->gid == 8 && !entry->atime.known));
        else if (!(flags & RAW) && !reading.errors && reading.decoder.data_offset == first_end)
            check_effects(entry, sections);
    }
    reading_free(&reading);
    rt_pax_options_free(&options);
    rt_buf_free(&archive);
}
