/* Joins the decoder to a stream of chunks, and lends out file data. */
#include "core/archive/reader.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/archive/end_finder.h"
#include "core/archive/frame_map.h"
#include "core/archive/header_search.h"
#include "core/archive/stream.h"
#include "core/index/header_parser.h"
#include "core/volume/label.h"
#include "core/volume/read.h"

/* After this many zeros behind the end marker, it pays to ask where the file's next data is. */
#define HOLE_SEARCH_AFTER RT_MIB

struct rt_reader {
    struct rt_job *job;
    const char *name;
    const struct rt_archive_options *unlabelled; /* until its first member has been held to -V */
    struct rt_cancel abandon;
    struct rt_source *source;
    struct rt_stream *stream, *retired; /* the second may still have chunks out */
    struct rt_reader_options options;
    uint64_t record_size;
    struct rt_tar_end_finder end_finder; /* the source thread's */

    struct rt_chunk_queue held; /* from the one at the decoder's offset on */
    uint64_t held_end;
    bool exhausted;      /* the stream stops at held_end, */
    int error;           /* with this or with 0 */
    uint64_t damage_end; /* if not 0, it goes on from here */

    struct rt_decoder decoder;
    struct rt_found found;
    bool ended;
    int outcome; /* what rt_reader_next returns once `ended` */
    struct rt_reader_damage damage;
    uint64_t counted_end; /* a member that starts before this is counted in `damage` */

    /* The data of the current member that has not been lent out. */
    struct rt_extent extent;
    size_t next_extent;

    /* What salvaging has found of the current member. */
    bool broken;
    struct rt_extent lost; /* in the file; the latest range, which has not been reported yet */
    uint64_t data_end;     /* if not 0, the next member starts there, too early */
};

static struct rt_reader *reader_of(struct rt_decoder *decoder)
{
    return RT_OWNER(decoder, struct rt_reader, decoder);
}

static void release_before(struct rt_reader *reader, uint64_t offset)
{
    const struct rt_chunk *chunk;
    while ((chunk = reader->held.head) && chunk->offset + chunk->len <= offset)
        rt_chunk_release(rt_chunk_pop(&reader->held));
}

static size_t copy_held(const struct rt_reader *reader, uint64_t offset, char *to, size_t len)
{
    size_t done = 0;
    for (const struct rt_chunk *chunk = reader->held.head; chunk && done < len;
         chunk = chunk->next) {
        size_t skip = offset + done - chunk->offset;
        size_t part = skip < chunk->len ? rt_min(chunk->len - skip, len - done) : 0;
        if (part)
            memcpy(to + done, chunk->data + skip, part);
        done += part;
    }
    return done;
}

/* Moves the few bytes that are held out of the stock. A header may come in any number of pieces,
 * and keeping a chunk for each would leave none for the next. */
static int carry_over(struct rt_reader *reader, uint64_t offset)
{
    struct rt_chunk *carry = rt_chunk_new(reader->held_end - offset);
    if (!carry)
        return -ENOMEM;
    carry->offset = offset;
    copy_held(reader, offset, carry->data, carry->len);
    release_before(reader, UINT64_MAX);
    rt_chunk_push(&reader->held, carry);
    return 0;
}

static void advance(struct rt_reader *reader, uint64_t offset)
{
    if (!reader->options.uncounted)
        rt_job_advance(reader->job, reader->options.stream_base + offset);
}

/* `path` is a member's name, `reader->name` or NULL. */
RT_PRINTF(4, 5)
static void report_damage(struct rt_reader *reader, const char *path, int error, const char *format,
                          ...)
{
    bool member = path && path != reader->name;
    reader->damage.reports++;
    if (member && reader->decoder.start >= reader->counted_end) {
        reader->counted_end = reader->decoder.start + 1;
        reader->damage.members++;
    }
    struct rt_buf text = {0};
    va_list args;
    va_start(args, format);
    rt_buf_vprintf(&text, format, args);
    va_end(args);
    if (reader->options.is_shard && path != reader->name)
        rt_buf_printf(&text, RT_IN_SHARD "%s", reader->name);
    rt_report(reader->job, reader->options.lenient ? RT_WARN : RT_LOST, path,
              text.failed ? -ENOMEM : error, "%s", rt_buf_str(&text));
    rt_buf_free(&text);
}

