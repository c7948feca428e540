/* Writes JSON on one line. In every call, `key` is the name in the enclosing object, which needs no
 * escaping; or NULL, inside an array and at the top. A lack of memory shows in out->failed. */
#pragma once

#include "io/base/buf.h"

struct rt_json {
    struct rt_buf *out;
    bool after_value; /* the next value needs a comma */
};

/* `bracket` is { or [ to open, and } or ] to close. */
void rt_json_open(struct rt_json *json, const char *key, char bracket);
void rt_json_close(struct rt_json *json, char bracket);

void rt_json_unsigned(struct rt_json *json, const char *key, uint64_t value);
void rt_json_signed(struct rt_json *json, const char *key, int64_t value);
void rt_json_seconds(struct rt_json *json, const char *key, uint64_t ns);

/* Any bytes. Those that are not UTF-8 become U+FFFD, and then, unless `key` is NULL, a second field
 * called KEY_base64 holds the exact value. */
void rt_json_bytes(struct rt_json *json, const char *key, const char *data, size_t len);
void rt_json_string(struct rt_json *json, const char *key, const char *text);
