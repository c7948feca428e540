/* Archives in memory: putting one together, and decoding it with every member checked. */
#pragma once

#include "core/format/decode.h"
#include "tests/fuzz/entries.h"

void seal_block(struct rt_block *block, bool is_signed);
void put_base256(char field[12], uint64_t value);
/* A ustar header, still to be sealed. */
struct rt_block new_header(const char *name, char typeflag, uint64_t size);

void add_header(struct rt_buf *archive, struct rt_block header);
void add_padded(struct rt_buf *archive, struct rt_cursor data);
void add_member(struct rt_buf *archive, const char *name, char typeflag, struct rt_cursor body);
/* Puts the right length before a pax record's "keyword=value". */
void add_record(struct rt_buf *text, const char *prefix, struct rt_cursor rest);

struct reading {
    struct rt_decoder decoder;
    struct rt_cursor bytes;
    uint64_t peeked_at, last_end;
    unsigned errors;
};

void reading_start(struct reading *reading, struct rt_cursor bytes,
                   struct rt_decoder_options options);
/* The next member, or NULL at the end or after a failure. */
const struct rt_entry *reading_next(struct reading *reading);
void reading_free(struct reading *reading);
