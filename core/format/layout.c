#include "core/format/layout.h"

#include "core/format/decode.h"
#include "core/format/pax_options.h"
#include "core/names/chars.h"

#define PREFIX_FIELD 155
#define BSDTAR_RECORDS_MAX 999999
/* What base-256 holds in an 8-byte field. */
#define WIDE_ID_MAX ((UINT64_C(1) << 56) - 1)

/* The last slash that leaves both halves of a name room in their fields, or 0. */
static size_t find_split(const char *name, size_t len)
{
    const char *slash = memrchr(name, '/', rt_min(len - 1, PREFIX_FIELD + 1));
    size_t at = slash ? (size_t)(slash - name) : 0;
    return len - at - 1 <= RT_NAME_FIELD ? at : 0;
}

static bool writes_other_times(const struct rt_format *format)
{
    if ((rt_format_has_records(format) && format->pax && format->pax->times) ||
        format->inherited & (RT_IN_PAX_ATIME | RT_IN_PAX_CTIME))
        return true;
    return format->incremental && (format->kind == RT_FORMAT_PAX || rt_format_is_gnu(format));
}

void rt_entry_trim_times(const struct rt_format *format, struct rt_entry *entry)
{
    entry->birthtime = (struct rt_time){0};
    if (!writes_other_times(format))
        entry->atime = entry->ctime = (struct rt_time){0};
    if (format->kind != RT_FORMAT_PAX)
        entry->mtime.nsec = entry->atime.nsec = entry->ctime.nsec = 0;
}

static void need_record(struct rt_layout *layout, bool needed, enum rt_in_pax record,
                        const char *key)
{
    if (needed && !rt_pax_deleted(layout->format->pax, key))
        layout->records |= record;
}

static bool owner_needs_record(const char *name, bool strict)
{
    return name && (strlen(name) >= RT_OWNER_FIELD || (strict && !rt_is_ascii(name)));
}

static void plan_records(struct rt_layout *layout)
{
    const struct rt_entry *entry = layout->entry;
    bool strict = layout->format->kind == RT_FORMAT_PAX;
    bool times = writes_other_times(layout->format);
    need_record(layout, entry->uid > RT_ID_MAX, RT_IN_PAX_UID, "uid");
    need_record(layout, entry->gid > RT_ID_MAX, RT_IN_PAX_GID, "gid");
    /* Python loses its place after a sparse member with a size record, but reads base-256. */
    need_record(layout, layout->size > RT_SIZE_MAX && (strict || !entry->sparse), RT_IN_PAX_SIZE,
                "size");
    need_record(layout, !rt_time_fits(entry->mtime.sec) || (strict && entry->mtime.nsec),
                RT_IN_PAX_MTIME, "mtime");
    need_record(layout, times && entry->atime.known, RT_IN_PAX_ATIME, "atime");
    need_record(layout, times && entry->ctime.known, RT_IN_PAX_CTIME, "ctime");
    need_record(layout, owner_needs_record(entry->uname, strict), RT_IN_PAX_UNAME, "uname");
    need_record(layout, owner_needs_record(entry->gname, strict), RT_IN_PAX_GNAME, "gname");
    if (rt_is_device(entry) && rt_max(entry->dev_major, entry->dev_minor) > RT_ID_MAX)
        layout->records |= RT_IN_PAX_DEVICE;
}

static bool name_fits(const struct rt_layout *layout)
{
    return layout->name_len <= RT_NAME_FIELD || layout->prefix_len;
}

static void split_name(struct rt_layout *layout)
{
    if (layout->name_len > RT_NAME_FIELD)
        layout->prefix_len = find_split(layout->entry->name, layout->name_len);
}

static bool has_sparse_name(const struct rt_layout *layout)
{
    return layout->entry->sparse && layout->format->sparse_version != RT_SPARSE_0_0;
}

/* bsdtar converts a name in a pax record to its locale, which fails or changes it unless it is
 * ASCII. It takes the bytes in a field, or in an L or K record, as they are. */