/* Decodes the file from its start, in order. */
static void read_without_table(struct rt_reader *reader)
{
    const struct rt_frame_map *map = reader->options.frame_map;
    const struct rt_codec *codec = map ? map->codec : &rt_codecs[RT_CODEC_ZSTD];
    reader->damage.reports += reader->options.strict;
    rt_report(reader->job, reader->options.strict ? RT_LOST : RT_WARN, reader->name, 0, "%s",
              rt_codec_embeds_index(codec)
                  ? "The seek table does not match a frame; reading without it"
                  : "The index is damaged where it has a frame's window; decoding from the start");
    release_before(reader, UINT64_MAX);
    reader->retired = reader->stream;
    reader->stream = NULL;
    reader->held_end = 0;
    rt_job_reading(reader->job)->archive_bytes = 0;
    if ((reader->error = codec->frames->open_source(&reader->source)) == 0)
        reader->error = rt_stream_open_serial(&reader->stream, reader->job, reader->source);
    if (reader->error == 0 && reader->options.sum_hook)
        reader->error = rt_stream_wrap_sums(&reader->stream, reader->options.sum_hook);
    reader->exhausted = reader->error < 0;
}

static void hold_next_chunk(struct rt_reader *reader, uint64_t offset)
{
    reader->exhausted = true;
    if (reader->held.head && (reader->error = carry_over(reader, offset)) < 0)
        return;
    struct rt_chunk *chunk = reader->stream->ops->next(reader->stream, offset);
    reader->error = chunk ? chunk->error : -ECANCELED;
    if (!chunk)
        return;
    if (chunk->error == -RT_EWRONG_TABLE && !reader->retired) {
        rt_chunk_release(chunk);
        read_without_table(reader);
        return;
    }
    reader->exhausted = chunk->last || chunk->lost;
    reader->held_end = chunk->offset + chunk->len;
    /* After the last chunk there is nothing to go on with. */
    reader->damage_end = chunk->lost && !chunk->last ? reader->held_end + chunk->lost : 0;
    rt_chunk_push(&reader->held, chunk);
    advance(reader, rt_min(offset, reader->held_end));
}

/* Holds the chunks for `len` bytes from `offset`, or for as many as there are, and no earlier. */
static void hold(struct rt_reader *reader, uint64_t offset, size_t len)
{
    release_before(reader, offset);
    while (reader->held_end < offset + len && !reader->exhausted) {
        hold_next_chunk(reader, offset);
        release_before(reader, offset);
    }
    if (reader->job->pause_every)
        advance(reader, rt_min(offset + len, reader->held_end));
}

static size_t peek(struct rt_decoder *decoder, void *to, size_t len)
{
    struct rt_reader *reader = reader_of(decoder);
    hold(reader, decoder->offset, len);
    return copy_held(reader, decoder->offset, to, len);
}

static int report_source(struct rt_reader *reader, const char *member)
{
    int error = reader->error;
    reader->damage.reports += error == -ENOMEM;
    if (error == -ENOMEM)
        return rt_job_no_memory(reader->job);
    if (rt_reader_at_gap(reader))
        report_damage(reader, member ? member : reader->name, 0,
                      "Part of it is missing; going on with the members of the next volume");
    else if (error == -RT_EDAMAGED && reader->damage_end)
        report_damage(reader, member ? member : reader->name, 0,
                      "At offset %" PRIu64 ": %" PRIu64 " bytes do not match their checksum",
                      reader->held_end, reader->damage_end - reader->held_end);
    else if (error != -ECANCELED)
        report_damage(reader, member ? member : reader->name, error, "At offset %" PRIu64 ": %s",
                      reader->held_end, rt_buf_str(&reader->source->why));
    return error;
}

static int stopped(struct rt_decoder *decoder, const char *member, uint64_t *end)
{
    struct rt_reader *reader = reader_of(decoder);
    *end = reader->held_end;
    return reader->error ? report_source(reader, member) : 0;
}

