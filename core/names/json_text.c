#include "core/names/json_text.h"

#include "core/names/chars.h"

#define REPLACEMENT 0xfffd

/* Besides what JSON demands: the other controls, and what some readers take for a line's end. */
static bool needs_escape(uint32_t point)
{
    return point < ' ' || point == '"' || point == '\\' || (point >= 0x7f && point < 0xa0) ||
           point == 0x2028 || point == 0x2029;
}

bool rt_json_escape(struct rt_buf *out, const char *text, size_t len)
{
    const char *copied = text, *end = text + len;
    bool exact = true;
    while (text < end) {
        const char *start = text;
        uint32_t point = rt_char_next(&text, end);
        bool stray = point >= RT_CHAR_STRAY;
        if (!stray && !needs_escape(point))
            continue;
        rt_buf_add(out, copied, (size_t)(start - copied));
        if (point == '"' || point == '\\')
            rt_buf_printf(out, "\\%c", (char)point);
        else
            rt_buf_printf(out, "\\u%04x", stray ? REPLACEMENT : point);
        exact &= !stray;
        copied = text;
    }
    rt_buf_add(out, copied, (size_t)(end - copied));
    return exact;
}