static void plan_default_names(struct rt_layout *layout)
{
    const struct rt_entry *entry = layout->entry;
    if (has_sparse_name(layout) && rt_is_ascii(entry->name)) {
        layout->records |= RT_IN_PAX_SPARSE_NAME;
    } else {
        split_name(layout);
        if (!name_fits(layout)) {
            need_record(layout, rt_is_ascii(entry->name), RT_IN_PAX_PATH, "path");
            layout->long_name = !(layout->records & RT_IN_PAX_PATH);
        }
    }
    if (layout->link_len > RT_NAME_FIELD) {
        need_record(layout, rt_is_ascii(entry->link), RT_IN_PAX_LINKPATH, "linkpath");
        layout->long_link = !(layout->records & RT_IN_PAX_LINKPATH);
    }
}

static void plan_pax_names(struct rt_layout *layout)
{
    const struct rt_entry *entry = layout->entry;
    if (has_sparse_name(layout))
        layout->records |= RT_IN_PAX_SPARSE_NAME;
    else
        need_record(layout, !name_fits(layout) || !rt_is_ascii(entry->name), RT_IN_PAX_PATH,
                    "path");
    if (!(layout->records & (RT_IN_PAX_SPARSE_NAME | RT_IN_PAX_PATH)))
        split_name(layout);
    if (entry->link)
        need_record(layout, layout->link_len > RT_NAME_FIELD || !rt_is_ascii(entry->link),
                    RT_IN_PAX_LINKPATH, "linkpath");
}

static void plan_inherited(struct rt_layout *layout)
{
    const struct rt_entry *entry = layout->entry;
    unsigned fields = layout->format->inherited & ~(RT_IN_PAX_ATIME | RT_IN_PAX_CTIME);
    if (!entry->link)
        fields &= ~RT_IN_PAX_LINKPATH;
    if (layout->records & RT_IN_PAX_SPARSE_NAME)
        fields &= ~RT_IN_PAX_PATH;
    layout->records |= fields;
}

/* bsdtar gives up at a larger pax header, but reads GNU's type D at any size. That has no prefix
 * field. */
static void plan_large_dumpdir(struct rt_layout *layout)
{
    const struct rt_attr *dumpdir = rt_entry_attr(layout->entry, RT_ATTR_DUMPDIR);
    if (!dumpdir || rt_pax_records_len(layout) <= BSDTAR_RECORDS_MAX)
        return;
    layout->dumpdir = dumpdir;
    layout->size = dumpdir->value_len;
    layout->long_name |= layout->prefix_len != 0;
    layout->prefix_len = 0;
}

static void plan_gnu(struct rt_layout *layout)
{
    /* The old format ends every name with a NUL. */
    size_t room = RT_NAME_FIELD - (layout->format->kind == RT_FORMAT_OLDGNU);
    layout->long_name = layout->name_len > room;
    layout->long_link = layout->link_len > room;
    if (layout->entry->type == RT_DIR)
        layout->dumpdir = rt_entry_attr(layout->entry, RT_ATTR_DUMPDIR);
    if (layout->dumpdir)
        layout->size = layout->dumpdir->value_len;
}

static void plan_text_map(struct rt_layout *layout)
{
    struct rt_window counter = {0};
    rt_emit_text_map(&counter, layout->entry);
    layout->text_map = true;
    layout->size += counter.at;
}

void rt_layout_plan(struct rt_layout *layout, const struct rt_format *format,
                    const struct rt_entry *entry)
{
    *layout = (struct rt_layout){
        .format = format,
        .entry = entry,
        .name_len = strlen(entry->name),
        .link_len = entry->link ? strlen(entry->link) : 0,
        .size = entry->stored_size,
    };
    if (rt_format_has_records(format)) {
        if (entry->sparse && format->sparse_version == RT_SPARSE_1_0)
            plan_text_map(layout);
        if (format->kind == RT_FORMAT_PAX)
            plan_pax_names(layout);
        else
            plan_default_names(layout);
        plan_records(layout);
        plan_inherited(layout);
        if (format->kind == RT_FORMAT_DEFAULT && entry->type == RT_DIR && entry->attr_count)
            plan_large_dumpdir(layout);
    } else if (rt_format_is_gnu(format)) {
        plan_gnu(layout);
    } else if (format->kind == RT_FORMAT_USTAR) {
        split_name(layout);
    }
}