static void notice(struct rt_decoder *decoder, enum rt_notice kind, const char *member,
                   const char *text)
{
    enum rt_topic topic = kind == RT_NOTICE_LONE_ZERO_BLOCK   ? RT_TOPIC_ALONE_ZERO_BLOCK
                          : kind == RT_NOTICE_UNKNOWN_KEYWORD ? RT_TOPIC_UNKNOWN_KEYWORD
                                                              : RT_TOPIC_NONE;
    struct rt_reader *reader = reader_of(decoder);
    if (rt_job_stopped(reader->job))
        return;
    if (kind == RT_NOTICE_ERROR)
        report_damage(reader, member, 0, "%s", text);
    else
        rt_report_topic(reader->job, RT_WARN, topic, member, 0, "%s", text);
}

static const struct rt_decoder_ops decoder_ops = {peek, stopped, notice};

static int open_stream(struct rt_reader *reader, const struct rt_archive_options *archive,
                       const struct rt_reader_options *options, struct rt_buf *why)
{
    int result = rt_cancel_init(&reader->abandon);
    if (result < 0)
        return result;
    struct rt_decoder_options decoding = {options->ignore_zeros, options->trailing_acls,
                                          options->pax, options->salvage};
    if ((result = rt_decoder_init(&reader->decoder, &decoder_ops, &decoding)) < 0) {
        rt_buf_add_str(why, "Cannot apply --pax-option");
        return result;
    }
    struct rt_source_stop stop = {&reader->job->cancel, &reader->abandon};
    if ((result = rt_archive_source_open(&reader->source, reader->job, archive, options->object,
                                         stop, why)) < 0)
        return result;
    reader->source->total = options->total;
    rt_tar_end_finder_init(&reader->end_finder, reader->record_size);
    bool shares = options->shares_input && reader->job->fd_budget >= RT_FDS_SCARCE;
    result = rt_stream_open(
        &reader->stream, reader->job, &reader->source, archive,
        &(struct rt_stream_options){options->headers_only, options->sum_hook, options->frame_map,
                                    options->frame_listener, options->salvage,
                                    shares ? &reader->end_finder.finder : NULL});
    if (result < 0)
        rt_buf_add_str(why, rt_buf_str(&reader->source->why));
    return result;
}

int rt_reader_open(struct rt_reader **out, struct rt_job *job,
                   const struct rt_archive_options *archive,
                   const struct rt_reader_options *options)
{
    *out = NULL;
    struct rt_reader *reader = calloc(1, sizeof *reader);
    if (!reader)
        return rt_job_no_memory(job);
    reader->job = job;
    reader->options = *options;
    reader->record_size = rt_record_size(archive);
    reader->unlabelled = archive->volumes.label ? archive : NULL;
    reader->name = rt_archive_name(archive);
    struct rt_buf why = {0};
    int result = open_stream(reader, archive, options, &why);
    if (result < 0) {
        rt_report_why(job, reader->name, &why, "Cannot open", result);
        rt_reader_close(reader);
    } else {
        *out = reader;
    }
    rt_buf_free(&why);
    return result;
}

static int end_with(struct rt_reader *reader, int outcome)
{
    reader->ended = true;
    reader->outcome = outcome == -ENOMEM ? rt_job_no_memory(reader->job) : outcome;
    return outcome;
}

static void start_data(struct rt_reader *reader)
{
    const struct rt_entry *entry = &reader->decoder.entry;
    reader->extent =
        (struct rt_extent){entry->continued_at, entry->sparse ? 0 : entry->stored_size};
    reader->next_extent = 0;
    reader->broken = reader->options.doubts_all && entry->stored_size;
    reader->lost.len = reader->data_end = 0;
}

