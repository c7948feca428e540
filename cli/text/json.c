#include "cli/text/json.h"

#include <inttypes.h>
#include <string.h>

#include "cli/text/units.h"

#define REPLACEMENT 0xfffd

static void start_value(struct rt_json *json, const char *key, const char *suffix)
{
    if (json->after_value)
        rt_buf_add_char(json->out, ',');
    json->after_value = true;
    if (!key)
        return;
    rt_buf_add_char(json->out, '"');
    rt_buf_add_str(json->out, key);
    if (suffix)
        rt_buf_add_str(json->out, suffix);
    rt_buf_add(json->out, "\":", 2);
}

void rt_json_open(struct rt_json *json, const char *key, char bracket)
{
    start_value(json, key, NULL);
    rt_buf_add_char(json->out, bracket);
    json->after_value = false;
}

void rt_json_close(struct rt_json *json, char bracket)
{
    rt_buf_add_char(json->out, bracket);
    json->after_value = true;
}

void rt_json_unsigned(struct rt_json *json, const char *key, uint64_t value)
{
    start_value(json, key, NULL);
    rt_add_decimal(json->out, value);
}

void rt_json_signed(struct rt_json *json, const char *key, int64_t value)
{
    start_value(json, key, NULL);
    rt_buf_printf(json->out, "%" PRId64, value);
}

void rt_json_seconds(struct rt_json *json, const char *key, uint64_t ns)
{
    start_value(json, key, NULL);
    rt_buf_printf(json->out, "%" PRIu64 ".%06" PRIu64, ns / RT_SECOND, ns % RT_SECOND / RT_US);
}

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

/* Returns whether the text was all UTF-8. */
static bool add_text(struct rt_buf *out, const unsigned char *data, size_t len)
{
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

static void add_base64(struct rt_buf *out, const unsigned char *data, size_t len)
{
    static const char digits[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    for (size_t at = 0; at < len; at += 3) {
        size_t count = rt_min(len - at, 3);
        uint32_t bits = 0;
        for (size_t i = 0; i < count; i++)
            bits |= (uint32_t)data[at + i] << (16 - 8 * i);
        char group[4] = {'=', '=', '=', '='};
        for (size_t i = 0; i <= count; i++)
            group[i] = digits[bits >> (18 - 6 * i) & 63];
        rt_buf_add(out, group, sizeof(group));
    }
}

void rt_json_bytes(struct rt_json *json, const char *key, const char *data, size_t len)
{
    start_value(json, key, NULL);
    rt_buf_add_char(json->out, '"');
    if (!add_text(json->out, (const unsigned char *)data, len) && key) {
        rt_buf_add_char(json->out, '"');
        start_value(json, key, "_base64");
        rt_buf_add_char(json->out, '"');
        add_base64(json->out, (const unsigned char *)data, len);
    }
    rt_buf_add_char(json->out, '"');
}

void rt_json_string(struct rt_json *json, const char *key, const char *text)
{
    rt_json_bytes(json, key, text, strlen(text));
}
