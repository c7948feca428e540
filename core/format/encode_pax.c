/* pax records and the headers that carry them. Their order is GNU tar's, so that a reproducible
 * build gives the same bytes with either program. */
#include "core/format/layout.h"
#include "core/format/pax_options.h"
#include "core/format/scan_pax.h"
#include "core/names/chars.h"

/* An attribute's name has at most 255 bytes on Linux, and escaping may triple them. */
#define XATTR_KEY_MAX 1024
/* bsdtar refuses a record of a million bytes. */
#define COMMENT_MAX (64 * RT_KIB)

struct records {
    struct rt_window *window;
    const struct rt_pax_options *options;
};

/* The length at the start of a record counts its own digits. */
static void begin_record(struct rt_window *window, uint64_t key_len, uint64_t value_len)
{
    uint64_t rest = key_len + value_len + strlen(" =\n");
    rt_emit_decimal(window, rest + rt_decimal_len(rest + rt_decimal_len(rest)));
    rt_emit(window, " ", 1);
}

static void emit_value(struct rt_window *window, const char *value, size_t len)
{
    rt_emit(window, "=", 1);
    rt_emit(window, value, len);
    rt_emit(window, "\n", 1);
}

static void emit_record(struct rt_window *window, const char *key, const char *value, size_t len)
{
    begin_record(window, strlen(key), len);
    rt_emit_str(window, key);
    emit_value(window, value, len);
}

static bool is_left_out(const struct records *out, const char *key)
{
    return out->options &&
           (rt_pax_deleted(out->options, key) || rt_pax_override(out->options, key));
}

static void add_bytes(const struct records *out, const char *key, const char *value, size_t len)
{
    if (!is_left_out(out, key))
        emit_record(out->window, key, value, len);
}

static void add_text(const struct records *out, const char *key, const char *value)
{
    add_bytes(out, key, value, strlen(value));
}

static void add_number(const struct records *out, const char *key, uint64_t value)
{
    char text[RT_DECIMAL_MAX];
    struct rt_window digits = {.out = text, .end = sizeof text};
    rt_emit_decimal(&digits, value);
    add_bytes(out, key, text, digits.at);
}

static void add_time(const struct records *out, const char *key, struct rt_time time, bool exact)
{
    char text[RT_PAX_TIME_MAX];
    if (!exact)
        time.nsec = 0;
    add_bytes(out, key, text, rt_pax_time_text(text, time));
}

static void add_settings(const struct records *out, const struct rt_pax_settings *settings)
{
    for (size_t i = 0; i < settings->count; i++) {
        const struct rt_pax_setting *setting = &settings->items[i];
        if (!rt_pax_deleted(out->options, setting->key))
            emit_record(out->window, setting->key, setting->value, strlen(setting->value));
    }
}

/* A key cannot hold `=`, so that and the escape itself are escaped. */
static void emit_xattr_key(struct rt_window *window, const char *name)
{
    rt_emit_str(window, RT_PAX_XATTR);
    while (*name) {
        size_t plain = strcspn(name, "=%");
        rt_emit(window, name, plain);
        name += plain;
        if (*name)
            rt_emit_str(window, *name++ == '=' ? "%3D" : "%25");
    }
}

static void add_xattr(const struct records *out, const struct rt_attr *attr)
{
    char text[XATTR_KEY_MAX];
    struct rt_window key = {.out = text, .end = sizeof text - 1};
    emit_xattr_key(&key, attr->name);
    text[rt_min(key.at, key.end)] = '\0';
    if (is_left_out(out, text))
        return;
    begin_record(out->window, key.at, attr->value_len);
    emit_xattr_key(out->window, attr->name);
    emit_value(out->window, attr->value, attr->value_len);
}

static void add_attr(const struct records *out, const struct rt_attr *attr)
{
    const char *key = attr->kind == RT_ATTR_PAX ? attr->name : rt_attr_keywords[attr->kind];
    if (attr->kind == RT_ATTR_XATTR)
        add_xattr(out, attr);
    else if (key)
        add_bytes(out, key, attr->value, attr->value_len);
}

