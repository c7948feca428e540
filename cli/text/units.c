#include "cli/text/units.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

/* Returns what follows the decimal digits, or NULL if there are none or too many. */
static const char *take_digits(const char *text, uint64_t *out)
{
    if (!isdigit((unsigned char)*text))
        return NULL;
    char *end;
    errno = 0;
    *out = strtoull(text, &end, 10);
    return errno ? NULL : end;
}

bool rt_parse_number(const char *text, uint64_t *out)
{
    const char *end = take_digits(text, out);
    return end && !*end;
}

/* Writes at least `width` digits that end at `end`. Returns their start. */
static char *put_digits(char *end, uint64_t value, int width)
{
    for (; value || width > 0; value /= 10, width--)
        *--end = (char)('0' + value % 10);
    return end;
}

/* Returns 0 for a suffix that is no unit. Besides ours, GNU tar has b for blocks and c for bytes.
 */
static uint64_t unit_of(const char *suffix)
{
    static const char powers[] = "KMGT";
    if (!*suffix || !strcmp(suffix, "c"))
        return 1;
    if (!strcmp(suffix, "b"))
        return RT_BLOCK;
    const char *power = strchr(powers, toupper((unsigned char)*suffix));
    if (!power || (suffix[1] && strcmp(suffix + 1, "iB") != 0))
        return 0;
    return RT_KIB << (10 * (power - powers));
}

bool rt_parse_size(const char *text, uint64_t *out)
{
    const char *suffix = take_digits(text, out);
    uint64_t unit = suffix ? unit_of(suffix) : 0;
    return unit && !__builtin_mul_overflow(*out, unit, out);
}

void rt_add_decimal(struct rt_buf *out, uint64_t value)
{
    char digits[20];
    char *end = digits + sizeof(digits);
    char *start = put_digits(end, value, 1);
    rt_buf_add(out, start, (size_t)(end - start));
}

void rt_add_size(struct rt_buf *out, uint64_t bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    size_t power = 0;
    uint64_t unit = 1;
    for (; power + 1 < RT_COUNT(units) && bytes > 1023 * unit; power++)
        unit *= 1024;
    uint64_t rest = bytes % unit;
    uint64_t tenths = bytes / unit * 10 + (rest * 10 + unit - 1) / unit;
    if (power && tenths < 100)
        rt_buf_printf(out, "%" PRIu64 ".%" PRIu64 "%s", tenths / 10, tenths % 10, units[power]);
    else
        rt_buf_printf(out, "%" PRIu64 "%s", bytes / unit + (rest > 0), units[power]);
}

void rt_add_rate(struct rt_buf *out, uint64_t bytes, uint64_t ns)
{
    double rate = (double)bytes * (double)RT_SECOND / (double)rt_max(ns, 1);
    rt_add_size(out, rate < (double)INT64_MAX ? (uint64_t)rate : INT64_MAX);
    rt_buf_add_str(out, "/s");
}

static void add_fraction(struct rt_buf *out, uint32_t nsec)
{
    int digits = 9;
    for (; nsec % 10 == 0; nsec /= 10)
        digits--;
    rt_buf_printf(out, ".%0*" PRIu32, digits, nsec);
}

static void add_calendar_time(struct rt_buf *out, const struct tm *parts, bool full)
{
    int64_t year = parts->tm_year + (int64_t)1900;
    if (year >= 0)
        rt_add_decimal(out, (uint64_t)year);
    else
        rt_buf_printf(out, "%" PRId64, year);
    char text[] = "-MM-DD hh:mm:ss";
    int fields[] = {parts->tm_mon + 1, parts->tm_mday, parts->tm_hour, parts->tm_min,
                    parts->tm_sec};
    for (size_t i = 0; i < RT_COUNT(fields); i++)
        put_digits(text + 3 * (i + 1), (uint64_t)fields[i], 2);
    rt_buf_add(out, text, full ? 15 : 12);
}

void rt_add_time(struct rt_buf *out, struct rt_time time, bool utc, bool full)
{
    /* GNU tar shows the digits of a negative time as they stand in the archive. */
    if (time.sec < 0 && time.nsec) {
        time.sec++;
        time.nsec = RT_SECOND - time.nsec;
    }
    time_t seconds = time.sec;
    struct tm parts;
    if (utc ? gmtime_r(&seconds, &parts) : localtime_r(&seconds, &parts))
        add_calendar_time(out, &parts, full);
    else
        rt_buf_printf(out, "%*" PRId64, full ? 19 : 16, time.sec);
    if (full && time.nsec)
        add_fraction(out, time.nsec);
}
