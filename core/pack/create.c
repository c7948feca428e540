#include "core/pack/create.h"

#include <errno.h>
#include <stdlib.h>

#include "core/pack/output.h"
#include "core/pack/packer.h"
#include "core/pack/place.h"
#include "core/pack/scan.h"

/* Stops the job before anything is written if every input has failed. */
struct guard {
    struct rt_feed feed;
    struct rt_feed *source;
    struct rt_job *job;
    const char *name;
    bool any;
};

static int guard_next(struct rt_feed *feed, struct rt_member **out)
{
    struct guard *self = RT_OWNER(feed, struct guard, feed);
    int result = rt_feed_draw(feed, self->source, out);
    self->any |= result > 0;
    if (result == 0 && !self->any && self->job->counters.problems[RT_LOST] && self->name) {
        rt_report(self->job, RT_FATAL, self->name, 0, "Not written, since every input failed");
        return -ECANCELED;
    }
    return result;
}

/* For /dev/null: everything but the bytes. */
static void rehearse(struct rt_job *job, const struct rt_packer_options *options,
                     struct rt_feed *feed)
{
    uint64_t end = rt_preamble_encode(&options->pack->format, 0, NULL, 0);
    struct rt_member *member;
    while (rt_feed_await(job, feed, &member) > 0) {
        rt_announce(job, member);
        end = rt_member_end(member);
        rt_job_advance(job, end);
        rt_member_free(member);
    }
    rt_job_advance(job, rt_archive_length(end, options->record_size));
}

void rt_create_archive(struct rt_job *job, const struct rt_archive_options *archive,
                       const struct rt_pack_options *given, struct rt_operands *operands)
{
    struct rt_pack_options options = *given;
    options.format.numeric_owner = options.numeric_owner;
    struct rt_sink *sink = rt_output_open(job, archive);
    if (!sink)
        return;
    struct rt_own_files own = {0};
    rt_own_files_add(&own, sink->own, sink->own_count);
    enum rt_probe_mode mode = sink->discards ? RT_PROBE_STAT : RT_PROBE_OPEN;
    struct rt_feed *feed =
        rt_placer_new(job, &options, 0, rt_scan_new(job, &options, operands, mode, &own));
    struct guard guard = {.feed.next = guard_next, .source = feed, .job = job};
    guard.name = sink->own_count ? archive->path : NULL;
    struct rt_packer_options packing = {.pack = &options,
                                        .name = rt_archive_name(archive),
                                        .to = RT_TO_THE_END,
                                        .record_size = rt_record_size(archive)};
    if (!feed)
        rt_job_no_memory(job);
    else if (sink->discards)
        rehearse(job, &packing, feed);
    else
        rt_pack(job, &packing, &guard.feed, sink);
    if (archive->compression == RT_COMPRESS_NONE)
        job->counters.archive_bytes = job->counters.stream_bytes;
    rt_feed_free(feed);
    rt_sink_free(sink);
}
