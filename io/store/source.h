/* Where an archive's bytes come from. */
#pragma once

#include <errno.h>
#include <inttypes.h>
#include <sys/types.h>

#include "io/base/buf.h"
#include "io/base/cancel.h"
#include "io/store/store.h"

struct rt_source;

/* Tells where an archive ends in a stream. */
struct rt_end_finder {
    /* Is given every byte, in order. */
    void (*see)(struct rt_end_finder *finder, const char *data, size_t len);
    uint64_t end; /* UINT64_MAX until it is known */
};

/* One thread at a time calls these. A failure is a negative errno, explained in `why`. */
struct rt_source_ops {
    /* Reads the next bytes; may block. `cap` is at least `read_size`. Returns 0 at the end. */
    ssize_t (*read)(struct rt_source *source, char *data, size_t cap);
    /* Optional. Moves to `offset` or, if only some places can be reached, to one before it.
     * Returns the new position. */
    int64_t (*seek)(struct rt_source *source, uint64_t offset);
    void (*free)(struct rt_source *source);
    /* Optional, before the first read but for a peek. What follows the archive is then left for the
     * next reader, and `read` returns -EAGAIN if it cannot go on without taking that. */
    void (*share)(struct rt_source *source, struct rt_end_finder *finder);
};

/* Either switch ends a wait with -ECANCELED. */
struct rt_source_stop {
    const struct rt_cancel *job;
    const struct rt_cancel *reader; /* the rest of the input is not wanted */
};

struct rt_source {
    const struct rt_source_ops *ops;
    /* What failed, such as "Cannot read". With -RT_ECHILD or -RT_EEXPLAINED it is the whole story,
     * and the errno is not shown. */
    struct rt_buf why;
    struct rt_source_stop stop;
    size_t read_size; /* the room that a read needs: a tape's block, or 1 */
    bool piped;       /* its writer expects it to be read to the end */
    bool checked;     /* its end holds a checksum or an exit status */
    bool device;      /* an earlier use may have left data behind the archive */
    bool rereadable;  /* opening it again gives the same bytes */
    bool insists;     /* set by the thread that reads, to overrule an -EAGAIN */
    /* Set to the record size once the end marker has been read. A pipe's silence then ends it. */
    _Atomic uint64_t may_end_at;
    /* If not 0, a decoder has ended at this stored offset, since what follows is not its format. */
    _Atomic uint64_t foreign_from;
    /* With RT_SOURCE_GAP from a read: so many bytes are missing, and the next read goes on. */
    uint64_t gap;
    _Atomic uint64_t *stored,
        *total; /* rt_source_read adds what it reads to each that is not NULL */

    struct rt_object object; /* open if it can be read by position */
    int direct_fd;           /* the object's file with O_DIRECT, or negative */

    struct rt_buf peeked; /* read, and not yet handed out from `peeked_at` on */
    size_t peeked_at;
};

#define RT_SOURCE_GAP (-ENOMEDIUM)

/* Offsets, lengths and addresses on direct_fd are multiples of this. */
#define RT_SOURCE_ALIGN ((size_t)4096)

struct rt_source_options {
    struct rt_location where; /* its descriptor is left open */
    const struct rt_object
        *object;        /* unless NULL, it is read instead; it must outlast the source */
    size_t record_size; /* for devices that keep write boundaries; 0 if not known */
    struct rt_source_stop stop;
    const struct rt_tape_position *on_tape; /* NULL or zeroed: a tape is read where it stands */
};

/* Opens a file, device, tape, pipe or remote name. On failure `why` may say what failed. */
int rt_source_open(struct rt_source **out, const struct rt_source_options *options,
                   struct rt_buf *why);
/* Opens direct_fd, if the file allows; `insist` is as for rt_direct_alignment. */
void rt_source_open_direct(struct rt_source *source, bool insist);

/* Before the first read: fills `peeked` with at least `len` bytes, unless the source is shorter. */
int rt_source_peek(struct rt_source *source, size_t len);
ssize_t rt_source_read(struct rt_source *source, char *data, size_t cap);
/* Only for a source that has `seek`. */
int64_t rt_source_seek(struct rt_source *source, uint64_t offset);
/* Accepts NULL. */
void rt_source_free(struct rt_source *source);

/* For those who write a source. */
/* The fields of a source that decodes `inner`. */
struct rt_source rt_source_wrapping(const struct rt_source_ops *ops, const struct rt_source *inner);
/* Sets `why`, and returns `error`. */
int rt_source_fail(struct rt_source *source, int error, const char *format, ...) RT_PRINTF(3, 4);
bool rt_source_stopped(const struct rt_source_stop *stop);
/* Waits for poll `events`, for ever if `timeout_ms` is -1. Returns 1, 0 if the time ran out, or a
 * negative errno. */
int rt_source_wait(const struct rt_source_stop *stop, int fd, short events, int timeout_ms);
/* A writer that is silent this long has paused, and what it sent is passed on. */
#define RT_PIPE_PAUSE_MS 2
/* Reads a pipe or socket until `cap` bytes have come, or some have and the writer pauses. */
ssize_t rt_source_read_pipe(const struct rt_source_stop *stop, int fd, char *data, size_t cap);
