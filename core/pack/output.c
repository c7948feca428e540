#include "core/pack/output.h"

#include "core/pack/flush.h"
#include "io/filter.h"

static struct rt_codec codec_of(const struct rt_archive_options *archive, unsigned threads)
{
    switch (archive->compression) {
    case RT_COMPRESS_GZIP:
        return (struct rt_codec){RT_CODEC_GZIP, NULL, threads};
    case RT_COMPRESS_XZ:
        return (struct rt_codec){RT_CODEC_XZ, NULL, threads};
    case RT_COMPRESS_BZIP2:
        return (struct rt_codec){RT_CODEC_BZIP2, NULL, threads};
    default:
        return (struct rt_codec){RT_CODEC_PROGRAM, archive->program, threads};
    }
}

struct rt_sink *rt_output_open(struct rt_job *job, const struct rt_archive_options *archive)
{
    const struct rt_engine_options *engine = rt_runtime_options(job->runtime);
    bool filtered =
        archive->compression != RT_COMPRESS_NONE && archive->compression != RT_COMPRESS_ZSTD;
    struct rt_sink_options options = {.path = archive->path,
                                      .fd = archive->fd,
                                      .record_size = rt_record_size(archive),
                                      .no_sync = archive->no_sync,
                                      .direct = engine->direct,
                                      .ordered = filtered,
                                      .cancel = &job->cancel};
    struct rt_sink *sink = NULL;
    struct rt_buf why = {0};
    int result = rt_sink_open(&sink, &options, &why);
    if (result == 0 && filtered) {
        struct rt_codec codec = codec_of(archive, engine->threads);
        result = rt_codec_sink_open(&sink, &codec, sink, &job->cancel, &job->counters.archive_bytes,
                                    &why);
    }
    if (result < 0)
        rt_report_sink(job, rt_archive_name(archive), &why, "Cannot open", result);
    rt_buf_free(&why);
    return result < 0 ? NULL : sink;
}
