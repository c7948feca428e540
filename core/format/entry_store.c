/* The stored form of an entry, as docs/internals/layouts.md lays it out. The file that holds it (a
 * plan or an index) carries the version. */
#include <errno.h>

#include "core/format/entry.h"

/* The first number says which fields follow. Those of most entries fit its first byte. */
enum {
    TYPE_MASK = 0xf,
    HAS_OWNER_NAMES = 1 << 4,
    HAS_MTIME = 1 << 5,
    HAS_TYPEFLAG = 1 << 6,
    HAS_LINK = 1 << 7,
    HAS_STORED_SIZE = 1 << 8,
    HAS_NANOSECONDS = 1 << 9,
    HAS_ATIME = 1 << 10,
    HAS_CTIME = 1 << 11,
    HAS_BIRTHTIME = 1 << 12,
    HAS_DEVICE = 1 << 13,
    HAS_CONTINUED_AT = 1 << 14,
    HAS_EXTENTS = 1 << 15,
    HAS_ATTRS = 1 << 16,
    FIELDS_END = 1 << 17,
};

/* No extent or attribute is stored in fewer bytes. */
#define ITEM_MIN 2

static unsigned bit_if(bool condition, unsigned field)
{
    return condition ? field : 0;
}

static unsigned fields_of(const struct rt_entry *entry)
{
    bool nanoseconds =
        entry->mtime.nsec || entry->atime.nsec || entry->ctime.nsec || entry->birthtime.nsec;
    return (unsigned)entry->type | bit_if(entry->uname || entry->gname, HAS_OWNER_NAMES) |
           bit_if(entry->mtime.known, HAS_MTIME) | bit_if(entry->typeflag, HAS_TYPEFLAG) |
           bit_if(entry->link, HAS_LINK) |
           bit_if(entry->stored_size != entry->size, HAS_STORED_SIZE) |
           bit_if(nanoseconds, HAS_NANOSECONDS) | bit_if(entry->atime.known, HAS_ATIME) |
           bit_if(entry->ctime.known, HAS_CTIME) | bit_if(entry->birthtime.known, HAS_BIRTHTIME) |
           bit_if(entry->dev_major || entry->dev_minor, HAS_DEVICE) |
           bit_if(entry->continued_at, HAS_CONTINUED_AT) | bit_if(entry->sparse, HAS_EXTENTS) |
           bit_if(entry->attr_count, HAS_ATTRS);
}

static void put_optional(struct rt_buf *out, unsigned present, uint64_t value)
{
    if (present)
        rt_put_uint(out, value);
}

static void put_time(struct rt_buf *out, unsigned fields, struct rt_time time)
{
    if (!time.known)
        return;
    rt_put_int(out, time.sec);
    put_optional(out, fields & HAS_NANOSECONDS, time.nsec);
}

static void put_arrays(struct rt_buf *out, unsigned fields, const struct rt_entry *entry)
{
    put_optional(out, fields & HAS_EXTENTS, entry->extent_count);
    put_optional(out, fields & HAS_ATTRS, entry->attr_count);
    uint64_t end = 0;
    for (size_t i = 0; entry->sparse && i < entry->extent_count; i++) {
        rt_put_uint(out, entry->extents[i].offset - end);
        rt_put_uint(out, entry->extents[i].len);
        end = entry->extents[i].offset + entry->extents[i].len;
    }
    for (size_t i = 0; i < entry->attr_count; i++) {
        const struct rt_attr *attr = &entry->attrs[i];
        rt_put_uint(out, attr->kind);
        rt_put_str(out, attr->name);
        rt_put_bytes(out, attr->value ? attr->value : "", attr->value_len);
    }
}

/* What differs between neighbours (the name, the size) comes last, so that a compressor matches
 * all the rest of an entry, and the start of its name, in one run. */
void rt_entry_store(struct rt_buf *out, const struct rt_entry *entry)
{
    unsigned fields = fields_of(entry);
    rt_put_uint(out, fields);
    put_optional(out, fields & HAS_TYPEFLAG, (unsigned char)entry->typeflag);
    rt_put_uint(out, entry->mode);
    rt_put_uint(out, entry->uid);
    rt_put_uint(out, entry->gid);
    if (fields & HAS_OWNER_NAMES) {
        rt_put_str(out, entry->uname);
        rt_put_str(out, entry->gname);
    }
    put_time(out, fields, entry->mtime);
    put_time(out, fields, entry->atime);
    put_time(out, fields, entry->ctime);
    put_time(out, fields, entry->birthtime);
    rt_put_str(out, entry->name);
    if (fields & HAS_LINK)
        rt_put_str(out, entry->link);
    rt_put_uint(out, entry->size);
    put_optional(out, fields & HAS_STORED_SIZE, entry->stored_size);
    put_optional(out, fields & HAS_DEVICE, entry->dev_major);
    put_optional(out, fields & HAS_DEVICE, entry->dev_minor);
    put_optional(out, fields & HAS_CONTINUED_AT, entry->continued_at);
    put_arrays(out, fields, entry);
}

