/* Recognizes an archive's compression, and picks its stream. */
#include "core/archive/frame_map.h"
#include "core/archive/stream.h"
#include "core/archive/tape_frames.h"
#include "core/format/scan_header.h"
#include "io/codec/program.h"

static const struct rt_codec *recognize(const struct rt_codec *named, const char *head, size_t len)
{
    /* gzip's programs read other formats too, such as that of compress. */
    if (named)
        return rt_codec_by_magic(head, len) == named ? rt_codec_usable(named, false)
                                                     : named->fallback;
    /* The first member's name may start like anything. */
    bool is_tar = len >= RT_BLOCK && rt_block_kind((const void *)head) != RT_BLOCK_OTHER;
    return is_tar ? NULL : rt_codec_usable(rt_codec_by_magic(head, len), false);
}

static int open_unchecked(struct rt_stream **out, struct rt_job *job, struct rt_source **source,
                          const struct rt_archive_options *archive,
                          const struct rt_stream_options *options)
{
    struct rt_source *stored = *source;
    stored->stored = &rt_job_reading(job)->archive_bytes;
    rt_job_reading(job)->archive_total = stored->object.info.size;
    const struct rt_codec *codec = archive->codec;
    const struct rt_frame_map *map = options->frame_map;
    if (map && (!codec || codec == map->codec) && rt_object_is_open(&stored->object)) {
        codec = map->codec;
    } else if (!codec || codec->fallback) {
        int result = rt_source_peek(stored, RT_BLOCK);
        if (result < 0)
            return result;
        codec = recognize(codec, stored->peeked.data, stored->peeked.len);
    }
    if (!codec && rt_object_is_open(&stored->object))
        return rt_stream_open_file(out, job, stored, options);
    if (rt_codec_frames(codec) && (!map || map->codec == codec) &&
        rt_object_is_open(&stored->object)) {
        int found = rt_stream_open_frames(out, job, stored, codec, options);
        if (found)
            return found < 0 ? found : 0;
    }
    struct rt_filter filter = {codec, archive->program, rt_runtime_options(job->runtime)->threads,
                               0};
    int result = 0;
    if (rt_codec_embeds_index(codec))
        result = rt_tape_frames_open(source, archive->on_tape.size);
    else if (rt_codec_frames(codec) && codec->frames->open_cutting_source &&
             options->frame_listener)
        result = codec->frames->open_cutting_source(source, options->frame_listener);
    else if (codec)
        result =
            codec->frames ? codec->frames->open_source(source) : rt_source_filter(source, &filter);
    else if (options->end_finder && stored->ops->share)
        stored->ops->share(stored, options->end_finder);
    return result < 0 ? result : rt_stream_open_serial(out, job, *source);
}

int rt_stream_open(struct rt_stream **out, struct rt_job *job, struct rt_source **source,
                   const struct rt_archive_options *archive,
                   const struct rt_stream_options *options)
{
    int result = open_unchecked(out, job, source, archive, options);
    return result == 0 && options->sum_hook ? rt_stream_wrap_sums(out, options->sum_hook) : result;
}
