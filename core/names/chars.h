/* The characters of a name, whatever the locale: UTF-8 where it is valid, else single bytes. */
#pragma once

#include "io/base/util.h"

/* A byte that is not UTF-8 reads as this plus its value, so it equals no real character. */
enum { RT_CHAR_STRAY = 0x110000 };

uint32_t rt_char_next_wide(const char **at, const char *end);
uint32_t rt_char_fold_wide(uint32_t c);

/* Takes one character from *at, which must be before `end`. */
static inline uint32_t rt_char_next(const char **at, const char *end)
{
    return (unsigned char)**at < 0x80 ? (unsigned char)*(*at)++ : rt_char_next_wide(at, end);
}

static inline bool rt_is_ascii(const char *text)
{
    for (; *text; text++)
        if (*text & 0x80)
            return false;
    return true;
}

static inline bool rt_is_digit(char c)
{
    return c >= '0' && c <= '9';
}

/* The one character that stands for all cases of a letter. */
static inline uint32_t rt_char_fold(uint32_t c)
{
    if (c >= 0x80)
        return rt_char_fold_wide(c);
    return c >= 'A' && c <= 'Z' ? c + ('a' - 'A') : c;
}

/* The text's greatest character: below 0x80 for ASCII, below RT_CHAR_STRAY for UTF-8. */
uint32_t rt_char_greatest(const char *text, size_t len);
bool rt_is_utf8(const char *text);

/* The byte that a %XX at `at` stands for, or 0 if there is none. */
char rt_percent_byte(const char *at);