static uint64_t get_up_to(struct rt_cursor *in, uint64_t limit)
{
    uint64_t value = rt_get_uint(in);
    if (value <= limit)
        return value;
    in->bad = true;
    return 0;
}

static uint64_t get_optional(struct rt_cursor *in, unsigned present, uint64_t limit)
{
    return present ? get_up_to(in, limit) : 0;
}

static struct rt_time get_time(struct rt_cursor *in, unsigned fields, unsigned field)
{
    struct rt_time time = {.known = fields & field};
    if (time.known) {
        time.sec = rt_get_int(in);
        time.nsec = (uint32_t)get_optional(in, fields & HAS_NANOSECONDS, RT_SECOND - 1);
    }
    return time;
}

static void get_extents(struct rt_cursor *in, struct rt_entry *entry, struct rt_extent *extents)
{
    uint64_t end = 0, total = 0;
    for (size_t i = 0; i < entry->extent_count; i++) {
        extents[i].offset = end + get_up_to(in, entry->size - end);
        extents[i].len = get_up_to(in, entry->size - extents[i].offset);
        end = extents[i].offset + extents[i].len;
        total += extents[i].len;
    }
    in->bad |= total > entry->stored_size;
    entry->extents = entry->extent_count ? extents : NULL;
}

static void get_attrs(struct rt_cursor *in, struct rt_entry *entry, struct rt_attr *attrs)
{
    for (size_t i = 0; i < entry->attr_count; i++) {
        struct rt_attr *attr = &attrs[i];
        attr->kind = (enum rt_attr_kind)get_up_to(in, RT_ATTR_PAX);
        attr->name = rt_get_str(in);
        attr->value = rt_get_bytes(in, &attr->value_len);
        bool named = attr->kind == RT_ATTR_XATTR || attr->kind == RT_ATTR_PAX;
        in->bad |= !attr->value || (named && !attr->name);
    }
    entry->attrs = entry->attr_count ? attrs : NULL;
}

static int get_arrays(struct rt_cursor *in, unsigned fields, struct rt_entry *entry,
                      struct rt_buf *scratch)
{
    uint64_t limit = (uint64_t)(in->end - in->at) / ITEM_MIN;
    entry->sparse = fields & HAS_EXTENTS;
    entry->extent_count = get_optional(in, fields & HAS_EXTENTS, limit);
    entry->attr_count = get_optional(in, fields & HAS_ATTRS, limit);
    if (in->bad || !(entry->extent_count || entry->attr_count))
        return 0;
    size_t extents_size = entry->extent_count * sizeof(struct rt_extent);
    rt_buf_set_len(scratch, 0);
    char *room = rt_buf_reserve(scratch, extents_size + entry->attr_count * sizeof(struct rt_attr));
    if (!room)
        return -ENOMEM;
    get_extents(in, entry, (void *)room);
    get_attrs(in, entry, (void *)(room + extents_size));
    return 0;
}

static bool is_whole(const struct rt_entry *entry)
{
    bool is_link = entry->type == RT_HARDLINK || entry->type == RT_SYMLINK;
    return entry->type <= RT_CONTINUED && entry->name && (entry->link || !is_link);
}

int rt_entry_load(struct rt_entry *entry, struct rt_cursor *in, struct rt_buf *scratch)
{
    unsigned fields = (unsigned)get_up_to(in, FIELDS_END - 1);
    *entry = (struct rt_entry){.type = (enum rt_type)(fields & TYPE_MASK)};
    entry->typeflag = (char)get_optional(in, fields & HAS_TYPEFLAG, UINT8_MAX);
    entry->mode = (uint32_t)get_up_to(in, 07777);
    entry->uid = rt_get_uint(in);
    entry->gid = rt_get_uint(in);
    if (fields & HAS_OWNER_NAMES) {
        entry->uname = rt_get_str(in);
        entry->gname = rt_get_str(in);
    }
    entry->mtime = get_time(in, fields, HAS_MTIME);
    entry->atime = get_time(in, fields, HAS_ATIME);
    entry->ctime = get_time(in, fields, HAS_CTIME);
    entry->birthtime = get_time(in, fields, HAS_BIRTHTIME);
    entry->name = rt_get_str(in);
    entry->link = fields & HAS_LINK ? rt_get_str(in) : NULL;
    entry->size = get_up_to(in, INT64_MAX);
    entry->stored_size = fields & HAS_STORED_SIZE ? get_up_to(in, INT64_MAX) : entry->size;
    entry->dev_major = get_optional(in, fields & HAS_DEVICE, UINT64_MAX);
    entry->dev_minor = get_optional(in, fields & HAS_DEVICE, UINT64_MAX);
    entry->continued_at = get_optional(in, fields & HAS_CONTINUED_AT, INT64_MAX);
    int result = get_arrays(in, fields, entry, scratch);
    if (result < 0)
        return result;
    return in->bad || !is_whole(entry) ? -RT_EMALFORMED : 0;
}
