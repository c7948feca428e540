/* The common part of GNU's date syntax. Where GNU would guess, this refuses. */
#include "cli/names/date_fields.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define DIGITS "0123456789"
#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define SPACES " \t\r\n"

enum { MINUTE = 60, HOUR = 3600, DIGITS_MAX = 9 };

static const char unknown[] = "write it as YYYY-MM-DD HH:MM:SS, @SECONDS or 'N days ago'";
static const char ambiguous[] = "the order of its day, month and year is ambiguous; write it as "
                                "YYYY-MM-DD";

struct reader {
    const char *start, *at;
    struct rt_date_fields *fields;
    const char *problem;
    const char *after_time; /* where an offset from UTC would start */
};

/* Returns true, for "this item was mine". */
static bool fail(struct reader *in, const char *problem)
{
    if (!in->problem)
        in->problem = problem;
    return true;
}

static bool set_once(struct reader *in, int *field, int value)
{
    if (*field != RT_DATE_UNSET)
        return fail(in, unknown);
    *field = value;
    return true;
}

static size_t digits_at(const char *at)
{
    return strspn(at, DIGITS);
}

static int take_digits(struct reader *in, size_t count)
{
    int value = 0;
    if (!count || count > DIGITS_MAX || count > digits_at(in->at))
        fail(in, unknown);
    for (; count && !in->problem; count--)
        value = value * 10 + *in->at++ - '0';
    return value;
}

static int take_number(struct reader *in)
{
    return take_digits(in, digits_at(in->at));
}

static bool take_char(struct reader *in, char c)
{
    bool found = *in->at == c;
    in->at += found;
    return found;
}

/* Takes the next word if it is `word`, or its first `short_len` letters, or its plural. */
static bool take_word_as(struct reader *in, const char *word, size_t short_len, bool plural)
{
    const char *at = in->at + strspn(in->at, SPACES);
    size_t len = strspn(at, LETTERS), stem = len;
    if (plural && len && strchr("sS", at[len - 1]))
        stem--;
    if (!len || (stem != strlen(word) && stem != short_len) || strncasecmp(at, word, stem) != 0)
        return false;
    in->at = at + len;
    return true;
}

static bool take_word(struct reader *in, const char *word)
{
    return take_word_as(in, word, strlen(word), false);
}

/* The index of the next word among `names`, each of which may be cut to three letters. */
static int take_name(struct reader *in, const char *const *names)
{
    for (int i = 0; names[i]; i++) {
        if (take_word_as(in, names[i], 3, false)) {
            take_char(in, '.');
            return i;
        }
    }
    return RT_DATE_UNSET;
}

static bool take_month(struct reader *in)
{
    static const char *const months[] = {"january",  "february", "march",  "april",     "may",
                                         "june",     "july",     "august", "september", "october",
                                         "november", "december", NULL};
    int index = take_word(in, "sept") ? 8 : take_name(in, months);
    return index != RT_DATE_UNSET && set_once(in, &in->fields->month, index + 1);
}

static bool take_weekday(struct reader *in, int order)
{
    static const char *const days[] = {"sunday",   "monday", "tuesday",  "wednesday",
                                       "thursday", "friday", "saturday", NULL};
    int index = take_word(in, "tues")                              ? 2
                : take_word(in, "wednes")                          ? 3
                : take_word_as(in, "thurs", strlen("thur"), false) ? 4
                                                                   : take_name(in, days);
    if (index == RT_DATE_UNSET)
        return false;
    in->fields->weekday_order = order;
    return set_once(in, &in->fields->weekday, index);
}

static bool add_shift(struct reader *in, enum rt_date_unit unit, int64_t amount)
{
    in->fields->relative = true;
    in->fields->shift[unit] += amount;
    return llabs(in->fields->shift[unit]) < (unit == RT_DATE_SECONDS ? 1LL << 48 : 1 << 30) ||
           fail(in, "it is out of range");
}

static bool take_unit(struct reader *in, int64_t count)
{
    static const struct {
        const char *name;
        enum rt_date_unit unit;
        int size;
    } units[] = {
        {"year", RT_DATE_MONTHS, 12},
        {"month", RT_DATE_MONTHS, 1},
        {"fortnight", RT_DATE_DAYS, 14},
        {"week", RT_DATE_DAYS, 7},
        {"day", RT_DATE_DAYS, 1},
        {"hour", RT_DATE_SECONDS, HOUR},
        {"minute", RT_DATE_SECONDS, MINUTE},
        {"min", RT_DATE_SECONDS, MINUTE},
        {"second", RT_DATE_SECONDS, 1},
        {"sec", RT_DATE_SECONDS, 1},
    };
    for (size_t i = 0; i < RT_COUNT(units); i++)
        if (take_word_as(in, units[i].name, strlen(units[i].name), true))
            return add_shift(in, units[i].unit,
                             (take_word(in, "ago") ? -count : count) * units[i].size);
    return false;
}

