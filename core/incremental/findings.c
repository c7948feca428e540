#include "core/incremental/findings.h"

#include <stdlib.h>
#include <string.h>

struct rt_finding {
    uint64_t holder;
    size_t at; /* in the text: its path, and then its message */
    enum rt_topic topic;
};

void rt_findings_add(struct rt_findings *self, uint64_t holder, enum rt_topic topic,
                     const char *path, const char *format, ...)
{
    if (rt_array_grow(&self->items, &self->cap, self->count + 1, sizeof *self->items) < 0) {
        self->text.failed = true;
        return;
    }
    self->items[self->count++] = (struct rt_finding){holder, self->text.len, topic};
    rt_buf_add(&self->text, path, strlen(path) + 1);
    va_list args;
    va_start(args, format);
    rt_buf_vprintf(&self->text, format, args);
    va_end(args);
    rt_buf_add_char(&self->text, '\0');
}

static int by_holder(const void *a, const void *b)
{
    const struct rt_finding *one = a, *other = b;
    if (one->holder != other->holder)
        return one->holder < other->holder ? -1 : 1;
    return (one->at > other->at) - (one->at < other->at);
}

void rt_findings_report(struct rt_findings *self, struct rt_job *job)
{
    if (!self->count || self->text.failed)
        return;
    qsort(self->items, self->count, sizeof *self->items, by_holder);
    for (size_t i = 0; i < self->count; i++) {
        const char *path = self->text.data + self->items[i].at;
        rt_report_topic(job, RT_WARN, self->items[i].topic, path, 0, "%s", strchr(path, '\0') + 1);
    }
    self->count = 0;
    rt_buf_set_len(&self->text, 0);
}

void rt_findings_free(struct rt_findings *self)
{
    free(self->items);
    rt_buf_free(&self->text);
}