int rt_reader_next(struct rt_reader *reader, const struct rt_found **out)
{
    struct rt_decoder *decoder = &reader->decoder;
    if (reader->ended)
        return reader->outcome;
    int result = rt_job_stopped(reader->job) ? -ECANCELED : rt_decoder_next(decoder);
    if (result >= 0 && reader->unlabelled &&
        rt_label_admit(reader->job, reader->unlabelled, result ? &decoder->entry : NULL) < 0)
        result = -ECANCELED;
    reader->unlabelled = NULL;
    if (result <= 0)
        return end_with(reader, result);
    const struct rt_entry *entry = &decoder->entry;
    reader->found = (struct rt_found){
        .entry = *entry,
        .offset = decoder->start,
        .data_offset = decoder->data_offset,
        .format = rt_decoder_format(decoder),
        .shift = (int64_t)decoder->pax_len +
                 rt_archive_source_shift(reader->source, decoder->start + decoder->pax_len)};
    start_data(reader);
    *out = &reader->found;
    return 1;
}

/* Returns false once the member has no more data. */
static bool enter_extent(struct rt_reader *reader)
{
    struct rt_decoder *decoder = &reader->decoder;
    if (reader->extent.len)
        return true;
    if (reader->next_extent == decoder->entry.extent_count)
        return false;
    reader->extent = decoder->entry.extents[reader->next_extent++];
    if (decoder->padded_extents)
        decoder->offset = rt_round_up(decoder->offset, RT_BLOCK);
    return true;
}

static void pass_data(struct rt_reader *reader, uint64_t len)
{
    reader->decoder.offset += len;
    reader->extent.offset += len;
    reader->extent.len -= len;
}

static int lend_slice(struct rt_reader *reader, struct rt_slice *slice, uint64_t most)
{
    struct rt_decoder *decoder = &reader->decoder;
    hold(reader, decoder->offset, 1);
    struct rt_chunk *chunk = reader->held.head;
    if (!chunk)
        return end_with(reader, rt_decoder_cut_off(decoder, decoder->entry.name));
    size_t skip = decoder->offset - chunk->offset;
    size_t len = rt_min(chunk->len - skip, most);
    /* A pause comes before the record that completes its interval. */
    uint64_t every = reader->job->pause_every;
    if (every)
        len = rt_min(len, every - (decoder->offset + reader->record_size) % every);
    *slice = (struct rt_slice){chunk->data + skip, len, reader->extent.offset, chunk};
    chunk->holders++;
    pass_data(reader, len);
    return 1;
}

/* Goes on, if the stream has stopped at damage that ends before `offset`. */
static void leave_damage(struct rt_reader *reader, uint64_t offset)
{
    if (!reader->damage_end || offset < reader->damage_end)
        return;
    release_before(reader, UINT64_MAX);
    reader->ended = reader->exhausted = false;
    reader->damage_end = 0;
    reader->outcome = reader->error = 0;
}

static void report_lost(struct rt_reader *reader)
{
    const struct rt_extent *lost = &reader->lost;
    if (lost->len)
        report_damage(reader, reader->decoder.entry.name, 0,
                      "Lost bytes %" PRIu64 "-%" PRIu64 " (%" PRIu64 " of %" PRIu64 ")",
                      lost->offset, lost->offset + lost->len - 1, lost->len,
                      rt_content_size(&reader->decoder.entry));
    reader->lost.len = 0;
}

static void lose_data(struct rt_reader *reader, uint64_t len)
{
    struct rt_extent *lost = &reader->lost;
    if (lost->offset + lost->len != reader->extent.offset)
        report_lost(reader);
    *lost = (struct rt_extent){reader->extent.offset - lost->len, lost->len + len};
    reader->broken = true;
    pass_data(reader, len);
}

static int salvage_data(struct rt_reader *reader, struct rt_slice *slice)
{
    struct rt_decoder *decoder = &reader->decoder;
    while (!rt_job_stopped(reader->job) && enter_extent(reader)) {
        uint64_t left = reader->extent.len, at = decoder->offset;
        if (reader->data_end && at >= reader->data_end) {
            reader->extent.len = 0;
            continue;
        }
        if (reader->data_end)
            left = rt_min(left, reader->data_end - at);
        leave_damage(reader, at);
        if (reader->ended)
            lose_data(reader, reader->damage_end ? rt_min(left, reader->damage_end - at) : left);
        else if (lend_slice(reader, slice, left) > 0)
            return 1;
    }
    report_lost(reader);
    return rt_job_stopped(reader->job) ? -ECANCELED : 0;
}

