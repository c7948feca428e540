#include "tests/fuzz/archive.h"

#include <stdio.h>

/* The sums are not worth the fuzzer's attention. */
__attribute__((no_sanitize("address", "undefined"))) void seal_block(struct rt_block *block,
                                                                     bool is_signed)
{
    uint32_t sum = is_signed ? (uint32_t)rt_block_signed_checksum(block) : rt_block_checksum(block);
    snprintf(block->checksum, sizeof block->checksum, "%06o", sum & 0777777);
}

void put_base256(char field[12], uint64_t value)
{
    rt_store_be(field, 0x80000000, 4);
    rt_store_be(field + 4, value, 8);
}

struct rt_block new_header(const char *name, char typeflag, uint64_t size)
{
    struct rt_block header = {.mode = "644", .typeflag = typeflag, .magic = RT_MAGIC_USTAR};
    snprintf(header.name, sizeof header.name, "%s", name);
    put_base256(header.size, size);
    return header;
}

void add_header(struct rt_buf *archive, struct rt_block header)
{
    seal_block(&header, false);
    rt_buf_add(archive, &header, sizeof header);
}

void add_padded(struct rt_buf *archive, struct rt_cursor data)
{
    static const char zeros[RT_BLOCK];
    rt_buf_add(archive, data.at, left(data));
    rt_buf_add(archive, zeros, rt_round_up(archive->len, RT_BLOCK) - archive->len);
}

void add_member(struct rt_buf *archive, const char *name, char typeflag, struct rt_cursor body)
{
    add_header(archive, new_header(name, typeflag, left(body)));
    add_padded(archive, body);
}

void add_record(struct rt_buf *text, const char *prefix, struct rt_cursor rest)
{
    size_t len = strlen(prefix) + left(rest) + 3;
    for (size_t power = 10; len >= power; power *= 10)
        len++;
    rt_buf_printf(text, "%zu %s", len, prefix);
    rt_buf_add(text, rest.at, left(rest));
    rt_buf_add_char(text, '\n');
}

static size_t peek(struct rt_decoder *decoder, void *to, size_t len)
{
    struct reading *self = RT_OWNER(decoder, struct reading, decoder);
    CHECK(len <= 2 * RT_BLOCK && decoder->offset >= self->peeked_at);
    self->peeked_at = decoder->offset;
    if (decoder->offset >= left(self->bytes))
        return 0;
    len = rt_min(len, left(self->bytes) - decoder->offset);
    memcpy(to, self->bytes.at + decoder->offset, len);
    return len;
}

static int stopped(struct rt_decoder *decoder, const char *member, uint64_t *end)
{
    (void)member;
    *end = left(RT_OWNER(decoder, struct reading, decoder)->bytes);
    return 0;
}

static void notice(struct rt_decoder *decoder, enum rt_notice kind, const char *member,
                   const char *text)
{
    CHECK(strlen(text) > 0 && (!member || strlen(member) <= RT_NAME_MAX + 1));
    RT_OWNER(decoder, struct reading, decoder)->errors += kind == RT_NOTICE_ERROR;
}

void reading_start(struct reading *self, struct rt_cursor bytes, struct rt_decoder_options options)
{
    static const struct rt_decoder_ops ops = {peek, stopped, notice};
    *self = (struct reading){.bytes = bytes};
    CHECK(rt_decoder_init(&self->decoder, &ops, &options) == 0);
}

const struct rt_entry *reading_next(struct reading *self)
{
    const struct rt_decoder *decoder = &self->decoder;
    unsigned errors = self->errors;
    int result = rt_decoder_next(&self->decoder);
    CHECK(result <= 1 && (result >= 0 || self->errors > errors));
    /* A member that is cut off never passes for a whole one. */
    CHECK(result < 0 || self->last_end <= left(self->bytes));
    if (result <= 0)
        return NULL;
    CHECK(decoder->start >= self->last_end && decoder->start < decoder->data_offset);
    CHECK(decoder->data_offset <= left(self->bytes));
    CHECK(decoder->data_offset + decoder->entry.stored_size <= decoder->end);
    CHECK((decoder->start | decoder->data_offset | decoder->end) % RT_BLOCK == 0);
    self->last_end = decoder->end;
    check_entry(&decoder->entry);
    return &decoder->entry;
}

void reading_free(struct reading *self)
{
    rt_decoder_free(&self->decoder);
}
