#include "core/pack/create.h"

#include <errno.h>

#include "core/index/index.h"
#include "core/pack/only_copy.h"
#include "core/pack/output.h"
#include "core/pack/packer.h"
#include "core/pack/side_outputs.h"
#include "core/pack/tape_progress.h"
#include "core/scan/estimate.h"
#include "core/scan/place.h"
#include "core/scan/scan.h"
#include "core/volume/label.h"
#include "core/volume/write.h"

/* Half as much again as this still fits an upload. */
#define MARGIN_LIMIT (32 * RT_GIB * 1024)

/* Acts before anything is written: stops the job if every input has failed, and sizes an upload. */
struct guard {
    struct rt_feed feed;
    struct rt_job *job;
    const char *name;
    struct rt_sink *sink;
    const struct rt_feeder *feeder; /* or NULL */
    uint64_t estimate;
    bool foreseeable; /* only a change of the files can make it much longer than that */
    bool any;
};

/* The margin is for files that grow. A rough estimate neither makes the parts smaller than they are
 * for an unknown size, nor has the job refused. */
static int size_upload(struct guard *self)
{
    struct rt_sink *sink = self->sink;
    uint64_t estimate = self->estimate + (self->feeder ? self->feeder->estimate : 0);
    uint64_t size = rt_min(estimate, MARGIN_LIMIT) / 2 * 3;
    int result = self->foreseeable && estimate ? sink->ops->expect(sink, rt_max(size, estimate))
                 : size > sink->capacity       ? sink->ops->expect(sink, size)
                                               : 0;
    return result < 0 ? rt_report(self->job, RT_FATAL, self->name, result, "Cannot write") : 0;
}

static int guard_next(struct rt_feed *feed, struct rt_member **out)
{
    struct guard *self = RT_OWNER(feed, struct guard, feed);
    int result = rt_feed_draw(feed, out);
    if (result > 0 && !self->any && self->sink->part_size && size_upload(self) < 0) {
        rt_member_free(*out);
        return -ECANCELED;
    }
    self->any |= result > 0;
    if (result == 0 && !self->any && rt_job_has(self->job, RT_LOST) && self->name) {
        rt_report(self->job, RT_FATAL, self->name, 0, "Not written, since every input failed");
        return -ECANCELED;
    }
    return result;
}

/* Writing to /dev/null reads no data, unless something else is to be made from it. */
static bool is_dry_run(const struct rt_archive_options *archive,
                       const struct rt_pack_options *options, const struct rt_sink *sink)
{
    return sink->discards && !archive->codec && !options->manifest &&
           archive->index != RT_INDEX_WITH && !options->verify;
}

static int dry_run(struct rt_job *job, const struct rt_packer_options *options,
                   struct rt_feed *feed)
{
    uint64_t end = rt_preamble_len(&options->pack->format);
    struct rt_member *member;
    int result;
    while ((result = rt_feed_await(job, feed, &member)) > 0) {
        rt_announce(job, member, 0);
        end = rt_member_end(member);
        rt_job_advance(job, end);
        if (options->acknowledged)
            options->acknowledged(options->context, member);
        rt_member_free(member);
    }
    options->reached->plain = rt_archive_length(end, options->record_size);
    rt_job_advance(job, options->reached->plain);
    return result;
}

/* A tape's last block is as long as the others. A compressor sees to that for itself. */
static uint64_t padding_unit(const struct rt_archive_options *archive, const struct rt_sink *sink)
{
    bool plain_tape = sink->streams && !archive->codec;
    return plain_tape ? sink->block_size : rt_record_size(archive);
}

/* As GNU tar does where the label is a member. */
static void announce_label(struct rt_job *job, const struct rt_format *format)
{
    struct rt_entry label = {.type = RT_LABEL, .name = format->label, .mtime = format->label_time};
    if (format->label && rt_format_is_gnu(format))
        rt_job_entry(job, &label, 0);
}

