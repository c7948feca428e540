/* Any doubt about a table, a failed read too, leaves the file to the decoder that needs none. */
#include "core/unpack/stream_batches.h"

#include <errno.h>
#include <zstd.h>

#include "core/index/seek_table.h"
#include "io/base/fd.h"

/* Small frames are gathered up to this size. */
#define BATCH_SIZE (512 * RT_KIB)
#define BATCHES_MAX ((size_t)1 << 20)
#define ENTRIES_AT_ONCE 1024
/* A frame without content is stepped over if it is larger than this. */
#define EMPTY_FRAME_MAX 64

static bool read_at(const struct rt_source *source, char *to, size_t len, uint64_t offset)
{
    return rt_pread_full(source->fd, to, len, source->base + offset) == (ssize_t)len;
}

static bool fits(const struct rt_batch *batch, struct rt_seek_entry frame, uint64_t offset)
{
    return batch->stored_offset + batch->stored_size == offset &&
           (uint64_t)batch->plain_size + frame.plain_size <= BATCH_SIZE &&
           (uint64_t)batch->stored_size + frame.stored_size <= 2 * BATCH_SIZE;
}

static int add_frame(struct rt_batches *batches, const struct rt_source *source,
                     struct rt_seek_entry frame, uint64_t offset)
{
    char magic[4];
    if (!frame.plain_size && frame.stored_size > EMPTY_FRAME_MAX)
        return read_at(source, magic, sizeof magic, offset) && rt_zstd_is_skippable(magic);
    if (frame.stored_size > ZSTD_compressBound(frame.plain_size) + EMPTY_FRAME_MAX)
        return 0;
    if (!batches->count || !fits(&batches->items[batches->count - 1], frame, offset)) {
        if (!frame.plain_size)
            return 1;
        if (batches->count == BATCHES_MAX)
            return 0;
        if (rt_array_grow(&batches->items, &batches->cap, batches->count + 1,
                          sizeof *batches->items) < 0)
            return -ENOMEM;
        batches->items[batches->count++] = (struct rt_batch){offset, batches->plain_size, 0, 0};
    }
    struct rt_batch *batch = &batches->items[batches->count - 1];
    batch->stored_size += frame.stored_size;
    batch->plain_size += frame.plain_size;
    batches->plain_size += frame.plain_size;
    batches->largest = rt_max(batches->largest, batch->plain_size);
    return 1;
}

static bool find_table(struct rt_seek_table *table, const struct rt_source *source)
{
    char footer[RT_SEEK_FOOTER_SIZE], header[RT_SEEK_HEADER_SIZE];
    return source->size > sizeof footer &&
           read_at(source, footer, sizeof footer, source->size - sizeof footer) &&
           rt_seek_table_locate(table, footer, source->size) &&
           read_at(source, header, sizeof header, table->offset) &&
           rt_seek_table_confirm(table, header);
}

int rt_batches_load(struct rt_batches *batches, const struct rt_source *source, size_t frame_max)
{
    struct rt_seek_table table;
    if (!find_table(&table, source))
        return 0;
    char entries[ENTRIES_AT_ONCE * 12];
    uint64_t offset = 0;
    for (size_t i = 0; i < table.count; i++) {
        if (i % ENTRIES_AT_ONCE == 0 &&
            !read_at(source, entries, rt_min(table.count - i, ENTRIES_AT_ONCE) * table.entry_size,
                     table.offset + RT_SEEK_HEADER_SIZE + i * table.entry_size))
            return 0;
        struct rt_seek_entry frame =
            rt_seek_table_entry(entries + i % ENTRIES_AT_ONCE * table.entry_size);
        if (frame.plain_size > frame_max || !frame.stored_size ||
            frame.stored_size > table.offset - offset)
            return 0;
        int result = add_frame(batches, source, frame, offset);
        if (result <= 0)
            return result;
        offset += frame.stored_size;
    }
    return offset == table.offset && batches->count > 0;
}

size_t rt_batches_find(const struct rt_batches *batches, uint64_t offset)
{
    size_t low = 0, high = batches->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        const struct rt_batch *batch = &batches->items[middle];
        if (batch->plain_offset + batch->plain_size <= offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}
