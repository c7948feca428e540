#include "core/pack/output.h"

#include "core/archive/index_file.h"
#include "core/job/claim.h"
#include "core/volume/write.h"
#include "io/base/machine.h"
#include "io/codec/program.h"

#define TAPE_RING RT_GIB
#define TAPE_RING_MIN (32 * RT_MIB)

/* Before a pipe, an enlarged ring has mbuffer's job: to keep a drive at the far end streaming. */
static struct rt_sink_options sink_options(struct rt_job *job,
                                           const struct rt_archive_options *archive)
{
    const struct rt_engine_options *engine = rt_runtime_options(job->runtime);
    return (struct rt_sink_options){.where = rt_archive_location(archive),
                                    .record_size = rt_record_size(archive),
                                    .no_sync = archive->no_sync,
                                    .direct = engine->direct,
                                    .ordered = rt_codec_runs_program(archive->codec),
                                    .paced = engine->ring_size > RT_RING_SIZE_DEFAULT,
                                    .cancel = &job->cancel,
                                    .only_new = archive->only_new && !archive->volumes.multi,
                                    .tape_block = archive->small_blocks ? rt_record_size(archive)
                                                                        : archive->record_size};
}

static int open_one(struct rt_sink **sink, struct rt_job *job,
                    const struct rt_archive_options *archive, const struct rt_sink_options *options,
                    struct rt_buf *why)
{
    int result = rt_sink_open(sink, options, why);
    if (result == 0 && rt_codec_runs_program(archive->codec)) {
        struct rt_filter filter = {archive->codec, archive->program,
                                   rt_runtime_options(job->runtime)->threads,
                                   archive->program_level};
        return rt_filter_sink_open(sink, &filter, *sink, &job->cancel, &job->counters.archive_bytes,
                                   why);
    }
    if (result == 0 && (*sink)->streams && !archive->codec &&
        (result = rt_volume_sink_wrap(sink)) < 0)
        rt_sink_free(*sink);
    return result;
}

struct rt_sink *rt_output_open(struct rt_job *job, struct rt_archive_options *archive,
                               const struct rt_format *format)
{
    if (rt_claim_archive(job, archive, RT_USE_WRITE) < 0)
        return NULL;
    char mark[PATH_MAX];
    struct rt_sink_options options = sink_options(job, archive);
    options.commit_mark = rt_index_stale_mark(archive, mark);
    options.backups = archive->backups;
    options.on_tape = &archive->on_tape;
    struct rt_sink *sink = NULL;
    struct rt_buf why = {0};
    int result = archive->volumes.multi
                     ? rt_volume_sink_open(&sink, job, archive, format, &options, &why)
                     : open_one(&sink, job, archive, &options, &why);
    if (rt_check_why(job, rt_archive_name(archive), &why, "Cannot open", result) < 0)
        return NULL;
    if (rt_claim_target(job, RT_ROLE_ARCHIVE, sink->target) == 0 &&
        rt_check_why(job, rt_archive_name(archive), &why, "Cannot open",
                     rt_claim_backup(job, sink->target, &why)) == 0)
        return sink;
    rt_sink_free(sink);
    return NULL;
}

/* A ring full of tiny members takes as much again to describe them, so half is left at worst. */
uint64_t rt_output_ring_size(struct rt_job *job, const struct rt_sink *sink)
{
    if (!sink->streams || rt_runtime_options(job->runtime)->ring_size)
        return 0;
    return rt_clamp(rt_memory_available() / 4, TAPE_RING_MIN, TAPE_RING);
}

void rt_output_advise(struct rt_job *job, const struct rt_archive_options *archive)
{
    const struct rt_tape_position *on_tape = &archive->on_tape;
    if (!archive->record_size && !on_tape->fixed && on_tape->block_size > RT_RECORD_DEFAULT)
        rt_report(job, RT_WARN, rt_archive_name(archive), 0,
                  "Written in blocks of %u KiB; other tars need -b %u to read it",
                  on_tape->block_size >> 10, on_tape->block_size / RT_BLOCK);
}
