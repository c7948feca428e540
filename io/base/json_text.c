#include "io/base/json_text.h"

#define REPLACEMENT 0xfffd

/* Returns the length of the UTF-8 character at `at`, or 0 if there is none. */
static size_t decode(const unsigned char *at, size_t left, uint32_t *point)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    *point = *at;
    if (*at < 0x80)
        return 1;
    size_t len = *at >= 0xf0 ? 4 : *at >= 0xe0 ? 3 : 2;
    if (*at < 0xc0 || *at > 0xf4 || len > left)
        return 0;
    *point &= 0x7fU >> len;
    for (size_t i = 1; i < len; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return 0;
        *point = *point << 6 | (at[i] & 0x3f);
    }
    bool surrogate = *point >= 0xd800 && *point <= 0xdfff;
    return *point < least[len] || *point > 0x10ffff || surrogate ? 0 : len;
}

/* Besides what JSON demands: the other controls, and what some readers take for a line's end. */
static bool needs_escape(uint32_t point)
{
    return point < ' ' || point == '"' || point == '\\' || (point >= 0x7f && point < 0xa0) ||
           point == 0x2028 || point == 0x2029;
}

bool rt_json_escape(struct rt_buf *out, const char *text, size_t len)
{
    const unsigned char *data = (const unsigned char *)text;
    bool exact = true;
    size_t copied = 0;
    for (size_t at = 0; at < len;) {
        uint32_t point;
        size_t step = decode(data + at, len - at, &point);
        if (step && !needs_escape(point)) {
            at += step;
            continue;
        }
        rt_buf_add(out, data + copied, at - copied);
        if (step && (point == '"' || point == '\\'))
            rt_buf_printf(out, "\\%c", (char)point);
        else
            rt_buf_printf(out, "\\u%04x", step ? point : REPLACEMENT);
        exact &= step > 0;
        copied = at += step ? step : 1;
    }
    rt_buf_add(out, data + copied, len - copied);
    return exact;
}
