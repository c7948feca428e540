/* The inside of a JSON string. */
#pragma once

#include "io/base/buf.h"

/* Appends any bytes, without quotes. Those that are not UTF-8 become U+FFFD, and make the result
 * false. */
bool rt_json_escape(struct rt_buf *out, const char *text, size_t len);