/* "3 days", "-1 week", "2 hours ago". */
static bool take_counted_unit(struct reader *in)
{
    struct reader ahead = *in;
    int sign = take_char(&ahead, '-') ? -1 : 1;
    take_char(&ahead, '+');
    ahead.at += strspn(ahead.at, SPACES);
    int64_t count = take_number(&ahead);
    if (ahead.problem || !take_unit(&ahead, sign * count))
        return false;
    if (in->at == in->after_time && !digits_at(in->at))
        fail(&ahead,
             "a signed number after the time is ambiguous; put the time last, or add its zone");
    *in = ahead;
    return true;
}

static bool take_relative_words(struct reader *in)
{
    static const char *const days[] = {"yesterday", "today", "tomorrow"};
    /* "second" is a unit. */
    static const struct {
        const char *name;
        int count;
    } orders[] = {
        {"last", -1},  {"this", 0},   {"next", 1},      {"first", 1},    {"third", 3},
        {"fourth", 4}, {"fifth", 5},  {"sixth", 6},     {"seventh", 7},  {"eighth", 8},
        {"ninth", 9},  {"tenth", 10}, {"eleventh", 11}, {"twelfth", 12},
    };
    for (int i = 0; i < 3; i++)
        if (take_word(in, days[i]))
            return add_shift(in, RT_DATE_DAYS, i - 1);
    for (size_t i = 0; i < RT_COUNT(orders); i++)
        if (take_word(in, orders[i].name))
            return take_unit(in, orders[i].count) || take_weekday(in, orders[i].count) ||
                   fail(in, unknown);
    return take_word(in, "now") ? add_shift(in, RT_DATE_DAYS, 0) : take_unit(in, 1);
}

static bool set_offset(struct reader *in, int seconds)
{
    if (in->fields->has_offset || in->fields->daylight != RT_DATE_UNSET || abs(seconds) > 24 * HOUR)
        return fail(in, unknown);
    in->fields->has_offset = true;
    in->fields->offset = seconds;
    return true;
}

/* "+01", "-0330", "+05:30". */
static bool take_offset(struct reader *in)
{
    if ((*in->at != '+' && *in->at != '-') || !digits_at(in->at + 1))
        return false;
    int sign = *in->at++ == '-' ? -1 : 1;
    size_t len = digits_at(in->at);
    int hours = take_digits(in, len == 3 ? 1 : rt_min(len, 2));
    int minutes = len > 2 || take_char(in, ':') ? take_digits(in, 2) : 0;
    if (minutes >= 60 || digits_at(in->at))
        return fail(in, unknown);
    return set_offset(in, sign * (hours * HOUR + minutes * MINUTE));
}

static bool take_zone_name(struct reader *in)
{
    static const struct {
        const char *name;
        int hours;
    } zones[] = {
        {"WET", 0},   {"WEST", 1},  {"CET", 1},  {"CEST", 2},  {"MET", 1},   {"MEST", 2},
        {"EET", 2},   {"EEST", 3},  {"MSK", 3},  {"SAST", 2},  {"JST", 9},   {"KST", 9},
        {"NZST", 12}, {"NZDT", 13}, {"EST", -5}, {"EDT", -4},  {"CDT", -5},  {"MST", -7},
        {"MDT", -6},  {"PST", -8},  {"PDT", -7}, {"AKST", -9}, {"AKDT", -8}, {"HST", -10},
    };
    if (take_word(in, "UTC") || take_word(in, "GMT") || take_word(in, "UT") || take_word(in, "Z"))
        return take_counted_unit(in) ? set_offset(in, 0) : take_offset(in) || set_offset(in, 0);
    tzset();
    for (int daylight_saving = 0; daylight_saving < 2; daylight_saving++)
        if (!in->fields->has_offset && take_word(in, tzname[daylight_saving]))
            return set_once(in, &in->fields->daylight, daylight_saving);
    for (size_t i = 0; i < RT_COUNT(zones); i++)
        if (take_word(in, zones[i].name))
            return set_offset(in, (zones[i].hours + take_word(in, "DST")) * HOUR);
    if (take_word(in, "CST") || take_word(in, "IST") || take_word(in, "BST") ||
        take_word(in, "AST"))
        return fail(in, "its time zone is ambiguous; give an offset such as -0600");
    return false;
}

uint32_t rt_date_take_fraction(const char **at)
{
    uint32_t nsec = 0, worth = RT_SECOND;
    if ((**at == '.' || **at == ',') && digits_at(*at + 1))
        for (++*at; **at >= '0' && **at <= '9'; ++*at)
            nsec += (uint32_t)(**at - '0') * (worth /= 10);
    return nsec;
}

