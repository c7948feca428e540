/* --dry-run: the scan and the cuts, with no file of the set made and no data read. */
#include <errno.h>

#include "core/planned/shared_scan.h"
#include "core/scan/place.h"
#include "core/shard/create.h"
#include "core/shard/cut.h"
#include "core/shard/edits.h"
#include "core/shard/keep.h"
#include "core/shard/news.h"

struct forecast {
    struct rt_job *job;
    const struct rt_shard_options *options;
    uint64_t record_size, end;
    uint64_t count, total, largest, room;
    bool has_files;
    struct rt_edits edits;
    /* The shards that may be in the spool together. */
    uint64_t recent[RT_SHARDS_AHEAD_MAX], recent_total;
};

static int add_member(void *context, const struct rt_member *member)
{
    struct forecast *self = context;
    self->end = rt_member_end(member);
    self->has_files |= member->entry.type != RT_DIR;
    rt_announce(self->job, member, 0);
    return 0;
}

static int end_shard(void *context)
{
    struct forecast *self = context;
    uint64_t size = rt_archive_length(self->end, self->record_size);
    uint64_t *oldest = &self->recent[self->count++ % rt_shards_ahead(self->options)];
    self->recent_total += size - *oldest;
    *oldest = size;
    self->total += size;
    self->largest = rt_max(self->largest, size);
    self->room = self->options->command ? rt_max(self->room, self->recent_total) : self->total;
    return 0;
}

/* A shard that is made again counts with its present size, and waits for the switch. */
static int add_edited(void *context)
{
    struct forecast *self = context;
    const struct rt_set_base *base = self->edits.base;
    for (size_t i = 0; i < base->hit_count; i++) {
        struct rt_archive_summary summary;
        int result = rt_index_summary(base->cursor, base->hit[i], &summary);
        if (rt_set_base_check(base, self->job, result) < 0)
            return result;
        self->count++;
        self->total += summary.stream_size;
        self->largest = rt_max(self->largest, summary.stream_size);
    }
    return rt_edits_announce(&self->edits);
}

static int forecast(struct rt_job *job, struct rt_set_base *base,
                    const struct rt_archive_options *archive, const struct rt_pack_options *pack,
                    const struct rt_shard_options *options, const struct rt_shard_pattern *pattern,
                    struct rt_operands *operands)
{
    if (!base->opened && rt_set_keep_only_copy(job, archive, pattern) < 0)
        return -ECANCELED;
    struct forecast self = {.job = job,
                            .options = options,
                            .edits = {.job = job,
                                      .base = base,
                                      .options = options,
                                      .at_end = add_edited,
                                      .context = &self},
                            .record_size = rt_record_size(archive),
                            .end = rt_preamble_len(&pack->format)};
    struct rt_pack_options unlinked = *pack;
    unlinked.hard_dereference = true;
    unlinked.for_samples = !options->split_size;
    struct rt_cutting cutting = {.pack = options->split_size ? pack : &unlinked,
                                 .options = options,
                                 .record_size = self.record_size,
                                 .beside = archive->path,
                                 .context = &self,
                                 .add = add_member,
                                 .end = end_shard};
    struct rt_feed *feed = rt_shared_scan_new(job, cutting.pack, operands);
    feed = rt_news_new(job, base, pack, rt_adds_only_news(base, options), NULL, feed);
    feed = rt_edits_divert(&self.edits, rt_placer_new(job, &unlinked, 0, feed));
    int result = feed ? rt_cut_shards(job, &cutting, feed) : rt_job_no_memory(job);
    rt_feed_free(feed);
    rt_edits_free(&self.edits);
    if (result < 0 || (!self.has_files && !base->opened &&
                       rt_set_keep_members(job, archive, pattern, result > 0) < 0))
        return -ECANCELED;
    if (!result && !base->opened)
        end_shard(&self);
    job->counters.shards_total = self.count;
    job->counters.stream_total = self.total;
    job->counters.of_pieces = options->split_size != 0;
    job->counters.largest_shard = self.largest;
    job->counters.spool_bytes = base->hit_count ? self.total : self.room;
    return 0;
}

int rt_forecast_set(struct rt_job *job, const struct rt_archive_options *archive,
                    const struct rt_pack_options *pack, const struct rt_shard_options *options,
                    const struct rt_shard_pattern *pattern, struct rt_operands *operands)
{
    struct rt_set_base base = {0};
    struct rt_shard_options settled = *options;
    int result = options->change == RT_SET_REPLACE
                     ? 0
                     : rt_set_base_open(&base, job, archive, pattern, &settled);
    if (result == 0)
        result = forecast(job, &base, archive, pack, &settled, pattern, operands);
    rt_set_base_close(&base);
    return result;
}
