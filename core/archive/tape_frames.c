#include "core/archive/tape_frames.h"

#include <errno.h>
#include <stdlib.h>

#include "core/format/entry.h"
#include "io/codec/seek_table.h"
#include "io/codec/zstd.h"

#define TABLE_MAX (256 * RT_MIB)
/* Winding to the table and back takes about as long as reading this share of the archive. */
#define DETOUR_SHARE 128

struct frames {
    struct rt_source source;
    struct rt_source *decoded, *stored; /* the first owns the second */
    uint64_t stored_size, position;
    bool sought; /* the table has been looked for */
    struct rt_seek_table table;
    struct rt_buf bytes; /* the table's, or none */
    /* A frame that starts no later than any jump that is to come. */
    uint64_t number, stored_at, plain_at;
};

static struct frames *frames_of(struct rt_source *source)
{
    return RT_OWNER(source, struct frames, source);
}

static ssize_t frames_read(struct rt_source *source, char *data, size_t cap)
{
    struct frames *self = frames_of(source);
    ssize_t got = rt_source_read(self->decoded, data, cap);
    if (got < 0)
        return rt_source_fail(source, (int)got, "%s", rt_buf_str(&self->decoded->why));
    self->position += (uint64_t)got;
    return got;
}

static int read_exactly(struct rt_source *stored, struct rt_buf *out, size_t len)
{
    rt_buf_set_len(out, 0);
    if (len && !rt_buf_reserve(out, len))
        return -ENOMEM;
    while (out->len < len) {
        ssize_t got = rt_source_read(stored, out->data + out->len, len - out->len);
        if (got <= 0)
            return got < 0 ? (int)got
                           : rt_source_fail(stored, -RT_EEXPLAINED,
                                            "It is shorter than its index says");
        rt_buf_set_len(out, out->len + (size_t)got);
    }
    return 0;
}

static int go_to(struct rt_source *stored, uint64_t offset)
{
    struct rt_buf passed = {0};
    int64_t block = rt_source_seek(stored, offset);
    int result = block < 0 ? (int)block : read_exactly(stored, &passed, offset - (uint64_t)block);
    rt_buf_free(&passed);
    return result;
}

static int read_at(struct frames *self, uint64_t offset)
{
    int result = go_to(self->stored, offset);
    return result < 0 ? result
                      : read_exactly(self->stored, &self->bytes, self->stored_size - offset);
}

/* Without a sound table, the archive is read on from where it was. */
static int load_table(struct frames *self)
{
    struct rt_seek_table *table = &self->table;
    self->sought = true;
    int result = read_at(self, self->stored_size - RT_SEEK_FOOTER_SIZE);
    if (result < 0 || !rt_seek_table_locate(table, self->bytes.data, self->stored_size) ||
        self->stored_size - table->offset > TABLE_MAX ||
        (result = read_at(self, table->offset)) < 0 ||
        !rt_seek_table_confirm(table, self->bytes.data))
        table->count = 0;
    return result;
}

static void find_frame(struct frames *self, uint64_t offset)
{
    for (; self->number < self->table.count; self->number++) {
        struct rt_seek_entry entry = rt_seek_table_entry(self->bytes.data + RT_SEEK_HEADER_SIZE +
                                                             self->number * self->table.entry_size,
                                                         self->table.entry_size);
        if (self->plain_at + entry.plain_size > offset || entry.plain_size % RT_BLOCK)
            return;
        self->plain_at += entry.plain_size;
        self->stored_at += entry.stored_size;
    }
}

static int64_t frames_seek(struct rt_source *source, uint64_t offset)
{
    struct frames *self = frames_of(source);
    bool loading = !self->sought && offset > self->position + self->stored_size / DETOUR_SHARE;
    int result = loading ? load_table(self) : 0;
    find_frame(self, offset);
    if (result == 0 && self->plain_at > self->position) {
        rt_source_unzstd_restart(self->decoded, self->stored_at);
        self->position = self->plain_at;
        result = go_to(self->stored, self->stored_at);
    } else if (result == 0 && loading) {
        result = go_to(self->stored, rt_source_unzstd_taken(self->decoded));
    }
    if (result < 0)
        return rt_source_fail(source, result, "%s", rt_buf_str(&self->stored->why));
    return (int64_t)self->position;
}

static void frames_free(struct rt_source *source)
{
    struct frames *self = frames_of(source);
    rt_source_free(self->decoded);
    rt_buf_free(&self->bytes);
    free(self);
}

int rt_tape_frames_open(struct rt_source **source, uint64_t stored_size)
{
    static const struct rt_source_ops ops = {
        .read = frames_read, .seek = frames_seek, .free = frames_free};
    struct rt_source *stored = *source;
    int result = rt_source_unzstd(source);
    if (result < 0 || !stored->ops->seek || rt_object_is_open(&stored->object) ||
        stored_size < RT_SEEK_FOOTER_SIZE)
        return result;
    struct frames *self = malloc(sizeof *self);
    if (!self)
        return -ENOMEM;
    *self = (struct frames){.source = rt_source_wrapping(&ops, *source),
                            .decoded = *source,
                            .stored = stored,
                            .stored_size = stored_size};
    *source = &self->source;
    return 0;
}