int rt_reader_data(struct rt_reader *reader, struct rt_slice *slice)
{
    if (reader->options.salvage)
        return salvage_data(reader, slice);
    if (reader->ended)
        return reader->outcome;
    return enter_extent(reader) ? lend_slice(reader, slice, reader->extent.len) : 0;
}

bool rt_reader_is_whole(const struct rt_reader *reader)
{
    return !reader->broken;
}

void rt_reader_enter(struct rt_reader *reader, const struct rt_indexed *member)
{
    struct rt_decoder *decoder = &reader->decoder;
    decoder->entry = member->entry;
    decoder->start = member->offset;
    decoder->offset = decoder->data_offset = member->data_offset;
    decoder->end = rt_indexed_end(member);
    decoder->padded_extents = member->padded_extents;
    /* Its cursor counts it. */
    reader->counted_end = member->offset + 1;
    start_data(reader);
}

void rt_reader_check_end(struct rt_reader *reader)
{
    struct rt_decoder *decoder = &reader->decoder;
    const struct rt_entry *entry = &decoder->entry;
    if (!reader->stream->by_position || !entry->stored_size)
        return;
    uint64_t next, data = decoder->data_offset;
    uint64_t data_end = decoder->padded_extents ? decoder->end : data + entry->stored_size;
    enum rt_member_end verdict = rt_check_member_end(&reader->source->object, reader->job, data,
                                                     data_end, decoder->end, &next);
    if (verdict == RT_END_AS_CLAIMED)
        return;
    reader->broken = true;
    report_damage(reader, entry->name, 0,
                  "Bytes seem to have been %s it; without an index, nothing shows where",
                  verdict == RT_END_EARLY ? "dropped from" : "inserted into");
    if (verdict == RT_END_EARLY)
        reader->data_end = decoder->end = next;
}

bool rt_reader_locate(const struct rt_reader *reader, struct rt_data_place *place)
{
    if (reader->ended || !reader->stream->by_position || reader->options.salvage)
        return false;
    const struct rt_object *object = &reader->source->object;
    *place = (struct rt_data_place){object, object->base + reader->decoder.offset,
                                    reader->options.sum_hook};
    const struct rt_entry *entry = &reader->decoder.entry;
    bool gapless = true;
    for (size_t i = 0; reader->decoder.padded_extents && i + 1 < entry->extent_count; i++)
        gapless &= entry->extents[i].len % RT_BLOCK == 0;
    return gapless && object->fd >= 0;
}

void rt_reader_skip(struct rt_reader *reader, uint64_t len)
{
    reader->decoder.offset += len;
    for (uint64_t part; len; len -= part) {
        if (!reader->extent.len)
            reader->extent = reader->decoder.entry.extents[reader->next_extent++];
        part = rt_min(len, reader->extent.len);
        reader->extent.offset += part;
        reader->extent.len -= part;
    }
}

void rt_slice_release(struct rt_slice *slice)
{
    if (slice->chunk)
        rt_chunk_release(slice->chunk);
    slice->chunk = NULL;
}

bool rt_reader_rereadable(const struct rt_reader *reader)
{
    return reader->source->rereadable;
}

static void show_block(struct rt_reader *reader, uint64_t offset, const char *text)
{
    offset += (uint64_t)rt_archive_source_shift(reader->source, offset);
    rt_report_topic(reader->job, RT_WARN, RT_TOPIC_DIFFERENCE, NULL, 0,
                    "block %" PRIu64 ": ** %s **", offset / RT_BLOCK, text);
}

void rt_reader_show_gap(struct rt_reader *reader)
{
    const struct rt_decoder *decoder = &reader->decoder;
    for (uint64_t at = 0; at < decoder->zeros.len && !rt_job_stopped(reader->job); at += RT_BLOCK)
        show_block(reader, decoder->zeros.offset + at, "Block of NULs");
    if (reader->ended && !reader->outcome &&
        (decoder->ending == RT_ENDING_INPUT || decoder->ending == RT_ENDING_UNMARKED))
        show_block(reader, decoder->offset, "End of File");
}

uint64_t rt_reader_member_end(const struct rt_reader *reader)
{
    return reader->decoder.end;
}