static void emit_map_list(struct rt_window *window, const struct rt_entry *entry)
{
    for (size_t i = 0, count = rt_map_extent_count(entry); i < count; i++) {
        struct rt_extent extent = rt_map_extent(entry, i);
        rt_emit(window, ",", i ? 1 : 0);
        rt_emit_decimal(window, extent.offset);
        rt_emit(window, ",", 1);
        rt_emit_decimal(window, extent.len);
    }
}

static void emit_map_record(struct rt_window *window, const struct rt_entry *entry)
{
    static const char key[] = "GNU.sparse.map";
    struct rt_window counter = {0};
    emit_map_list(&counter, entry);
    begin_record(window, strlen(key), counter.at);
    rt_emit_str(window, key);
    rt_emit(window, "=", 1);
    emit_map_list(window, entry);
    rt_emit(window, "\n", 1);
}

/* No option may delete or override these, so none is consulted. */
static void emit_sparse_records(struct rt_window *window, const struct rt_layout *layout)
{
    const struct records out = {window, NULL};
    const struct rt_entry *entry = layout->entry;
    size_t count = rt_map_extent_count(entry);
    if (layout->text_map) {
        add_number(&out, "GNU.sparse.major", 1);
        add_number(&out, "GNU.sparse.minor", 0);
    } else {
        add_number(&out, "GNU.sparse.size", entry->size);
        add_number(&out, "GNU.sparse.numblocks", count);
    }
    if (layout->records & RT_IN_PAX_SPARSE_NAME)
        add_text(&out, "GNU.sparse.name", entry->name);
    if (layout->text_map) {
        add_number(&out, "GNU.sparse.realsize", entry->size);
    } else if (layout->format->sparse_version == RT_SPARSE_0_1) {
        emit_map_record(window, entry);
    } else {
        for (size_t i = 0; i < count; i++) {
            add_number(&out, "GNU.sparse.offset", rt_map_extent(entry, i).offset);
            add_number(&out, "GNU.sparse.numbytes", rt_map_extent(entry, i).len);
        }
    }
}

static bool has_binary_names(const struct rt_layout *layout)
{
    const struct rt_entry *entry = layout->entry;
    unsigned records = layout->records;
    return ((records & (RT_IN_PAX_PATH | RT_IN_PAX_SPARSE_NAME)) && !rt_is_utf8(entry->name)) ||
           ((records & RT_IN_PAX_LINKPATH) && !rt_is_utf8(entry->link)) ||
           ((records & RT_IN_PAX_UNAME) && entry->uname && !rt_is_utf8(entry->uname)) ||
           ((records & RT_IN_PAX_GNAME) && entry->gname && !rt_is_utf8(entry->gname));
}

static void add_fields(const struct records *out, const struct rt_layout *layout)
{
    const struct rt_entry *entry = layout->entry;
    unsigned records = layout->records;
    bool exact = layout->format->kind == RT_FORMAT_PAX;
    if (records & RT_IN_PAX_LINKPATH)
        add_text(out, "linkpath", entry->link);
    if (records & RT_IN_PAX_PATH)
        add_text(out, "path", entry->name);
    if (records & RT_IN_PAX_UID)
        add_number(out, "uid", entry->uid);
    if (records & RT_IN_PAX_GID)
        add_number(out, "gid", entry->gid);
    if (records & RT_IN_PAX_SIZE)
        add_number(out, "size", layout->size);
    if (records & RT_IN_PAX_MTIME)
        add_time(out, "mtime", entry->mtime, exact);
    if (records & RT_IN_PAX_DEVICE) {
        add_number(out, "SCHILY.devmajor", entry->dev_major);
        add_number(out, "SCHILY.devminor", entry->dev_minor);
    }
    if (records & RT_IN_PAX_ATIME)
        add_time(out, "atime", entry->atime, exact);
    if (records & RT_IN_PAX_CTIME)
        add_time(out, "ctime", entry->ctime, exact);
    if (records & RT_IN_PAX_UNAME)
        add_text(out, "uname", entry->uname ? entry->uname : "");
    if (records & RT_IN_PAX_GNAME)
        add_text(out, "gname", entry->gname ? entry->gname : "");
}

