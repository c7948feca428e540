/* The order of a member's header blocks, and the fields of its own block. */
#include "core/format/layout.h"

#define PART_NAME_MAX 4096

const char *const rt_format_names[] = {
    [RT_FORMAT_DEFAULT] = "default", [RT_FORMAT_PAX] = "posix",   [RT_FORMAT_GNU] = "gnu",
    [RT_FORMAT_OLDGNU] = "oldgnu",   [RT_FORMAT_USTAR] = "ustar", [RT_FORMAT_V7] = "v7",
};

static void set_text(char *field, size_t width, const char *text)
{
    if (text)
        memcpy(field, text, strnlen(text, width));
}

static void emit_long_text(struct rt_window *window, const struct rt_format *format, char typeflag,
                           const char *text, size_t len)
{
    struct rt_block block;
    rt_block_init_private(&block, typeflag, len + 1, 0);
    set_text(block.name, sizeof block.name, "././@LongLink");
    memcpy(block.magic, RT_MAGIC_GNU, sizeof block.magic);
    if (rt_format_is_gnu(format) && !format->numeric_owner) {
        set_text(block.uname, sizeof block.uname, "root");
        set_text(block.gname, sizeof block.gname, "root");
    }
    rt_emit_block(window, &block);
    rt_emit(window, text, len + 1);
    rt_emit_padding(window);
}

static char typeflag_of(const struct rt_layout *layout)
{
    static const char flags[RT_CONTINUED + 1] = {
        [RT_FILE] = RT_FLAG_FILE,         [RT_HARDLINK] = RT_FLAG_HARDLINK,
        [RT_SYMLINK] = RT_FLAG_SYMLINK,   [RT_CHARDEV] = RT_FLAG_CHARDEV,
        [RT_BLOCKDEV] = RT_FLAG_BLOCKDEV, [RT_DIR] = RT_FLAG_DIR,
        [RT_FIFO] = RT_FLAG_FIFO,
    };
    if (layout->dumpdir)
        return RT_FLAG_DUMPDIR;
    if (layout->entry->sparse && rt_format_is_gnu(layout->format))
        return RT_FLAG_SPARSE;
    if (layout->entry->type == RT_FILE && layout->format->kind == RT_FORMAT_V7)
        return RT_FLAG_OLD_FILE;
    return flags[layout->entry->type];
}

static void set_names(struct rt_block *block, const struct rt_layout *layout)
{
    const struct rt_entry *entry = layout->entry;
    if (layout->records & RT_IN_PAX_SPARSE_NAME) {
        /* A reader that knows no sparse files must not take the packed extents for the file. */
        rt_expand_name(block->name, sizeof block->name, "%d/GNUSparseFile.0/%f", entry->name,
                       layout->format);
    } else if (layout->prefix_len) {
        memcpy(block->prefix, entry->name, layout->prefix_len);
        set_text(block->name, sizeof block->name, entry->name + layout->prefix_len + 1);
    } else {
        size_t room = sizeof block->name - (layout->format->kind == RT_FORMAT_OLDGNU);
        memcpy(block->name, entry->name, rt_min(layout->name_len, room));
    }
    set_text(block->link, sizeof block->link, entry->link);
    if (layout->format->kind == RT_FORMAT_V7)
        return;
    set_text(block->uname, sizeof block->uname - 1, entry->uname);
    set_text(block->gname, sizeof block->gname - 1, entry->gname);
}

/* A number that went into a record leaves 0 in its field. */
static void set_numbers(struct rt_block *block, const struct rt_layout *layout)
{
    const struct rt_entry *entry = layout->entry;
    unsigned records = layout->records;
    rt_field_set(block->mode, sizeof block->mode, entry->mode & 07777);
    rt_field_set(block->uid, sizeof block->uid, records & RT_IN_PAX_UID ? 0 : entry->uid);
    rt_field_set(block->gid, sizeof block->gid, records & RT_IN_PAX_GID ? 0 : entry->gid);
    rt_field_set(block->size, sizeof block->size, records & RT_IN_PAX_SIZE ? 0 : layout->size);
    bool moved = (records & RT_IN_PAX_MTIME) && !rt_time_fits(entry->mtime.sec);
    rt_field_set_time(block->mtime, sizeof block->mtime, moved ? 0 : entry->mtime.sec);
    bool device = rt_is_device(entry);
    if (device || !rt_format_is_gnu(layout->format)) {
        rt_field_set(block->dev_major, sizeof block->dev_major, device ? entry->dev_major : 0);
        rt_field_set(block->dev_minor, sizeof block->dev_minor, device ? entry->dev_minor : 0);
    }
}

static void set_gnu_fields(struct rt_block *block, const struct rt_layout *layout)
{
    const struct rt_entry *entry = layout->entry;
    memcpy(block->magic, RT_MAGIC_GNU, sizeof block->magic);
    if (layout->format->incremental) {
        rt_field_set_time(block->gnu.atime, sizeof block->gnu.atime, entry->atime.sec);
        rt_field_set_time(block->gnu.ctime, sizeof block->gnu.ctime, entry->ctime.sec);
    }
    if (entry->sparse)
        rt_block_set_map(block, entry);
}

