#include "core/pack/own.h"

#include <stdlib.h>

struct skipper {
    struct rt_feed feed;
    struct rt_feed *source;
    struct rt_job *job;
    int (*is_own)(void *context, const struct rt_member *member);
    void *context;
};

void rt_own_files_add(struct rt_own_files *own, const struct rt_file_id *ids, unsigned count)
{
    for (unsigned i = 0; i < count && own->count < RT_COUNT(own->ids); i++)
        own->ids[own->count++] = ids[i];
}

bool rt_own_files_has(const struct rt_own_files *own, uint64_t dev, uint64_t ino)
{
    for (unsigned i = 0; own && i < own->count; i++)
        if (own->ids[i].ino == ino && own->ids[i].dev == dev)
            return true;
    return false;
}

void rt_report_own_file(struct rt_job *job, const char *path)
{
    rt_report_topic(job, RT_WARN, RT_TOPIC_IGNORE_ARCHIVE, path, 0,
                    "file is the archive; not dumped");
}

static int skipper_next(struct rt_feed *feed, struct rt_member **out)
{
    struct skipper *self = RT_OWNER(feed, struct skipper, feed);
    int result;
    while ((result = rt_feed_draw(feed, self->source, out)) > 0) {
        if (!(result = self->is_own(self->context, *out)))
            return 1;
        if (result > 0)
            rt_report_own_file(self->job, (*out)->path);
        rt_member_free(*out);
        if (result < 0)
            return rt_job_no_memory(self->job);
    }
    return result;
}

static void skipper_free(struct rt_feed *feed)
{
    struct skipper *self = RT_OWNER(feed, struct skipper, feed);
    rt_feed_free(self->source);
    free(self);
}

struct rt_feed *rt_own_skipper_new(struct rt_job *job,
                                   int (*is_own)(void *context, const struct rt_member *member),
                                   void *context, struct rt_feed *source)
{
    struct skipper *self = rt_feed_alloc(sizeof *self, source);
    if (!self)
        return NULL;
    *self =
        (struct skipper){{skipper_next, skipper_free, RT_STAGE_OPEN}, source, job, is_own, context};
    return &self->feed;
}
