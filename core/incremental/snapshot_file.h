/* A snapshot on disk. It is locked from the start of a dump, and untouched until its end. */
#pragma once

#include "core/archive/side_file.h"
#include "core/incremental/survey.h"

/* Zero-initialize it. */
struct rt_snapshot_file {
    const char *path; /* NULL if there is nothing to replace, as with /dev/null */
    struct rt_side_file out;
    struct rt_buf content; /* the history points into it */
};

/* These return 0 or a reported error. With a NULL `history`, the file is not read. */
int rt_snapshot_file_open(struct rt_snapshot_file *file, struct rt_job *job, const char *path,
                          const struct rt_archive_options *archive, struct rt_history *history);
/* `dirs` is the survey's first, or NULL to record none. */
int rt_snapshot_file_replace(struct rt_snapshot_file *file, const struct rt_survey *survey,
                             const struct rt_surveyed *dirs, struct rt_time time);
/* Records, where the filesystem lets it, that the snapshot was made with this finished archive. */
void rt_snapshot_file_tie(const struct rt_snapshot_file *file,
                          const struct rt_archive_options *archive);
/* Whether a snapshot was read, and is tied to what is now under the archive's name. */
bool rt_snapshot_file_builds_on(const struct rt_snapshot_file *file,
                                const struct rt_archive_options *archive);
void rt_snapshot_file_free(struct rt_snapshot_file *file);