uint64_t rt_reader_damage_reports(const struct rt_reader *reader)
{
    return reader->damage.reports;
}

unsigned rt_reader_global_fields(const struct rt_reader *reader)
{
    return rt_pax_state_global_fields(&reader->decoder.pax);
}

bool rt_reader_saw_aix_acl(const struct rt_reader *reader)
{
    return reader->decoder.saw_aix_acl;
}

struct rt_indexed rt_reader_indexed(const struct rt_reader *reader)
{
    return rt_decoded_member(&reader->decoder);
}

uint64_t rt_reader_damage_end(const struct rt_reader *reader)
{
    return !reader->ended ? 0 : reader->damage_end ? reader->damage_end : UINT64_MAX;
}

void rt_reader_jump(struct rt_reader *reader, uint64_t offset)
{
    if (offset)
        reader->unlabelled = NULL;
    leave_damage(reader, offset);
    rt_decoder_jump(&reader->decoder, offset);
}

/* A checksum hook must see every byte, holes too. */
static void skip_hole(struct rt_reader *reader)
{
    uint64_t *offset = &reader->decoder.offset;
    if (!reader->options.sum_hook && reader->stream->by_position)
        *offset = rt_round_down(rt_object_next_data(&reader->source->object, *offset), RT_BLOCK);
}

/* Zeros in place of a header pass for the end of the archive. A later header gives them away. So
 * does a real end marker that comes after a lone zero block, if the member was the last. Other
 * bytes are harmless: some writers pad with whatever was in their buffer. */
static bool find_more_archive(struct rt_reader *reader)
{
    struct rt_decoder *decoder = &reader->decoder;
    bool lone = decoder->ending == RT_ENDING_LONE_ZERO;
    struct rt_block block;
    if (peek(decoder, &block, RT_BLOCK) == RT_BLOCK &&
        !memcmp(&block, RT_UNFINISHED_NOTE, sizeof RT_UNFINISHED_NOTE - 1))
        return false;
    for (uint64_t zeros = 0; peek(decoder, &block, RT_BLOCK) == RT_BLOCK;) {
        enum rt_block_kind kind = rt_block_kind(&block);
        zeros = kind == RT_BLOCK_ZERO ? zeros + RT_BLOCK : 0;
        if (kind == RT_BLOCK_HEADER || (lone && zeros > RT_BLOCK))
            return true;
        decoder->offset += RT_BLOCK;
        if (zeros && zeros % HOLE_SEARCH_AFTER == 0)
            skip_hole(reader);
    }
    return false;
}

/* Reports an end that may not be the archive's. Returns whether the rest of the input was
 * searched. */
static bool check_ending(struct rt_reader *reader)
{
    const struct rt_decoder *decoder = &reader->decoder;
    enum rt_ending ending = decoder->ending;
    if (ending == RT_ENDING_UNMARKED)
        report_damage(reader, reader->name, 0,
                      "Archive ends at offset %" PRIu64
                      " with no end marker: it is cut off, or its "
                      "writer left the marker out; -i accepts either",
                      reader->held_end);
    if (ending != RT_ENDING_LONE_ZERO && (ending != RT_ENDING_MARKER || reader->source->device))
        return false;
    uint64_t zeros_at = decoder->offset - (ending == RT_ENDING_MARKER ? 2 * RT_BLOCK : RT_BLOCK);
    if (!find_more_archive(reader))
        return true;
    report_damage(reader, reader->name, 0,
                  "More members follow the zeros at offset %" PRIu64 ": a header was zeroed, or "
                  "archives were joined; -i accepts either and reads on",
                  zeros_at);
    return false;
}

bool rt_reader_at_gap(const struct rt_reader *reader)
{
    return reader->error == RT_SOURCE_GAP && reader->damage_end;
}

