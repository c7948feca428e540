/* Entering files in a job's register, and asking it for leave to pack or remove one. These report
 * what they refuse. A claim returns 0, or a negative errno that is fatal. */
#pragma once

#include "core/job/archive_options.h"
#include "core/job/job.h"
#include "io/store/target.h"

/* Before the file is opened. `path` may be NULL. */
int rt_claim(struct rt_job *job, enum rt_role role, enum rt_use use, const char *path);
/* For a file that the job was given open; `name` is for messages. */
int rt_claim_fd(struct rt_job *job, enum rt_role role, enum rt_use use, int fd, const char *name);
/* Once an output is open. `target` may be NULL. */
int rt_claim_target(struct rt_job *job, enum rt_role role, const struct rt_target *target);
/* Checks and announces the backup that the commit of `target`, which may be NULL, will make. Unlike
 * the others, it leaves its failure in `why`. */
int rt_claim_backup(struct rt_job *job, const struct rt_target *target, struct rt_buf *why);
/* The archive or all of its named volumes, the volume number, and the index. */
int rt_claim_archive(struct rt_job *job, const struct rt_archive_options *archive, enum rt_use use);

/* Whether a member may take the place of what has the name `leaf` in `dir`. If not, the member
 * `name` is reported as lost. */
bool rt_may_replace(struct rt_job *job, int dir, const char *leaf, const char *name);
/* Warns that `path` stays, as it is one of the job's files. */
void rt_report_kept(struct rt_job *job, const char *path, const struct rt_file_use *use);
/* Warns that it is left out of the archive. */
void rt_report_left_out(struct rt_job *job, const char *path, enum rt_role role);
/* Fails the job for having one of its reports as an input, and spares the file. Returns -EINVAL. */
int rt_refuse_report(struct rt_job *job, const char *path, enum rt_role role);
