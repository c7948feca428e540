#include "core/names/chars.h"

#include <string.h>

uint32_t rt_char_next_wide(const char **at, const char *end)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char *bytes = (const unsigned char *)(*at)++;
    uint32_t stray = RT_CHAR_STRAY + bytes[0];
    size_t len = bytes[0] >= 0xf0 ? 4 : bytes[0] >= 0xe0 ? 3 : 2;
    if (bytes[0] < 0xc2 || bytes[0] > 0xf4 || (size_t)(end - *at) < len - 1)
        return stray;
    uint32_t c = bytes[0] & (0x7fU >> len);
    for (size_t i = 1; i < len; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return stray;
        c = c << 6 | (bytes[i] & 0x3f);
    }
    if (c < least[len] || c >= RT_CHAR_STRAY || (c >= 0xd800 && c <= 0xdfff))
        return stray;
    *at += len - 1;
    return c;
}

uint32_t rt_char_fold_wide(uint32_t c)
{
    /* Runs of capitals. Where the shift is 1, capitals and small letters alternate. */
    static const struct {
        uint16_t first, last;
        int16_t shift;
    } runs[] = {
        {0xc0, 0xd6, 32},    {0xd8, 0xde, 32},   {0x100, 0x12e, 1},    {0x132, 0x136, 1},
        {0x139, 0x147, 1},   {0x14a, 0x176, 1},  {0x178, 0x178, -121}, {0x179, 0x17d, 1},
        {0x1cd, 0x1db, 1},   {0x1de, 0x1ee, 1},  {0x1f8, 0x21e, 1},    {0x386, 0x386, 38},
        {0x388, 0x38a, 37},  {0x38c, 0x38c, 64}, {0x38e, 0x38f, 63},   {0x391, 0x3a1, 32},
        {0x3a3, 0x3ab, 32},  {0x400, 0x40f, 80}, {0x410, 0x42f, 32},   {0x460, 0x480, 1},
        {0x48a, 0x4be, 1},   {0x4c1, 0x4cd, 1},  {0x4d0, 0x52e, 1},    {0x1e00, 0x1e94, 1},
        {0x1ea0, 0x1efe, 1},
    };
    for (size_t i = 0; i < RT_COUNT(runs) && c >= runs[i].first; i++)
        if (c <= runs[i].last && (runs[i].shift != 1 || (c - runs[i].first) % 2 == 0))
            return (uint32_t)((int32_t)c + runs[i].shift);
    return c;
}

uint32_t rt_char_greatest(const char *text, size_t len)
{
    uint32_t greatest = 0;
    for (const char *end = text + len; text < end;)
        greatest = (uint32_t)rt_max(greatest, rt_char_next(&text, end));
    return greatest;
}

bool rt_is_utf8(const char *text)
{
    return rt_char_greatest(text, strlen(text)) < RT_CHAR_STRAY;
}
