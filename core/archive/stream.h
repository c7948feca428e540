/* The plain tar stream as a run of chunks, read ahead into a bounded stock.
 *
 * Everything here runs on the job's thread, which waits in rt_job_wait. A chunk belongs to another
 * thread only while it is being filled. */
#pragma once

#include <errno.h>

#include "core/job/archive_options.h"
#include "core/job/job.h"
#include "io/store/source.h"

struct rt_stream;
struct rt_frame_map;

#define RT_CHUNK_SUMS 16

struct rt_chunk {
    char *data;      /* page-aligned, if it has a stream */
    uint64_t offset; /* in the plain stream */
    size_t len;
    /* Nothing follows these bytes: the stream ends, or fails with `error`. */
    bool last;
    int error;
    /* If not 0, `error` covers only so many bytes after these, and the stream goes on. */
    uint64_t lost;
    uint64_t sums[RT_CHUNK_SUMS]; /* of its first spans, if its filler has hashed them */
    size_t sum_count;
    struct rt_chunk *parent; /* whose data it lends */

    struct rt_stream *stream;
    struct rt_chunk *next; /* for the list that it is on */
    unsigned holders;
    bool filling;
    struct rt_task task;
    struct rt_object_request read;
};

/* First in, first out. Zero-initialize it. */
struct rt_chunk_queue {
    struct rt_chunk *head, *tail;
};

struct rt_stream_ops {
    /* Returns the next chunk, for the caller to release, or NULL if the job has stopped. Bytes
     * before `wanted` may be left out. It is not called again after a last chunk. */
    struct rt_chunk *(*next)(struct rt_stream *stream, uint64_t wanted);
    /* Optional: a chunk has returned to the stock. */
    void (*restocked)(struct rt_stream *stream);
    /* Optional: makes threads of its own leave. */
    void (*halt)(struct rt_stream *stream);
    void (*free)(struct rt_stream *stream);
};

struct rt_stream {
    const struct rt_stream_ops *ops;
    struct rt_job *job;
    struct rt_source *source; /* borrowed; its `why` explains a chunk's error */

    size_t chunk_size, chunk_count;
    char *pages;
    struct rt_chunk *chunks;
    struct rt_chunk *stock; /* the last one returned comes first, so that a small job touches few */
    size_t filling;
    bool by_position; /* its offsets are those of the source's file */
    bool in_spans;    /* whole spans will be checked: hash them, and go on after damage */
};

/* Rules on each span of the plain stream, on the job's thread. */
struct rt_sum_hook {
    /* Returns 0, or the negative errno with which the span is lost; -ECANCELED ends the stream. The
     * span is short only where the stream ends. */
    int (*span)(struct rt_sum_hook *sum_hook, const struct rt_chunk *span, uint64_t sum);
    /* Optional: sets `parts` for a span in which filler stands for bytes that could not be read. */
    void (*find_parts)(struct rt_sum_hook *sum_hook, const struct rt_chunk *span);
    /* Of the last span that was lost: the parts, in order, which are sound all the same. */
    const struct rt_extent *parts;
    size_t part_count;
    uint64_t length;       /* what comes after this is not checked; it may be lowered at any time */
    bool every_span;       /* even those that nobody wants, whose damage is passed on too */
    bool frames_have_sums; /* in a span that has lost a frame, the others' own checksums will do */
};

struct rt_stream_options {
    bool headers_only;
    struct rt_sum_hook *sum_hook;             /* or NULL */
    const struct rt_frame_map *frame_map;     /* the source's frames if they are known, or NULL */
    struct rt_frame_listener *frame_listener; /* unless NULL, a codec that can cuts frames for it */
    bool salvage;                             /* go on after damage, even without a hook */
    struct rt_end_finder *end_finder; /* unless NULL, a pipe is shared with a later reader */
};

/* Recognizes the compression, wraps *source in its decoder, and picks the kind of stream. Like the
 * three below, it may fail and still leave a stream in *out, to be freed. */
int rt_stream_open(struct rt_stream **out, struct rt_job *job, struct rt_source **source,
                   const struct rt_archive_options *archive,
                   const struct rt_stream_options *options);
/* Reads by position, many requests deep. */
int rt_stream_open_file(struct rt_stream **out, struct rt_job *job, struct rt_source *source,
                        const struct rt_stream_options *options);
/* Decodes frames in parallel. Returns 1, or 0 if there is no frame table to go by. */
int rt_stream_open_frames(struct rt_stream **out, struct rt_job *job, struct rt_source *source,
                          const struct rt_codec *codec, const struct rt_stream_options *options);
/* Reads in order, on a thread of its own. */
int rt_stream_open_serial(struct rt_stream **out, struct rt_job *job, struct rt_source *source);
/* Replaces *stream with one that owns it, and that gives only what the checksum hook has passed. */
int rt_stream_wrap_sums(struct rt_stream **stream, struct rt_sum_hook *sum_hook);
/* Waits for the chunks that are being filled; set one of the source's stop switches first. Accepts
 * NULL. */
void rt_stream_free(struct rt_stream *stream);

/* A small chunk of no stream, with one holder and no alignment. NULL: out of memory. */
struct rt_chunk *rt_chunk_new(size_t len);
void rt_chunk_release(struct rt_chunk *chunk);
void rt_chunk_push(struct rt_chunk_queue *queue, struct rt_chunk *chunk);
struct rt_chunk *rt_chunk_pop(struct rt_chunk_queue *queue);

/* For those who write a stream. */
/* The largest chunk of which the ring holds enough. */
size_t rt_stream_chunk_max(const struct rt_job *job);
/* Makes a stock of chunks of at least `least` bytes, no larger than `needed` bytes call for. */
int rt_stream_make_stock(struct rt_stream *stream, size_t least, uint64_t needed);
/* A chunk from the stock with one holder, or NULL. */
struct rt_chunk *rt_stream_take(struct rt_stream *stream);
/* Marks a chunk as being filled. Whoever fills it ends with rt_chunk_filled. */
void rt_chunk_start(struct rt_chunk *chunk);
/* The same, and queues its read from the source's object. */
void rt_chunk_submit(struct rt_chunk *chunk);
/* For its filler, once it has `len` bytes. */
void rt_chunk_hash(struct rt_chunk *chunk, size_t len);
void rt_chunk_filled(struct rt_chunk *chunk);
/* Waits a little, for the head of `queue` or, if it is empty, for a chunk to be released. */
void rt_stream_wait(struct rt_stream *stream, const struct rt_chunk_queue *queue);
