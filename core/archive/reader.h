/* An archive as a sequence of members, whatever its dialect, compression or source.
 *
 * One thread, the job's, uses a reader. It reads ahead into a bounded stock of buffers and lends
 * them out as slices, so file data is written from where it was read. When the stock is empty it
 * waits in rt_job_wait: the borrower's `done` callbacks run inside the reader's calls, and must
 * not call back into it except to release slices. */
#pragma once

#include "core/index/index.h"
#include "core/job/archive_options.h"
#include "core/job/job.h"

struct rt_reader;
struct rt_frame_map;
struct rt_chunk;
struct rt_sum_hook;
struct rt_pax_options;

struct rt_reader_options {
    bool ignore_zeros;
    bool headers_only; /* little data will be asked for: seek instead of reading ahead */
    /* No data will be asked for. Each member then comes only once its data has passed, together
     * with the AIX ACL that follows it. */
    bool trailing_acls;
    const struct rt_pax_options *pax;

    /* A member's data goes on after damage, without the bytes that are lost: see
     * rt_reader_is_whole. */
    bool salvage;
    bool doubts_all; /* with that: some bytes are known to be wrong, but not which */
    bool lenient;    /* damage draws only warnings, since the caller will decide what it means */

    const struct rt_object *object; /* the archive, if it is open already; or NULL */
    bool is_shard;                  /* so a report on a member names the archive too */
    bool to_end;                    /* read what follows the end marker, too */
    bool leaves_early;              /* a pipe's writer may be cut short, as under --occurrence */
    bool shares_input;              /* its descriptor is left just past the archive, if possible */
    bool strict;                    /* a seek table that does not match its frames is an error */
    const struct rt_frame_map *frame_map;     /* as in rt_stream_options */
    struct rt_frame_listener *frame_listener; /* the same */
    struct rt_sum_hook *sum_hook;
    _Atomic uint64_t *total; /* unless NULL, counts the stored bytes that are read in order */
    uint64_t stream_base;    /* added to the offsets that the job is told */
    bool uncounted;          /* it is told none */
};

struct rt_found {
    struct rt_entry entry;
    uint64_t offset, data_offset; /* of its first header and its data, in the plain stream */
    const char *format;           /* a literal: "v7", "ustar", "star", "gnu" or "posix" */
    int64_t shift;                /* as in rt_listed */
    /* Only an index tells these. */
    bool lost;    /* its header cannot be read */
    bool damaged; /* it was packed with padding for some of its data */
};

/* Part of a member's data. It never crosses a hole. */
struct rt_slice {
    const char *data;
    size_t len;
    uint64_t file_offset;
    struct rt_chunk *chunk;
};

/* What a reader has reported. */
struct rt_reader_damage {
    uint64_t reports;
    uint64_t members; /* those whose data was damaged or cut off */
};

/* Joins a report on a member to the name of its shard. */
#define RT_IN_SHARD ", in "

/* Every failure below has been reported to the job, with the member and the offset. */
int rt_reader_open(struct rt_reader **out, struct rt_job *job,
                   const struct rt_archive_options *archive,
                   const struct rt_reader_options *options);
/* Skips what is left of the current member. Returns 1 with a member that lasts until the next
 * call, 0 at the end, or a negative errno if nothing more can be read. */
int rt_reader_next(struct rt_reader *reader, const struct rt_found **out);
/* Returns 1 with the next slice of the current member, 0 after the last, or a negative errno if its
 * data is cut off or damaged. rt_reader_next then tells whether anything follows. */
int rt_reader_data(struct rt_reader *reader, struct rt_slice *slice);
/* Where a member's stored data lies, as it is, in a local file. */
struct rt_data_place {
    const struct rt_object *archive; /* lasts as long as the reader */
    uint64_t offset;                 /* in its descriptor */
    bool checked; /* there are checksums, so no byte may be used until the reader has lent it out */
};

/* Before any of the current member's data is read. Returns whether it has such a place. */
bool rt_reader_locate(const struct rt_reader *reader, struct rt_data_place *place);
/* Passes over `len` bytes of stored data, which the caller has taken from that place. */
void rt_reader_skip(struct rt_reader *reader, uint64_t len);
/* For a reader that salvages. */
/* After the current member's last slice: whether it was all there, and nothing speaks against it.
 */
bool rt_reader_is_whole(const struct rt_reader *reader);
/* Makes a member whose header is lost the current one. What it points to is borrowed. */
void rt_reader_enter(struct rt_reader *reader, const struct rt_indexed *member);
/* Without an index, before a member's data: looks for signs that bytes were dropped or inserted. */
void rt_reader_check_end(struct rt_reader *reader);
/* Without an index, once it has ended: returns whether it can search on for further members. */
bool rt_reader_search_on(struct rt_reader *reader);

/* On the job's thread, and before the reader is closed. */
void rt_slice_release(struct rt_slice *slice);
/* Whether the same archive can be opened again and read from its start. */
bool rt_reader_rereadable(const struct rt_reader *reader);
/* Where the current member's padding ends; after the last member, where the end marker begins. */
uint64_t rt_reader_member_end(const struct rt_reader *reader);
/* For -R: lists the blocks of zeros that rt_reader_next has just passed, and the input's end. */
void rt_reader_show_gap(struct rt_reader *reader);
/* The current member as an index holds it. */
struct rt_indexed rt_reader_indexed(const struct rt_reader *reader);
/* Where a jump can take reading on from: 0 if it has not ended, UINT64_MAX if from nowhere. */
uint64_t rt_reader_damage_end(const struct rt_reader *reader);
/* How often damage has been reported so far. */
uint64_t rt_reader_damage_reports(const struct rt_reader *reader);
/* Whether reading has stopped where a volume is missing. rt_reader_search_on goes past that. */
bool rt_reader_at_gap(const struct rt_reader *reader);
/* As rt_pax_state_global_fields. */
unsigned rt_reader_global_fields(const struct rt_reader *reader);
/* Whether an AIX ACL has gone by. */
bool rt_reader_saw_aix_acl(const struct rt_reader *reader);
/* Makes the member whose first header is at `offset` the next one. That is at or after the end of
 * the current member. Global pax records in between are missed. */
void rt_reader_jump(struct rt_reader *reader, uint64_t offset);
/* Reads the whole stream for the sake of the checksum hook, and decodes nothing. */
void rt_reader_drain(struct rt_reader *reader);
/* Unless the job has stopped, this reads a pipe until it ends or falls silent, waits for a
 * decompressor and, after the last member, reports an archive that is cut off or goes on behind
 * zeros. So the verdict on an archive is known only afterwards. Accepts NULL. */
struct rt_reader_damage rt_reader_close(struct rt_reader *reader);
