#include "cli/serve/ranges.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define BLANKS " \t"

/* Whether a list of entity tags holds ours, in which there is no comma. */
static bool lists_tag(const char *list, const char *etag, bool weak_too)
{
    while (*(list += strspn(list, "," BLANKS))) {
        if (weak_too && !strncmp(list, "W/", 2))
            list += 2;
        size_t len = strcspn(list, "," BLANKS);
        if ((len == 1 && *list == '*') || (len == strlen(etag) && !memcmp(list, etag, len)))
            return true;
        list += len;
    }
    return false;
}

/* One that is too large becomes UINT64_MAX, which lies past the end of anything. */
static bool take_number(const char **text, uint64_t *number)
{
    if (!isdigit((unsigned char)**text))
        return false;
    char *end;
    *number = strtoull(*text, &end, 10);
    *text = end;
    return true;
}

/* False unless the header is one well-formed range of bytes. `*from` may be past the end. */
static bool parse_range(const char *text, uint64_t size, uint64_t *from, uint64_t *to)
{
    static const char unit[] = "bytes=";
    if (strncasecmp(text, unit, strlen(unit)) != 0)
        return false;
    text += strlen(unit);
    uint64_t first = 0, last = UINT64_MAX;
    bool has_first = take_number(&text, &first);
    if (*text++ != '-')
        return false;
    bool has_last = take_number(&text, &last);
    *from = has_first ? first : size - rt_min(last, size);
    *to = has_first && last < size ? last + 1 : size;
    return !text[strspn(text, BLANKS)] && (has_first || has_last) && first <= last;
}

/* The Range header, unless the whole has to go out in spite of it. */
static const char *range_in_force(struct rt_exchange *self, XXH128_hash_t version)
{
    const char *range = self->is_head ? NULL : rt_exchange_header(self, "Range");
    const char *if_range = rt_exchange_header(self, "If-Range");
    const char *if_match = rt_exchange_header(self, "If-Match");
    bool names_version = if_range || (if_match && strstr(if_match, self->etag));
    struct rt_sighting sighting = {.route = self->route,
                                   .path = rt_buf_str(&self->path),
                                   .tag = version.low64,
                                   .time = rt_now(),
                                   .bare_range = names_version ? NULL : range};
    if (rt_versions_note(&self->server->versions, &sighting))
        return if_range && strcmp(if_range, self->etag) != 0 ? NULL : range;
    self->remark = "Range ignored: the content has changed, and the request has no If-Range";
    return NULL;
}

static bool narrow(struct rt_exchange *self, const char *range, uint64_t size)
{
    uint64_t from, to;
    if (!range || !parse_range(range, size, &from, &to))
        return true;
    if (from >= size) {
        snprintf(self->content_range, sizeof self->content_range, "bytes */%" PRIu64, size);
        return rt_exchange_refuse(self, MHD_HTTP_RANGE_NOT_SATISFIABLE, NULL,
                                  "The range starts past the end", 0);
    }
    snprintf(self->content_range, sizeof self->content_range,
             "bytes %" PRIu64 "-%" PRIu64 "/%" PRIu64, from, to - 1, size);
    self->status = MHD_HTTP_PARTIAL_CONTENT;
    self->from = from;
    self->length = to - from;
    return true;
}

bool rt_choose_range(struct rt_exchange *self, XXH128_hash_t version, uint64_t size)
{
    snprintf(self->etag, sizeof self->etag, "\"%016" PRIx64 "%016" PRIx64 "\"", version.high64,
             version.low64);
    self->takes_ranges = true;
    self->length = size;
    const char *if_match = rt_exchange_header(self, "If-Match");
    if (if_match && !lists_tag(if_match, self->etag, false))
        return rt_exchange_refuse(self, MHD_HTTP_PRECONDITION_FAILED, rt_buf_str(&self->path),
                                  "It is no longer the version that If-Match names", 0);
    const char *if_none_match = rt_exchange_header(self, "If-None-Match");
    if (if_none_match && lists_tag(if_none_match, self->etag, true)) {
        self->status = MHD_HTTP_NOT_MODIFIED;
        return false;
    }
    self->status = MHD_HTTP_OK;
    return narrow(self, range_in_force(self, version), size) && self->length && !self->is_head;
}