static void emit_member_records(struct rt_window *window, const struct rt_layout *layout)
{
    const struct records out = {window, layout->format->pax};
    const struct rt_entry *entry = layout->entry;
    if (layout->format->kind == RT_FORMAT_PAX && has_binary_names(layout))
        add_text(&out, "hdrcharset", "BINARY");
    if (entry->sparse)
        emit_sparse_records(window, layout);
    add_fields(&out, layout);
    for (size_t i = 0; i < entry->attr_count; i++)
        if (&entry->attrs[i] != layout->dumpdir)
            add_attr(&out, &entry->attrs[i]);
    if (out.options)
        add_settings(&out, &out.options->overrides);
}

uint64_t rt_pax_records_len(const struct rt_layout *layout)
{
    struct rt_window counter = {0};
    emit_member_records(&counter, layout);
    return counter.at;
}

/* Records of `len` bytes in all, which is 0 or at least a block. */
static void emit_comments(struct rt_window *window, uint64_t len)
{
    static const char filler[] = "................................................................";
    for (uint64_t part; len; len -= part) {
        part = len < 2 * COMMENT_MAX ? len : COMMENT_MAX;
        uint64_t end = window->at + part - 1;
        rt_emit_decimal(window, part);
        rt_emit_str(window, " comment=");
        while (window->at < end)
            rt_emit(window, filler, rt_min(end - window->at, sizeof filler - 1));
        rt_emit(window, "\n", 1);
    }
}

void rt_emit_pax(struct rt_window *window, const struct rt_layout *layout)
{
    const struct rt_entry *entry = layout->entry;
    const struct rt_pax_options *options = layout->format->pax;
    if (!layout->records && !entry->sparse && !entry->attr_count && !options && !layout->padding)
        return;
    uint64_t records = rt_pax_records_len(layout);
    uint64_t len = (records ? RT_BLOCK + rt_round_up(records, RT_BLOCK) : 0) + layout->padding;
    if (!len)
        return;
    uint64_t size = layout->padding ? len - RT_BLOCK : records;
    if (!rt_window_shows(window, len)) {
        window->at += len;
        return;
    }
    struct rt_block block;
    bool dated = options && options->header_mtime.known;
    rt_block_init_private(&block, RT_FLAG_PAX, size,
                          dated ? options->header_mtime.sec : entry->mtime.sec);
    const char *name = options && options->header_name ? options->header_name : "%d/PaxHeaders/%f";
    rt_expand_name(block.name, sizeof block.name, name, entry->name, layout->format);
    rt_emit_block(window, &block);
    emit_comments(window, size - records);
    emit_member_records(window, layout);
    rt_emit_padding(window);
}

static void emit_global_records(struct rt_window *window, const struct rt_pax_options *options,
                                const struct rt_entry *volume)
{
    const struct records out = {window, options};
    if (!volume) {
        add_settings(&out, &options->globals);
        return;
    }
    const char *label = volume->type == RT_LABEL ? volume->name : volume->link;
    if (label)
        add_text(&out, "GNU.volume.label", label);
    if (volume->type == RT_CONTINUED) {
        add_text(&out, "GNU.volume.filename", volume->name);
        add_number(&out, "GNU.volume.size", volume->stored_size);
        add_number(&out, "GNU.volume.offset", volume->continued_at);
    }
}

void rt_emit_pax_global(struct rt_window *window, const struct rt_format *format,
                        const struct rt_entry *volume)
{
    const struct rt_pax_options *options = format->pax;
    struct rt_window counter = {0};
    emit_global_records(&counter, options, volume);
    if (!counter.at)
        return;
    int64_t mtime = volume ? volume->mtime.sec : 0;
    if (options && options->global_mtime.known)
        mtime = options->global_mtime.sec;
    struct rt_block block;
    rt_block_init_private(&block, RT_FLAG_PAX_GLOBAL, counter.at, mtime);
    const char *name = options && options->global_name ? options->global_name : "GlobalHead.%n";
    rt_expand_name(block.name, sizeof block.name, name, "", format);
    rt_emit_block(window, &block);
    emit_global_records(window, options, volume);
    rt_emit_padding(window);
}
