/* The journal of --resume -x, which is kept in the destination. Now and then the restore makes what
 * it has done durable and records a checkpoint. A later run takes over each stretch between two
 * checkpoints whose files are still in place. docs/internals/layouts.md gives the bytes. */
#pragma once

#include "core/archive/cursor.h"
#include "core/restore/consumer.h"
#include "core/unpack/select.h"

struct rt_progress;

/* All of it is borrowed. */
struct rt_progress_setup {
    struct rt_job *job;
    const struct rt_unpack_options *options;
    struct rt_selection *selection;
    struct rt_consumer *restorer;
    const struct rt_archive *archive; /* a single one, or a whole set */
    const char *scope;                /* any text that tells which part of a set is read; or NULL */
    /* For a set: returns 1 if its members can be restored in any order. May be NULL. */
    int (*independent)(const struct rt_index *index);
};

/* Opens the journal and takes over from it. *out is NULL if the archive is no file, since a later
 * run could not tell that it has the same one. A failure is fatal. The other functions accept NULL.
 */
int rt_progress_open(struct rt_progress **out, const struct rt_progress_setup *setup);
/* Once the restorer has finished. The journal stays unless the restore is `complete`. */
void rt_progress_close(struct rt_progress *progress, bool complete);

/* `position` is a shard's in its set, or 0 for a single archive. */
bool rt_progress_is_finished(const struct rt_progress *progress, size_t position);

/* The members before `offset` are finished. */
struct rt_resume_point {
    uint64_t offset;
    bool may_jump; /* no global pax record before it bears on what follows */
};

/* These three go round the reading of one archive. */
struct rt_resume_point rt_progress_begin(struct rt_progress *progress, size_t position);
/* Before each member. A checkpoint is made only if nothing before it is still `pending`. */
void rt_progress_step(struct rt_progress *progress, const struct rt_found *found,
                      const struct rt_reader *reader, bool pending);
void rt_progress_end(struct rt_progress *progress, struct rt_verdict verdict);
