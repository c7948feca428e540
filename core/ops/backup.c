#include "core/ops/backup.h"

#include <errno.h>
#include <string.h>

#include "core/incremental/changes.h"
#include "core/incremental/renames.h"
#include "core/incremental/snapshot_file.h"
#include "core/pack/create.h"

struct backup {
    struct rt_feed_maker maker;
    struct rt_history history;
    struct rt_survey survey;
    struct rt_snapshot_file file;
    struct rt_dump_clock clock;
    struct rt_buf renames;
    struct rt_map damaged; /* the inodes of padded files, which their other names share */
    bool renames_written;
};

static struct rt_feed *make(struct rt_feed_maker *maker, struct rt_job *job,
                            const struct rt_pack_options *options, enum rt_probe_mode mode)
{
    struct backup *self = RT_OWNER(maker, struct backup, maker);
    self->survey.options = options;
    int result = rt_dump_clock_start(&self->clock);
    if (result < 0)
        rt_report(job, RT_FATAL, NULL, result, "Cannot read the clock");
    if (result < 0 || rt_survey_run(&self->survey, maker->operands, self->file.path) < 0)
        return NULL;
    uint64_t stamp = (uint64_t)self->clock.start.sec * RT_SECOND + self->clock.start.nsec;
    if (rt_job_stopped(job) || rt_renames_plan(&self->survey, stamp, &self->renames) < 0)
        return NULL;
    if (maker->wants_estimate)
        maker->estimate = rt_changes_estimate(&self->survey);
    return rt_changes_new(&self->survey, &self->renames, mode);
}

static bool is_whole(struct backup *self, const struct rt_member *member)
{
    const uint64_t id[] = {member->stamp.dev, member->stamp.ino};
    if (member->entry.type == RT_HARDLINK)
        return !rt_map_get(&self->damaged, id, sizeof id);
    bool whole = !rt_member_damaged(member) && !member->changed;
    if (!whole && !rt_map_put(&self->damaged, id, sizeof id, 0))
        rt_job_no_memory(self->survey.job);
    return whole;
}

static void acknowledged(void *maker, const struct rt_member *member)
{
    struct backup *self = RT_OWNER(maker, struct backup, maker);
    const struct rt_surveyed *carrier = self->survey.carrier;
    if (rt_survey_observe(&self->survey, member) < 0)
        rt_job_no_memory(self->survey.job);
    if (member->entry.type == RT_DIR) {
        self->renames_written |= carrier && rt_entry_attr(&member->entry, RT_ATTR_DUMPDIR) &&
                                 !strcmp(member->path, carrier->name);
    } else if (is_whole(self, member)) {
        char *letter = rt_survey_letter(&self->survey, member->path);
        if (letter && *letter == RT_TO_DUMP)
            *letter = RT_DUMPED;
    }
}

/* The new dump lacks what the last one holds, so replacing that would break the chain. */
static int keep_last_dump(struct backup *self, struct rt_archive_options *archive)
{
    struct rt_job *job = self->survey.job;
    if (archive->backups.suffix || !rt_snapshot_file_builds_on(&self->file, archive))
        return 0;
    struct rt_location where = rt_archive_location(archive);
    if (!rt_local_path(&where))
        return rt_fail(job, archive->path,
                       "This dump builds on the one that it would replace; give it a new name");
    rt_report(job, RT_WARN, archive->path, 0,
              "This dump builds on the one that it replaces, so that is kept as a numbered backup");
    archive->backups = (struct rt_backup_naming){RT_BACKUP_NUMBERED, "~"};
    return 0;
}

static void record(struct backup *self, const struct rt_archive_options *archive)
{
    const struct rt_surveyed *dirs = self->survey.first;
    if (self->renames.len && !self->renames_written) {
        rt_report(self->survey.job, RT_LOST, self->survey.carrier->name, 0,
                  "The renames were left out with it, so the next dump will be a full one");
        dirs = NULL;
    }
    struct rt_time start = rt_dump_clock_result(&self->clock);
    if (rt_snapshot_file_replace(&self->file, &self->survey, dirs, start) == 0)
        rt_snapshot_file_tie(&self->file, archive);
}

int rt_backup(struct rt_job *job, const struct rt_archive_options *archive,
              const struct rt_pack_options *options, const struct rt_backup_options *backup,
              struct rt_operands *operands)
{
    struct backup self = {
        .maker = {.operands = operands, .make = make, .acknowledged = acknowledged},
        .survey = {.job = job, .history = &self.history, .check_device = !backup->ignore_device},
    };
    struct rt_pack_options dumping = *options;
    dumping.format.incremental = true;
    int result = backup->snapshot
                     ? rt_snapshot_file_open(&self.file, job, backup->snapshot, archive,
                                             backup->from_scratch ? NULL : &self.history)
                     : 0;
    if (self.file.path)
        self.survey.clock = &self.clock;
    struct rt_archive_options output = *archive;
    if (result == 0)
        result = keep_last_dump(&self, &output);
    if (result == 0 && (result = rt_create_from(job, &output, &dumping, &self.maker)) == 0)
        record(&self, archive);
    rt_survey_free(&self.survey);
    rt_dump_clock_free(&self.clock);
    rt_history_free(&self.history);
    rt_snapshot_file_free(&self.file);
    rt_buf_free(&self.renames);
    rt_map_free(&self.damaged);
    return result;
}
