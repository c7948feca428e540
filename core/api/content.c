#include "core/api/content.h"

#include <string.h>

struct rt_content rt_content_of(struct rt_reader *reader, const struct rt_entry *entry)
{
    return (struct rt_content){.reader = reader, .size = rt_content_size(entry)};
}

static int load_span(struct rt_content *content)
{
    rt_span_release(&content->span);
    int result = rt_reader_data(content->reader, &content->span);
    if (result == 0) /* a hole up to the end */
        content->span = (struct rt_span){.len = 1, .file_offset = content->size};
    return result < 0 ? result : 0;
}

/* Copies from the span, or from the hole before it. */
static size_t copy_some(struct rt_content *content, char *to, size_t room)
{
    struct rt_span *span = &content->span;
    if (!span->data || content->position < span->file_offset) {
        size_t len = rt_min(room, span->file_offset - content->position);
        memset(to, 0, len);
        return len;
    }
    size_t len = rt_min(room, span->len);
    memcpy(to, span->data, len);
    span->data += len;
    span->len -= len;
    return len;
}

ssize_t rt_content_read(struct rt_content *content, char *to, size_t len)
{
    size_t done = 0, wanted = rt_min(len, content->size - content->position);
    while (done < wanted && !content->error) {
        if (!content->span.len) {
            content->error = load_span(content);
            continue;
        }
        size_t part = copy_some(content, to + done, wanted - done);
        content->position += part;
        done += part;
    }
    return done ? (ssize_t)done : content->error;
}

void rt_content_release(struct rt_content *content)
{
    rt_span_release(&content->span);
    *content = (struct rt_content){0};
}
