/* The encoder's parts: a window on the header being made, and the fields of a block. */
#pragma once

#include <string.h>

#include "core/format/block.h"
#include "core/format/encode.h"

#define RT_NAME_FIELD 100
#define RT_OWNER_FIELD 32
#define RT_ID_MAX UINT64_C(07777777)
#define RT_SIZE_MAX UINT64_C(077777777777) /* also the latest time */
#define RT_DECIMAL_MAX 20

/* Every byte of a header passes through one of these, which keeps those in [skip, end). A zeroed
 * one only counts. */
struct rt_window {
    char *out;
    uint64_t skip, end;
    uint64_t at; /* how many bytes have passed */
};

/* Whether any of the next `len` bytes would be kept. */
static inline bool rt_window_shows(const struct rt_window *window, uint64_t len)
{
    return window->at < window->end && window->at + len > window->skip;
}

/* NULL data stands for zeros. */
static inline void rt_emit(struct rt_window *window, const void *data, size_t len)
{
    if (rt_window_shows(window, len)) {
        uint64_t from = rt_max(window->at, window->skip);
        size_t count = rt_min(window->at + len, window->end) - from;
        char *to = window->out + (from - window->skip);
        if (data)
            memcpy(to, (const char *)data + (from - window->at), count);
        else
            memset(to, 0, count);
    }
    window->at += len;
}

static inline void rt_emit_str(struct rt_window *window, const char *text)
{
    rt_emit(window, text, strlen(text));
}

static inline void rt_emit_padding(struct rt_window *window)
{
    rt_emit(window, NULL, rt_round_up(window->at, RT_BLOCK) - window->at);
}

void rt_emit_decimal(struct rt_window *window, uint64_t value);
size_t rt_decimal_len(uint64_t value);
/* Sets the checksum and emits the block. */
void rt_emit_block(struct rt_window *window, struct rt_block *block);

/* Octal where it fits, and base-256 otherwise. */
void rt_field_set(char *field, size_t width, uint64_t value);
void rt_field_set_time(char *field, size_t width, int64_t seconds);
/* The block that introduces records or a long name, lacking only its name and owner's names. */
void rt_block_init_private(struct rt_block *block, char typeflag, uint64_t size, int64_t mtime);

static inline bool rt_time_fits(int64_t seconds)
{
    return seconds >= 0 && (uint64_t)seconds <= RT_SIZE_MAX;
}

/* A sparse map as it is written: the entry's extents, then an empty one at the end of the file. */
size_t rt_map_extent_count(const struct rt_entry *entry);
struct rt_extent rt_map_extent(const struct rt_entry *entry, size_t i);
/* The map of sparse format 1.0, which starts the member's data. */
void rt_emit_text_map(struct rt_window *window, const struct rt_entry *entry);
/* Type S: the part of the map in the header, and the blocks that hold the rest. */
void rt_block_set_map(struct rt_block *block, const struct rt_entry *entry);
void rt_emit_block_map(struct rt_window *window, const struct rt_entry *entry);
