/* The one place that compares an archive's bytes with its index, a span at a time, and says what a
 * mismatch means. */
#pragma once

#include "core/archive/archive.h"

enum rt_span_verdict {
    RT_SPAN_SOUND,
    /* In these two the members' bytes are sound, but what follows the last one has changed. */
    RT_SPAN_APPENDED,
    RT_SPAN_BAD_TAIL,

    RT_SPAN_CUT,   /* the archive ends among the span's members, so it cannot be checked */
    RT_SPAN_STALE, /* the archive was rewritten */
    RT_SPAN_DAMAGED,
};

/* Set `archive`, which must have an index, and zero the rest. It serves one thread at a time. */
struct rt_verifier {
    const struct rt_archive *archive;
    struct rt_index_cursor *sums;
    bool tail_excused; /* an append, finished or not, explains all that follows the members */

    struct rt_buf span; /* for reading by position */
    int read_error;     /* why the last span that was loaded counts as damaged, or 0 */
};

void rt_verifier_free(struct rt_verifier *verifier);

/* These return an rt_span_verdict, or a negative errno if memory fails or the checksums cannot be
 * read. */

/* `data` is the plain stream from `offset`, where a span of the index starts, and `sum` is its
 * checksum. It is shorter than RT_SUM_SPAN only where the stream ends. */
int rt_verify_span(struct rt_verifier *verifier, const char *data, size_t len, uint64_t offset,
                   uint64_t sum);
/* Reads and verifies the span of a plain file that has the byte at `offset`. */
int rt_verifier_load(struct rt_verifier *verifier, uint64_t offset);
/* Verifies a plain file's spans from `kept` on, which will get new checksums. Those before it keep
 * theirs, so they are read only if the index is not trusted. The verdict
 * is SOUND, APPENDED, STALE, or DAMAGED in the span at *at, with *read_error if that span could not
 * be read. */
int rt_verify_before_change(const struct rt_archive *archive, struct rt_job *job, uint64_t kept,
                            uint64_t *at, int *read_error);

/* Where the padding of the last member in the archive's index ends. Returns 0 or as above. */
int rt_archive_members_end(const struct rt_archive *archive, uint64_t *end);
