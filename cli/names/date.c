#include "cli/names/date.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "cli/names/date_fields.h"

#define ZONE_FOLDER "/usr/share/zoneinfo"

static const char out_of_range[] = "it is out of range";

static const char *read_epoch(struct rt_time *out, const char *text)
{
    char *end;
    errno = 0;
    int64_t sec = strtoll(text, &end, 10);
    const char *rest = end;
    uint32_t nsec = rt_date_take_fraction(&rest);
    if (end == text || rest[strspn(rest, " \t\r\n")])
        return "@ must be followed by a count of seconds";
    if (errno || sec == INT64_MIN)
        return out_of_range;
    *out = (struct rt_time){sec, nsec, true};
    if (nsec && strchr(text, '-'))
        *out = (struct rt_time){sec - 1, (uint32_t)RT_SECOND - nsec, true};
    return NULL;
}

/* Normalizes a wall-clock time in the date's zone. False if it is out of range. */
static bool settle(const struct rt_date_fields *fields, struct tm *wall, time_t *sec)
{
    wall->tm_wday = -1;
    *sec = fields->has_offset ? timegm(wall) - fields->offset : mktime(wall);
    return wall->tm_wday >= 0;
}

/* Whether clocks show this very time, with daylight saving on or off as given. */
static bool exists(const struct rt_date_fields *fields, struct tm wall, int saving)
{
    struct tm real = wall;
    time_t sec;
    real.tm_isdst = saving;
    return settle(fields, &real, &sec) && real.tm_isdst == saving && real.tm_mon == wall.tm_mon &&
           real.tm_mday == wall.tm_mday && real.tm_hour == wall.tm_hour &&
           real.tm_min == wall.tm_min && real.tm_sec == wall.tm_sec;
}

/* Puts the date and time that were spelled out into `wall`, which holds the present. */
static const char *set_wall(const struct rt_date_fields *fields, struct tm *wall)
{
    if (fields->year != RT_DATE_UNSET)
        wall->tm_year = fields->year - 1900;
    if (fields->day != RT_DATE_UNSET) {
        wall->tm_mon = fields->month - 1;
        wall->tm_mday = fields->day;
    }
    wall->tm_hour = fields->hour == RT_DATE_UNSET ? 0 : fields->hour;
    wall->tm_min = fields->minute;
    wall->tm_sec = fields->second;
    bool standard = fields->daylight != 1 && exists(fields, *wall, 0);
    bool saving = fields->daylight != 0 && exists(fields, *wall, 1);
    if (standard && saving)
        return "clocks went back, so it is ambiguous; add an offset such as +0100";
    wall->tm_isdst = saving;
    return standard || saving ? NULL : "there is no such day or time";
}

static int days_to_weekday(const struct rt_date_fields *fields, int today)
{
    int ahead = (fields->weekday - today + 7) % 7;
    return ahead + 7 * (fields->weekday_order - (fields->weekday_order > 0 && ahead));
}

static const char *resolve(struct rt_time *out, const struct rt_date_fields *fields)
{
    uint64_t now = rt_clock_ns(CLOCK_REALTIME);
    time_t sec = (time_t)(now / RT_SECOND) + fields->offset;
    struct tm wall;
    tzset();
    if (!(fields->has_offset ? gmtime_r(&sec, &wall) : localtime_r(&sec, &wall)))
        return out_of_range;
    bool by_weekday = fields->weekday != RT_DATE_UNSET && fields->day == RT_DATE_UNSET;
    bool from_now = fields->day == RT_DATE_UNSET && fields->hour == RT_DATE_UNSET && !by_weekday;
    const char *problem = from_now ? NULL : set_wall(fields, &wall);
    if (problem)
        return problem;
    if (by_weekday)
        wall.tm_mday += days_to_weekday(fields, wall.tm_wday);
    int64_t months = fields->shift[RT_DATE_MONTHS], days = fields->shift[RT_DATE_DAYS];
    wall.tm_mon += (int)months;
    wall.tm_mday += (int)days;
    if (!from_now && fields->daylight == RT_DATE_UNSET)
        wall.tm_isdst = -1;
    if (!settle(fields, &wall, &sec))
        return out_of_range;
    *out = (struct rt_time){sec + fields->shift[RT_DATE_SECONDS],
                            from_now ? (uint32_t)(now % RT_SECOND) : fields->nsec, true};
    return NULL;
}

static int read_file_time(struct rt_time *out, const char *path, struct rt_buf *why)
{
    struct stat status;
    if (stat(path, &status) < 0) {
        int error = errno;
        rt_buf_printf(why, "%s: Cannot stat the date sample file: %s", path, strerror(error));
        return -error;
    }
    *out = rt_time_of(status.st_mtim);
    return 0;
}

static const char *read_local_date(struct rt_time *out, const char *text)
{
    text += strspn(text, " \t");
    if (*text == '@')
        return read_epoch(out, text + 1);
    struct rt_date_fields fields;
    const char *problem = rt_date_read_fields(&fields, text);
    return problem ? problem : resolve(out, &fields);
}

/* The C library takes a zone that it does not know for UTC. A rule such as EST5EDT has a digit. */
static bool is_zone(const char *zone)
{
    const char *folder = getenv("TZDIR"), *name = zone + (*zone == ':');
    char *path = rt_sprintf("%s/%s", *name == '/' ? "" : folder ? folder : ZONE_FOLDER, name);
    struct stat status;
    bool found = path && stat(path, &status) == 0 && S_ISREG(status.st_mode);
    free(path);
    return found || !strcmp(zone, "UTC") ||
           (strpbrk(zone, "0123456789") && zone[strcspn(zone, "/,")] != '/');
}

static void set_zone(const char *zone)
{
    if (zone)
        setenv("TZ", zone, 1);
    else
        unsetenv("TZ");
    tzset();
}

/* TZ="ZONE" in front names the zone of this one date. No thread has started yet. */
static const char *read_date(struct rt_time *out, const char *text)
{
    text += strspn(text, " \t");
    const char *end = strncmp(text, "TZ=\"", 4) ? NULL : strchr(text + 4, '"');
    if (!end)
        return read_local_date(out, text);
    const char *own = getenv("TZ"), *problem = "its time zone is not known here";
    char *saved = own ? strdup(own) : NULL, *zone = strndup(text + 4, (size_t)(end - text - 4));
    if (zone && (saved || !own) && is_zone(zone)) {
        set_zone(zone);
        problem = read_local_date(out, end + 1);
        set_zone(saved);
    }
    free(saved);
    free(zone);
    return problem;
}

int rt_date_parse(struct rt_time *out, const char *text, struct rt_buf *why)
{
    if (*text == '/' || *text == '.')
        return read_file_time(out, text, why);
    const char *problem = read_date(out, text);
    if (!problem)
        return 0;
    struct stat status;
    if (stat(text, &status) == 0)
        rt_buf_printf(why, "Invalid date '%s': for that file's time, write ./%s", text, text);
    else
        rt_buf_printf(why, "Invalid date '%s': %s", text, problem);
    return -EINVAL;
}
