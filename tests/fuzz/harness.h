/* What every fuzz target shares. */
#pragma once

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "io/base/wire.h"

/* Parts the sections of an input. seeds.py has it too. */
#define SEPARATOR "\xfe|\xfe"

#define CHECK(condition) ((condition) ? (void)0 : check_failed(#condition, __FILE__, __LINE__))
_Noreturn void check_failed(const char *condition, const char *file, int line);

/* Each target defines it. */
void fuzz(struct rt_cursor input);

static inline size_t left(struct rt_cursor in)
{
    return (size_t)(in.end - in.at);
}

static inline struct rt_cursor over(const struct rt_buf *buf)
{
    return (struct rt_cursor){rt_buf_str(buf), rt_buf_str(buf) + buf->len, false};
}

/* A little-endian number, of as many of `width` bytes as are left. */
uint64_t take_number(struct rt_cursor *in, size_t width);
/* What comes before the next `separator`, or else all that is left. */
struct rt_cursor take_until(struct rt_cursor *in, const char *separator);

bool is_text(struct rt_cursor in, const char *text);
bool same_bytes(struct rt_cursor a, struct rt_cursor b);
/* Whether it is all digits and at most INT64_MAX. This does not use the code under test. */
bool is_decimal(struct rt_cursor in, uint64_t *value);

/* A copy to be freed, with no slack in which a stray read could hide. */
char *exact_copy(struct rt_cursor in);
/* The descriptor of a file in memory with that content, which the next call replaces. */
int file_with(struct rt_cursor content);
/* Adds the text as an editor on Windows might save it. */
void resave(struct rt_buf *out, struct rt_cursor text);
