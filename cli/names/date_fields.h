/* What the text of a date says, before the calendar and the time zone are applied. */
#pragma once

#include "io/base/util.h"

enum rt_date_unit { RT_DATE_MONTHS, RT_DATE_DAYS, RT_DATE_SECONDS, RT_DATE_UNITS };

enum { RT_DATE_UNSET = -1 };

struct rt_date_fields {
    int year, month, day;     /* each may be unset; the month counts from 1 */
    int hour, minute, second; /* the hour may be unset */
    uint32_t nsec;
    int weekday;       /* from Sunday, or unset */
    int weekday_order; /* -1 for "last", 1 for "next" */
    bool has_offset;
    int offset;   /* seconds east of UTC */
    int daylight; /* 0 or 1 if the local zone was named, else unset */
    bool relative;
    int64_t shift[RT_DATE_UNITS];
};

/* Returns NULL, or what is wrong and how to mend it. */
const char *rt_date_read_fields(struct rt_date_fields *fields, const char *text);

/* Takes the decimals after a point or comma at *at, if any, as nanoseconds. */
uint32_t rt_date_take_fraction(const char **at);
