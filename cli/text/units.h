/* Numbers, sizes and times as people read and write them. */
#pragma once

#include "core/format/entry.h"
#include "io/base/buf.h"

/* Decimal digits and nothing else. */
bool rt_parse_number(const char *text, uint64_t *out);
/* The same, perhaps with K, M, G or T, as powers of 1024. */
bool rt_parse_size(const char *text, uint64_t *out);

/* Several times as fast as printf, for listings of millions of lines. */
void rt_add_decimal(struct rt_buf *out, uint64_t value);
/* "512B", "1.5KiB", "38MiB": rounded up, as GNU tar does. */
void rt_add_size(struct rt_buf *out, uint64_t bytes);
/* The same with "/s". */
void rt_add_rate(struct rt_buf *out, uint64_t bytes, uint64_t ns);
/* "2024-03-01 12:00", or with `full`, "2024-03-01 12:00:07.25". */
void rt_add_time(struct rt_buf *out, struct rt_time time, bool utc, bool full);