bool rt_reader_search_on(struct rt_reader *reader)
{
    struct rt_decoder *decoder = &reader->decoder;
    uint64_t from = rt_max(reader->damage_end, decoder->end);
    if (rt_job_stopped(reader->job))
        return false;
    if (reader->damage_end && reader->outcome < 0) {
        leave_damage(reader, from);
    } else if (reader->outcome == -RT_ETOOBIG) {
        from = decoder->offset;
    } else if (reader->outcome == 0 && !reader->source->device &&
               (decoder->ending == RT_ENDING_MARKER || decoder->ending == RT_ENDING_LONE_ZERO)) {
        char bytes[2 * RT_BLOCK - 1];
        size_t len, skip = 0;
        uint64_t zeros_end = decoder->offset;
        /* What follows this note was never finished. */
        if (peek(decoder, bytes, RT_BLOCK) == RT_BLOCK &&
            !memcmp(bytes, RT_UNFINISHED_NOTE, sizeof RT_UNFINISHED_NOTE - 1))
            return false;
        while ((len = peek(decoder, bytes, sizeof bytes)) >= RT_BLOCK &&
               !rt_find_header(bytes, len, &skip))
            decoder->offset += RT_BLOCK;
        if (len < RT_BLOCK)
            return false;
        from = decoder->offset + skip;
        report_damage(reader, reader->name, 0,
                      "More members follow the zeros before offset %" PRIu64 "; reading on",
                      zeros_end);
    } else {
        return false;
    }
    reader->ended = false;
    reader->outcome = 0;
    rt_decoder_search(decoder, from);
    return true;
}

void rt_reader_drain(struct rt_reader *reader)
{
    while (!reader->exhausted)
        hold(reader, reader->held_end, 1);
}

/* After an end marker it is harmless, such as a signature. With -i it may be a damaged archive. */
static void report_foreign_tail(struct rt_reader *reader)
{
    bool lost = reader->options.ignore_zeros || reader->options.strict;
    reader->damage.reports += lost;
    rt_report(reader->job, lost ? RT_LOST : RT_WARN, reader->name, 0,
              "Ignoring what follows the compressed data, from byte %" PRIu64,
              (uint64_t)reader->source->foreign_from);
}

/* A file is read by position, so its descriptor has not moved. Other tars take whole records, and a
 * decompressor takes all. */
static void leave_input_at(const struct rt_reader *reader, uint64_t end)
{
    const struct rt_object *input = reader->options.object;
    if (!input || !rt_object_is_open(input) || input->fd < 0)
        return;
    end = reader->source->checked || !reader->stream->by_position
              ? input->info.size
              : rt_min(rt_round_up(end, reader->record_size), input->info.size);
    lseek(input->fd, (off_t)(input->base + end), SEEK_SET);
}

/* A pipe's writer must not be cut short, and a checksum or an exit status comes last. A job that
 * left early, on purpose, does not wait for those. */
static void read_to_end(struct rt_reader *reader)
{
    struct rt_source *source = reader->source;
    if (reader->outcome < 0)
        return;
    uint64_t end = reader->decoder.offset;
    if (reader->options.shares_input)
        leave_input_at(reader, rt_max(end, reader->decoder.end));
    if (reader->ended)
        source->may_end_at = reader->record_size;
    uint64_t reports = reader->damage.reports;
    bool searched = reader->ended && check_ending(reader);
    bool drains = reader->ended ? source->piped || source->checked || reader->options.to_end
                                : source->piped && !reader->options.leaves_early;
    /* Members that follow the end are the next reader's. */
    drains &=
        !(reader->options.shares_input && !source->checked && reader->damage.reports > reports);
    if (drains)
        rt_reader_drain(reader);
    if ((searched || drains) && reader->error)
        report_source(reader, NULL);
    else if (reader->ended && source->foreign_from)
        report_foreign_tail(reader);
    advance(reader, reader->ended && reader->exhausted ? reader->held_end : end);
}

struct rt_reader_damage rt_reader_close(struct rt_reader *reader)
{
    if (!reader)
        return (struct rt_reader_damage){0};
    if (reader->stream && !rt_job_stopped(reader->job))
        read_to_end(reader);
    rt_cancel_set(&reader->abandon);
    release_before(reader, UINT64_MAX);
    rt_stream_free(reader->stream);
    rt_stream_free(reader->retired);
    rt_source_free(reader->source);
    rt_decoder_free(&reader->decoder);
    rt_cancel_destroy(&reader->abandon);
    struct rt_reader_damage damage = reader->damage;
    free(reader);
    return damage;
}
