/* A join through one sorted spool. Within a sample's key come first a mark, if the sample has left,
 * and then for each name the members that have left and those that the scan has found. */
#include "core/shard/shipped.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "core/shard/sample.h"
#include "io/spool.h"

enum kind { KIND_MARK, KIND_SHIPPED, KIND_FOUND };

struct joiner {
    struct rt_feed feed;
    struct rt_feed *source;
    struct rt_job *job;
    struct rt_spool *spool;
    struct rt_spool_reader *reader; /* once the source has ended */
    struct rt_buf key, value, scratch;

    struct rt_buf sample; /* the key of the last mark, with its NUL */
    uint64_t sample_shard;
    struct rt_member *shipped; /* the last of its kind */
    uint64_t shard, unmatched;
};

static int add(struct joiner *self, enum kind kind, uint64_t shard, const struct rt_member *member)
{
    const char *name = member->entry.name;
    struct rt_buf *key = &self->key, *value = &self->value;
    rt_buf_set_len(key, 0);
    rt_buf_set_len(value, 0);
    rt_buf_add(key, name, rt_sample_key_len(name));
    rt_put_uint(value, kind);
    rt_put_uint(value, shard);
    if (kind != KIND_MARK) {
        rt_buf_printf(key, "%c%s%c%s", 0, name, 0, member->full);
        rt_member_store(value, member);
    }
    if (key->failed || value->failed)
        return -ENOMEM;
    return rt_spool_add(self->spool, key->data, key->len, value->data, value->len);
}

static int check(struct joiner *self, int result)
{
    if (result < 0 && result != -EAGAIN && !rt_job_stopped(self->job))
        rt_report(self->job, RT_FATAL, NULL, result, "Cannot sort the samples in a temporary file");
    return result;
}

static int add_shipped(void *context, uint64_t shard, const struct rt_member *member)
{
    int result = member->entry.type == RT_DIR ? 0 : add(context, KIND_MARK, shard, member);
    return check(context, result < 0 ? result : add(context, KIND_SHIPPED, shard, member));
}

static int read_source(struct joiner *self)
{
    struct rt_member *member;
    int result;
    while ((result = rt_feed_draw(&self->feed, self->source, &member)) > 0) {
        result = add(self, KIND_FOUND, 0, member);
        rt_member_free(member);
        if (result < 0)
            return result;
    }
    if (result == 0)
        result = rt_spool_finish(self->spool);
    if (result == 0 && !(self->reader = rt_spool_read(self->spool, 0)))
        result = -ENOMEM;
    return result;
}

static void report(struct joiner *self, const char *path, const char *what, uint64_t shard)
{
    rt_report(self->job, RT_CHANGED, path, 0,
              "%s since shard %" PRIu64 " was handed to --shard-command", what, shard);
}

/* A directory's time moves with every entry, and those are reported by themselves. */
static bool has_changed(const struct rt_member *then, const struct rt_member *now)
{
    const struct rt_entry *old = &then->entry, *new = &now->entry;
    if (old->type != new->type || old->mode != new->mode || old->uid != new->uid ||
        old->gid != new->gid)
        return true;
    return old->type != RT_DIR &&
           (then->stamp.size != now->stamp.size || then->stamp.ino != now->stamp.ino ||
            rt_time_compare(then->stamp.mtime, now->stamp.mtime));
}

static bool is_shipped(const struct joiner *self, const struct rt_member *member)
{
    return self->unmatched && !strcmp(self->shipped->full, member->full) &&
           !strcmp(self->shipped->entry.name, member->entry.name);
}

static void give_up_on_shipped(struct joiner *self)
{
    if (self->unmatched)
        report(self, self->shipped->path, "File removed", self->shard);
    self->unmatched = 0;
}

/* Returns 1 if the member is still to be packed. Otherwise it is taken over. */
static int join(struct joiner *self, enum kind kind, uint64_t shard, struct rt_member *member,
                const char *sample)
{
    if (!is_shipped(self, member))
        give_up_on_shipped(self);
    if (kind == KIND_SHIPPED) {
        rt_member_free(self->shipped);
        self->shipped = member;
        self->shard = shard;
        self->unmatched++;
        return 0;
    }
    if (self->unmatched) {
        self->unmatched--;
        if (has_changed(self->shipped, member))
            report(self, member->path, "File changed", self->shard);
        rt_member_free(member);
        return 0;
    }
    if (member->entry.type != RT_DIR && self->sample.len && !strcmp(sample, self->sample.data))
        report(self, member->path, "Parted from its sample: file added", self->sample_shard);
    return 1;
}

static int take_record(struct joiner *self, const struct rt_record *record, struct rt_member **out)
{
    struct rt_cursor in = {record->value, record->value + record->value_len, false};
    enum kind kind = (enum kind)rt_get_uint(&in);
    uint64_t shard = rt_get_uint(&in);
    if (kind == KIND_MARK) {
        rt_buf_set_len(&self->sample, 0);
        rt_buf_add(&self->sample, record->key, record->key_len + 1);
        self->sample_shard = shard;
        return self->sample.failed ? -ENOMEM : 0;
    }
    int result = rt_member_load(out, &in, &self->scratch);
    return result < 0 ? result : join(self, kind, shard, *out, record->key);
}

static int joiner_next(struct rt_feed *feed, struct rt_member **out)
{
    struct joiner *self = RT_OWNER(feed, struct joiner, feed);
    int result = self->reader ? 0 : read_source(self);
    while (result == 0) {
        struct rt_record record;
        result = rt_job_stopped(self->job) ? -ECANCELED : rt_spool_next(self->reader, &record);
        if (result == 0) {
            give_up_on_shipped(self);
            break;
        }
        if (result > 0)
            result = take_record(self, &record, out);
    }
    return check(self, result);
}

static void joiner_free(struct rt_feed *feed)
{
    struct joiner *self = RT_OWNER(feed, struct joiner, feed);
    rt_member_free(self->shipped);
    rt_feed_free(self->source);
    if (self->reader)
        rt_spool_close(self->reader);
    rt_spool_free(self->spool);
    rt_buf_free(&self->key);
    rt_buf_free(&self->value);
    rt_buf_free(&self->scratch);
    rt_buf_free(&self->sample);
    free(self);
}

struct rt_feed *rt_unshipped_new(struct rt_job *job, struct rt_parts *parts, const char *beside,
                                 struct rt_feed *source, bool *any_shipped)
{
    struct joiner *self = rt_feed_alloc(sizeof *self, source);
    if (!self)
        return NULL;
    *self = (struct joiner){.feed = {joiner_next, joiner_free, RT_STAGE_SCAN},
                            .source = source,
                            .job = job,
                            .spool = rt_spool_new(RT_SPOOL_SORTED, beside)};
    bool ready = self->spool && rt_parts_each_handed_over(parts, add_shipped, self) >= 0;
    *any_shipped = ready && rt_spool_count(self->spool);
    if (*any_shipped)
        return &self->feed;
    if (ready)
        self->source = NULL;
    joiner_free(&self->feed);
    return ready ? source : NULL;
}
