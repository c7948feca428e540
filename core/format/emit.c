#include "core/format/emit.h"

size_t rt_decimal_len(uint64_t value)
{
    size_t len = 1;
    for (; value >= 10; value /= 10)
        len++;
    return len;
}

void rt_emit_decimal(struct rt_window *window, uint64_t value)
{
    char digits[RT_DECIMAL_MAX];
    size_t at = sizeof digits;
    do
        digits[--at] = (char)('0' + value % 10);
    while (value /= 10);
    rt_emit(window, digits + at, sizeof digits - at);
}

static void set_octal(char *field, size_t digits, uint64_t value)
{
    field[digits] = '\0';
    for (; digits--; value >>= 3)
        field[digits] = (char)('0' + (value & 7));
}

static void set_base256(char *field, size_t width, uint64_t value, bool negative)
{
    size_t low = rt_min(width - 1, sizeof value);
    memset(field, negative ? 0xff : 0, width);
    field[0] |= (char)0x80;
    rt_store_be(field + width - low, value, low);
}

void rt_field_set(char *field, size_t width, uint64_t value)
{
    if (value >> 3 * (width - 1))
        set_base256(field, width, value, false);
    else
        set_octal(field, width - 1, value);
}

void rt_field_set_time(char *field, size_t width, int64_t seconds)
{
    if (seconds < 0)
        set_base256(field, width, (uint64_t)seconds, true);
    else
        rt_field_set(field, width, (uint64_t)seconds);
}

void rt_emit_block(struct rt_window *window, struct rt_block *block)
{
    if (rt_window_shows(window, RT_BLOCK)) {
        set_octal(block->checksum, 6, rt_block_checksum(block));
        block->checksum[7] = ' ';
    }
    rt_emit(window, block, RT_BLOCK);
}

void rt_block_init_private(struct rt_block *block, char typeflag, uint64_t size, int64_t mtime)
{
    memset(block, 0, sizeof *block);
    block->typeflag = typeflag;
    rt_field_set(block->mode, sizeof block->mode, 0644);
    rt_field_set(block->uid, sizeof block->uid, 0);
    rt_field_set(block->gid, sizeof block->gid, 0);
    rt_field_set(block->size, sizeof block->size, size);
    rt_field_set(block->mtime, sizeof block->mtime,
                 mtime < 0 ? 0 : rt_min((uint64_t)mtime, RT_SIZE_MAX));
    memcpy(block->magic, RT_MAGIC_USTAR, sizeof block->magic);
}

/* Readers learn the length of a final hole from the empty extent. */
size_t rt_map_extent_count(const struct rt_entry *entry)
{
    size_t count = entry->extent_count;
    bool closed = count && entry->extents[count - 1].offset == entry->size;
    return closed ? count : count + 1;
}

struct rt_extent rt_map_extent(const struct rt_entry *entry, size_t i)
{
    return i < entry->extent_count ? entry->extents[i] : (struct rt_extent){entry->size, 0};
}

static void emit_line(struct rt_window *window, uint64_t value)
{
    rt_emit_decimal(window, value);
    rt_emit(window, "\n", 1);
}

void rt_emit_text_map(struct rt_window *window, const struct rt_entry *entry)
{
    size_t count = rt_map_extent_count(entry);
    emit_line(window, count);
    for (size_t i = 0; i < count; i++) {
        struct rt_extent extent = rt_map_extent(entry, i);
        emit_line(window, extent.offset);
        emit_line(window, extent.len);
    }
    rt_emit_padding(window);
}

/* Returns whether more extents follow those that fit. */
static bool set_extents(struct rt_block_extent *fields, size_t cap, const struct rt_entry *entry,
                        size_t first)
{
    size_t left = rt_map_extent_count(entry) - first;
    for (size_t i = 0; i < rt_min(left, cap); i++) {
        struct rt_extent extent = rt_map_extent(entry, first + i);
        rt_field_set(fields[i].offset, sizeof fields[i].offset, extent.offset);
        rt_field_set(fields[i].len, sizeof fields[i].len, extent.len);
    }
    return left > cap;
}

void rt_block_set_map(struct rt_block *block, const struct rt_entry *entry)
{
    block->gnu.extended = (char)set_extents(block->gnu.extents, RT_BLOCK_EXTENTS, entry, 0);
    rt_field_set(block->gnu.real_size, sizeof block->gnu.real_size, entry->size);
}

void rt_emit_block_map(struct rt_window *window, const struct rt_entry *entry)
{
    size_t count = rt_map_extent_count(entry);
    for (size_t i = RT_BLOCK_EXTENTS; i < count; i += RT_BLOCK_MORE_EXTENTS) {
        struct rt_sparse_block block = {0};
        if (rt_window_shows(window, RT_BLOCK))
            block.extended = (char)set_extents(block.extents, RT_BLOCK_MORE_EXTENTS, entry, i);
        rt_emit(window, &block, RT_BLOCK);
    }
}