static int pack(struct rt_job *job, const struct rt_archive_options *archive,
                const struct rt_pack_options *options, struct rt_feed *feed, struct rt_sink *sink,
                struct rt_side_outputs *side_outputs, struct rt_feed_maker *maker)
{
    struct guard guard = {.feed = {.next = guard_next, .source = feed},
                          .job = job,
                          .sink = sink,
                          .feeder = options->feeder,
                          .estimate = maker->estimate,
                          .foreseeable =
                              !options->feeder && !rt_codec_runs_program(archive->codec)};
    guard.name = sink->path || sink->streams || archive->volumes.multi ? archive->path : NULL;
    struct rt_packed reached = {0};
    struct rt_packer_options packing = {.pack = options,
                                        .name = rt_archive_name(archive),
                                        .to = RT_TO_THE_END,
                                        .record_size = padding_unit(archive, sink),
                                        .ring_size = rt_output_ring_size(job, sink),
                                        .codec = rt_codec_frames(archive->codec),
                                        .observer = rt_side_outputs_observer(side_outputs),
                                        .acknowledged = maker->acknowledged,
                                        .context = maker,
                                        .reached = &reached};
    if (archive->volumes.multi && options->shows_blocks)
        packing.shifts = rt_volume_sink_shifts(sink);
    announce_label(job, &options->format);
    int result = 0;
    if (is_dry_run(archive, options, sink))
        result = dry_run(job, &packing, feed);
    else if (packing.codec && sink->streams)
        result = rt_pack_with_tape_progress(job, &packing, &guard.feed, sink);
    else
        result = rt_pack(job, &packing, &guard.feed, sink);
    if (!archive->codec)
        job->counters.archive_bytes = reached.stored = reached.plain;
    else if (!packing.codec)
        reached.stored = sink->stored;
    const struct rt_tape_position *on_tape = &archive->on_tape;
    struct rt_archive_summary summary = {
        .stream_size = reached.plain,
        .archive_size = reached.stored,
        .block_size = on_tape->block_size,
        .tape_file = on_tape->known && !on_tape->block ? on_tape->file + 1ULL : 0};
    if (result < 0 || rt_job_stopped(job))
        return -ECANCELED;
    rt_output_advise(job, archive);
    return rt_side_outputs_close(side_outputs, summary);
}

/* Volumes are checked one by one, as they get their names. */
static bool may_replace(struct rt_job *job, const struct rt_archive_options *archive)
{
    struct rt_location where = rt_archive_location(archive);
    return !archive->volumes.only_copy || !archive->path || archive->volumes.multi ||
           rt_only_copy_guard(job, &where) == 0;
}

static int write_archive(struct rt_job *job, struct rt_archive_options *archive,
                         const struct rt_pack_options *options, struct rt_feed_maker *maker)
{
    struct rt_sink *sink =
        may_replace(job, archive) ? rt_output_open(job, archive, &options->format) : NULL;
    if (!sink)
        return -ECANCELED;
    /* Again, since another job may have finished before the sink took its lock. */
    struct rt_side_outputs *side_outputs = sink->streams || may_replace(job, archive)
                                               ? rt_side_outputs_new(job, archive, options, sink)
                                               : NULL;
    enum rt_probe_mode mode = is_dry_run(archive, options, sink) ? RT_PROBE_STAT : RT_PROBE_OPEN;
    struct rt_feed *feed = side_outputs ? maker->make(maker, job, options, mode) : NULL;
    feed = rt_placer_new(job, options, 0, feed);
    int result = feed ? pack(job, archive, options, feed, sink, side_outputs, maker)
                 : side_outputs && !rt_job_stopped(job) ? rt_job_no_memory(job)
                                                        : -ECANCELED;
    rt_feed_free(feed);
    rt_side_outputs_free(side_outputs);
    rt_sink_free(sink);
    return result;
}

int rt_create_from(struct rt_job *job, const struct rt_archive_options *archive,
                   const struct rt_pack_options *given, struct rt_feed_maker *maker)
{
    struct rt_archive_options placed = *archive;
    struct rt_pack_options options = *given;
    placed.volumes.only_copy = options.remove_files ? rt_only_copy_check : NULL;
    /* GNU tar loses count in a sparse file if a volume ends in a map that precedes its data. */
    if (archive->volumes.multi && options.format.sparse_version == RT_SPARSE_1_0)
        options.format.sparse_version = RT_SPARSE_0_1;
    maker->wants_estimate = rt_store_uploads(archive->store) && !options.feeder;
    struct rt_buf label = {0};
    if (!archive->volumes.multi) {
        placed.volumes.label = NULL; /* it is in the format, and no pattern for -W */
    } else if (archive->volumes.label) {
        rt_label_number(&label, archive->volumes.label, 1);
        options.format.label = label.data;
    }
    int result = label.failed ? rt_job_no_memory(job) : rt_only_copy_keep_marked(job, archive);
    if (result == 0)
        result = rt_keep_index_true(job, &placed);
    if (result == 0)
        result = write_archive(job, &placed, &options, maker);
    rt_buf_free(&label);
    return result;
}

struct scan {
    struct rt_feed_maker maker;
    struct rt_kept_operands kept;
};

static struct rt_feed *make_scan(struct rt_feed_maker *maker, struct rt_job *job,
                                 const struct rt_pack_options *options, enum rt_probe_mode mode)
{
    struct scan *self = RT_OWNER(maker, struct scan, maker);
    if (!maker->wants_estimate)
        return rt_scan_new(job, options, maker->operands, mode);
    return rt_estimate_operands(job, options, maker->operands, &self->kept, &maker->estimate) == 0
               ? rt_scan_new(job, options, &self->kept.operands, mode)
               : NULL;
}

int rt_create_archive(struct rt_job *job, const struct rt_archive_options *archive,
                      const struct rt_pack_options *options, struct rt_operands *operands)
{
    struct scan self = {.maker = {.operands = operands, .make = make_scan}};
    int result = rt_create_from(job, archive, options, &self.maker);
    rt_kept_operands_free(&self.kept);
    return result;
}