static void emit_own_block(struct rt_window *window, const struct rt_layout *layout)
{
    if (!rt_window_shows(window, RT_BLOCK)) {
        window->at += RT_BLOCK;
        return;
    }
    struct rt_block block = {.typeflag = typeflag_of(layout)};
    set_names(&block, layout);
    set_numbers(&block, layout);
    if (rt_format_is_gnu(layout->format) || layout->dumpdir)
        set_gnu_fields(&block, layout);
    else if (layout->format->kind != RT_FORMAT_V7)
        memcpy(block.magic, RT_MAGIC_USTAR, sizeof block.magic);
    rt_emit_block(window, &block);
}

static void emit_member(struct rt_window *window, const struct rt_format *format,
                        const struct rt_entry *entry, uint64_t padding)
{
    struct rt_layout layout;
    rt_layout_plan(&layout, format, entry);
    layout.padding = padding;
    if (rt_format_has_records(format))
        rt_emit_pax(window, &layout);
    if (layout.long_link)
        emit_long_text(window, format, RT_FLAG_LONG_LINK, entry->link, layout.link_len);
    if (layout.long_name)
        emit_long_text(window, format, RT_FLAG_LONG_NAME, entry->name, layout.name_len);
    emit_own_block(window, &layout);
    if (layout.text_map) {
        rt_emit_text_map(window, entry);
    } else if (entry->sparse && rt_format_is_gnu(format)) {
        rt_emit_block_map(window, entry);
    } else if (layout.dumpdir) {
        rt_emit(window, layout.dumpdir->value, layout.dumpdir->value_len);
        rt_emit_padding(window);
    }
}

/* Types V and M have no magic, owner or mode. */
static void emit_gnu_volume(struct rt_window *window, const struct rt_entry *entry)
{
    struct rt_block block = {0};
    set_text(block.name, sizeof block.name, entry->name);
    if (entry->type == RT_LABEL) {
        block.typeflag = RT_FLAG_LABEL;
        rt_field_set_time(block.mtime, sizeof block.mtime, entry->mtime.sec);
    } else {
        block.typeflag = RT_FLAG_CONTINUED;
        rt_field_set(block.size, sizeof block.size, entry->stored_size);
        rt_field_set(block.gnu.offset, sizeof block.gnu.offset, entry->continued_at);
    }
    rt_emit_block(window, &block);
}

/* To a reader that knows no volumes, the rest of a file is a member of its own. */
static void emit_file_part(struct rt_window *window, const struct rt_format *format,
                           const struct rt_entry *entry)
{
    char name[PART_NAME_MAX];
    name[rt_expand_name(name, sizeof name - 1, "%d/GNUFileParts/%f.%n", entry->name, format)] = 0;
    struct rt_entry part = {
        .type = RT_FILE,
        .name = name,
        .mode = 0644,
        .size = entry->stored_size,
        .stored_size = entry->stored_size,
    };
    emit_member(window, format, &part, 0);
}

static struct rt_window open_window(uint64_t skip, char *out, size_t cap)
{
    return cap ? (struct rt_window){out, skip, skip + cap, 0} : (struct rt_window){0};
}

uint64_t rt_header_encode(const struct rt_format *format, const struct rt_entry *entry,
                          uint64_t skip, char *out, size_t cap)
{
    struct rt_window window = open_window(skip, out, cap);
    if (entry->type != RT_LABEL && entry->type != RT_CONTINUED) {
        emit_member(&window, format, entry, 0);
    } else if (rt_format_is_gnu(format)) {
        emit_gnu_volume(&window, entry);
    } else {
        rt_emit_pax_global(&window, format, entry);
        if (entry->type == RT_CONTINUED)
            emit_file_part(&window, format, entry);
    }
    return window.at;
}

uint64_t rt_header_length_at(const struct rt_format *format, const struct rt_entry *entry,
                             uint64_t offset)
{
    uint64_t len = rt_header_encode(format, entry, 0, NULL, 0);
    if (!rt_is_aligned(format, entry))
        return len;
    struct rt_layout layout;
    rt_layout_plan(&layout, format, entry);
    uint64_t records = rt_round_up(rt_pax_records_len(&layout), RT_BLOCK);
    uint64_t padding = rt_round_up(offset + len, format->align) - offset - len;
    if (padding == RT_BLOCK)
        padding += format->align;
    return records && records + padding > RT_ALIGN_MAX ? len : len + padding;
}

void rt_header_encode_padded(const struct rt_format *format, const struct rt_entry *entry,
                             uint64_t len, uint64_t skip, char *out, size_t cap)
{
    uint64_t bare = entry->stored_size < RT_ALIGNED_SIZE_MIN
                        ? len
                        : rt_header_encode(format, entry, 0, NULL, 0);
    struct rt_window window = open_window(skip, out, cap);
    if (len > bare + RT_BLOCK)
        emit_member(&window, format, entry, len - bare);
    else
        rt_header_encode(format, entry, skip, out, cap);
}

uint64_t rt_preamble_encode(const struct rt_format *format, uint64_t skip, char *out, size_t cap)
{
    struct rt_window window = open_window(skip, out, cap);
    struct rt_entry label = {.type = RT_LABEL, .name = format->label, .mtime = format->label_time};
    if (format->label && rt_format_is_gnu(format))
        emit_gnu_volume(&window, &label);
    else if (format->label)
        rt_emit_pax_global(&window, format, &label);
    if (rt_format_has_records(format) && format->pax)
        rt_emit_pax_global(&window, format, NULL);
    return window.at;
}