static const char *name_refusal(const struct rt_layout *layout)
{
    if (rt_max(layout->name_len, layout->link_len) >= RT_NAME_MAX)
        return "file or link name is too long (1 MiB or more); not dumped";
    bool in_record = layout->records & (RT_IN_PAX_PATH | RT_IN_PAX_SPARSE_NAME);
    if (!name_fits(layout) && !layout->long_name && !in_record) {
        if (layout->format->kind == RT_FORMAT_V7)
            return "file name is too long (max 100); not dumped";
        return layout->name_len > PREFIX_FIELD + 1 + RT_NAME_FIELD
                   ? "file name is too long (max 256); not dumped"
                   : "file name is too long (cannot be split); not dumped";
    }
    if (layout->link_len > RT_NAME_FIELD && !layout->long_link &&
        !(layout->records & RT_IN_PAX_LINKPATH))
        return "link name is too long; not dumped";
    return NULL;
}

static const char *id_refusal(const struct rt_layout *layout, uint64_t limit)
{
    const struct rt_entry *entry = layout->entry;
    if (entry->uid > limit && !(layout->records & RT_IN_PAX_UID))
        return "user id is too large for this archive format; not dumped";
    if (entry->gid > limit && !(layout->records & RT_IN_PAX_GID))
        return "group id is too large for this archive format; not dumped";
    if (rt_is_device(entry) && rt_max(entry->dev_major, entry->dev_minor) > limit)
        return "device number is too large for this archive format; not dumped";
    return NULL;
}

/* ustar and v7. */
static const char *plain_refusal(const struct rt_layout *layout)
{
    const struct rt_entry *entry = layout->entry;
    if (entry->type == RT_LABEL || entry->type == RT_CONTINUED)
        return "this archive format has no volume headers";
    if (layout->format->kind == RT_FORMAT_V7 && (rt_is_device(entry) || entry->type == RT_FIFO))
        return "Unknown file type; file ignored";
    if (entry->sparse)
        return "this archive format cannot hold a sparse file; not dumped";
    if (entry->stored_size > RT_SIZE_MAX)
        return "file is too large for this archive format (8 GiB or more); not dumped";
    if (!rt_time_fits(entry->mtime.sec))
        return "modification time is out of this archive format's range; not dumped";
    return id_refusal(layout, RT_ID_MAX);
}

/* Nothing is written that our own reader would turn down. */
static bool holds_attrs(const struct rt_layout *layout)
{
    const struct rt_entry *entry = layout->entry;
    if (layout->dumpdir && layout->size > RT_DUMPDIR_MAX)
        return false;
    if (!rt_format_has_records(layout->format))
        return layout->dumpdir && entry->attr_count == 1;
    struct rt_window counter = {0};
    rt_emit_pax(&counter, layout);
    return counter.at <= RT_PAX_HEADER_MAX && !rt_entry_attr(entry, RT_ATTR_ACL_AIX);
}

const char *rt_header_refusal(const struct rt_format *format, const struct rt_entry *entry)
{
    struct rt_layout layout;
    rt_layout_plan(&layout, format, entry);
    bool extended = rt_format_has_records(format) || rt_format_is_gnu(format);
    if (extended && entry->type == RT_CONTINUED)
        return NULL;
    if (extended && entry->type == RT_LABEL)
        return rt_format_is_gnu(format) && layout.name_len >= RT_NAME_FIELD
                   ? "volume label is too long (max 99)"
                   : NULL;
    const char *refusal = extended ? id_refusal(&layout, WIDE_ID_MAX) : plain_refusal(&layout);
    if (!refusal)
        refusal = name_refusal(&layout);
    if (!refusal && entry->attr_count && !holds_attrs(&layout))
        refusal = "this archive format cannot hold its attributes; not dumped";
    return refusal;
}
