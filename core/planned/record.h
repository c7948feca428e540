/* The records of a journal, which ranks also send to each other. No I/O, and no input is trusted.
 * docs/internals/layouts.md gives the bytes. */
#pragma once

#include "core/job/envelope.h"
#include "core/scan/member.h"
#include "io/base/wire.h"
#include "io/codec/codec.h"
#include "io/store/sink.h"

#define RT_JOURNAL_MAGIC "RTJOURNAL\n"
#define RT_JOURNAL_VERSION 2

/* A record's first number. */
enum rt_record_kind {
    RT_RECORD_PARAMS = 1,
    RT_RECORD_STATE,
    RT_RECORD_RESULT,
    RT_RECORD_MEMBERS,
    RT_RECORD_TICKET
};

/* What results depend on, besides the members' headers and data. */
struct rt_journal_params {
    uint64_t unit_size;
    uint64_t frame_size;    /* 0 without compression */
    enum rt_codec_id codec; /* one with frames; it means nothing without compression */
    uint64_t level, library_version;
    uint64_t sums;   /* 0 or 1 */
    uint64_t digest; /* its kind plus one, or 0 */
    uint64_t record_size, preamble_sum;
    uint64_t generation; /* that the job adds to a set that exists, or 0 */
};

/* What a result holds for each frame: four bytes each of stored size, plain size and, if the codec
 * has a trailer, checksum. */
static inline size_t rt_frame_record_size(const struct rt_journal_params *params)
{
    return params->codec == RT_CODEC_ZSTD ? 8 : 12;
}

/* The state of one archive. The last such record counts. */
struct rt_archive_state {
    uint64_t archive;
    struct rt_file_mark mark;
    /* Once it is sent: where the records of its members start in the journal; else 0. */
    uint64_t members_at;
    uint64_t members;
    uint64_t stream_size; /* set with the mark's size */
    /* Of an upload, and otherwise 0: where the record of its ticket is, and how many of its bytes
     * are known to be those that the results describe. */
    uint64_t ticket_at, uploaded;
};

/* What packing one unit gave. */
struct rt_result {
    uint64_t archive, from, to, stored_from, stored_to;
    uint64_t fingerprint;      /* of the members that have a byte in it */
    bool troubled;             /* one of them changed, or could not be read */
    struct rt_cursor head;     /* its share of the archive's first block */
    struct rt_cursor sums;     /* eight bytes each */
    struct rt_cursor frames;   /* see rt_frame_record_size */
    struct rt_cursor outcomes; /* in order, for the members that have one */
    /* A string of checksums for each span. Records from before index version 2 end without it. */
    struct rt_cursor stretches;
};

struct rt_outcome {
    uint64_t offset; /* the member's */
    bool damaged, changed;
    size_t digest_len; /* 0 unless the member ends in this unit */
    const char *digest;
};

/* Storing a record starts with its kind; loading starts after it, and returns 0 or -RT_EMALFORMED.
 * What is loaded points into the cursor's memory. */
void rt_journal_params_store(struct rt_buf *out, const struct rt_journal_params *params);
int rt_journal_params_load(struct rt_journal_params *params, struct rt_cursor *in);
void rt_archive_state_store(struct rt_buf *out, const struct rt_archive_state *state);
int rt_archive_state_load(struct rt_archive_state *state, struct rt_cursor *in);
void rt_result_store(struct rt_buf *out, const struct rt_result *result);
int rt_result_load(struct rt_result *result, struct rt_cursor *in);
void rt_outcome_store(struct rt_buf *out, const struct rt_outcome *outcome);
int rt_outcome_load(struct rt_outcome *outcome, struct rt_cursor *in);
/* A member of an archive that was sent: enough to describe it, and to tell whether its file has
 * changed, but not to read it again. Loading makes a new member, and may give -ENOMEM. */
void rt_sent_member_store(struct rt_buf *out, const struct rt_member *member);
int rt_sent_member_load(struct rt_member **out, struct rt_cursor *in, struct rt_buf *scratch);