/* "10:30", "10:30:15.5", "10:30 pm", "10pm"; and "1030" or "103015" if `compact`. */
static bool take_time(struct reader *in, bool compact)
{
    struct reader ahead = *in;
    int hour = compact ? take_digits(&ahead, 2) : take_number(&ahead), minute = 0, second = 0;
    uint32_t nsec = 0;
    bool has_minute = compact || take_char(&ahead, ':');
    if (has_minute)
        minute = compact ? take_digits(&ahead, 2) : take_number(&ahead);
    if (compact ? digits_at(ahead.at) > 0 : has_minute && take_char(&ahead, ':')) {
        second = take_number(&ahead);
        nsec = rt_date_take_fraction(&ahead.at);
    }
    bool pm = take_word(&ahead, "pm"), twelve_hour = pm || take_word(&ahead, "am");
    if (ahead.problem || (!has_minute && !twelve_hour))
        return false;
    *in = ahead;
    if (twelve_hour && (hour < 1 || hour > 12))
        return fail(in, "there is no such time");
    in->after_time = in->at + strspn(in->at, SPACES);
    in->fields->minute = minute;
    in->fields->second = second;
    in->fields->nsec = nsec;
    return set_once(in, &in->fields->hour, twelve_hour ? hour % 12 + 12 * pm : hour);
}

/* Sets the date, and takes a time that ISO 8601 joins to it. */
static bool finish_date(struct reader *in, int year, int month, int day)
{
    set_once(in, &in->fields->year, year);
    set_once(in, &in->fields->month, month);
    set_once(in, &in->fields->day, day);
    const char *next = in->at + (*in->at && strchr("Tt ", *in->at));
    size_t len = digits_at(next);
    bool compact = len == 4 || len == 6;
    struct reader ahead = *in;
    ahead.at = next;
    if (len && next != in->at && (take_counted_unit(&ahead) || take_time(&ahead, compact)))
        *in = ahead;
    return true;
}

/* "2024-01-02", "2024/01/02", "12/25/2024", "2-Jan-2024". */
static bool take_date(struct reader *in)
{
    size_t len = digits_at(in->at);
    char separator = in->at[len];
    if (!len || !separator || !strchr("-/.", separator))
        return false;
    int first = take_number(in);
    in->at++;
    if (take_month(in)) {
        in->at += *in->at == separator;
        return set_once(in, len == 4 ? &in->fields->year : &in->fields->day, first);
    }
    int second = take_number(in);
    if (!take_char(in, separator))
        return fail(in, unknown);
    size_t last_len = digits_at(in->at);
    int third = take_number(in);
    if (len >= 4)
        return finish_date(in, first, second, third);
    if (last_len != 4 || (first <= 12 && second <= 12 && first != second))
        return fail(in, ambiguous);
    return first > 12 ? finish_date(in, third, second, first)
                      : finish_date(in, third, first, second);
}

/* A number by itself: YYYYMMDD, or the day or year that goes with a month's name. */
static bool take_lone_number(struct reader *in)
{
    size_t len = digits_at(in->at);
    if (len > 8 || (len != 8 && in->at == in->start && !in->at[len]))
        return fail(in, "write @ before a count of seconds, and a date as YYYY-MM-DD HH:MM:SS");
    if (len != 8 && len != 4 && len != 1 && len != 2)
        return false;
    int value = take_number(in);
    if (len == 8)
        return finish_date(in, value / 10000, value / 100 % 100, value % 100);
    if (len < 4 && in->fields->day != RT_DATE_UNSET && in->fields->year == RT_DATE_UNSET)
        return fail(in, ambiguous);
    return set_once(in, len == 4 ? &in->fields->year : &in->fields->day, value);
}

static bool take_comment(struct reader *in)
{
    const char *end = *in->at == '(' ? strchr(in->at, ')') : NULL;
    if (end)
        in->at = end + 1;
    return end;
}

static bool take_item(struct reader *in)
{
    return take_comment(in) || take_counted_unit(in) || take_time(in, false) || take_date(in) ||
           take_lone_number(in) || take_month(in) || take_weekday(in, 0) ||
           take_relative_words(in) || take_zone_name(in) ||
           (in->fields->hour != RT_DATE_UNSET && take_offset(in));
}

const char *rt_date_read_fields(struct rt_date_fields *fields, const char *text)
{
    *fields = (struct rt_date_fields){0};
    fields->year = fields->month = fields->day = fields->hour = RT_DATE_UNSET;
    fields->weekday = fields->daylight = RT_DATE_UNSET;
    struct reader in = {.start = text, .at = text, .fields = fields};
    while (!in.problem && *(in.at += strspn(in.at, SPACES ",")))
        if (!take_item(&in))
            return unknown;
    if (in.problem)
        return in.problem;
    bool has_day = fields->day != RT_DATE_UNSET;
    if (has_day != (fields->month != RT_DATE_UNSET) || (!has_day && fields->year != RT_DATE_UNSET))
        return unknown;
    bool says_when = has_day || fields->relative || fields->hour != RT_DATE_UNSET ||
                     fields->weekday != RT_DATE_UNSET;
    return says_when ? NULL : unknown;
}
