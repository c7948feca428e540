#include "core/pack/remove.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "io/base/fd.h"
#include "io/base/map.h"
#include "io/spool.h"

#define BATCH_FILES 32
#define BATCHES_MAX 256

/* A spool record's value; the path follows it. */
struct doomed {
    struct rt_stamp stamp;
    struct rt_time ctime; /* unknown if reading moved it */
    uint64_t hidden;
    bool is_dir;
    bool linked; /* removing another of its names moves its ctime */
};

struct rt_remover {
    struct rt_job *job;
    const struct rt_pack_options *options;
    struct rt_spool *files, *dirs;
    struct rt_map spared; /* inodes whose data is not whole or current in the archive */
    bool any_linked;
    struct rt_buf record;
    struct batch *open;
    unsigned running;
};

struct batch {
    struct rt_task task;
    struct rt_remover *remover;
    struct rt_buf records;
    unsigned count;
};

struct rt_remover *rt_remover_new(struct rt_job *job, const struct rt_pack_options *options,
                                  const char *beside)
{
    struct rt_remover *self = malloc(sizeof *self);
    if (!self)
        return NULL;
    *self = (struct rt_remover){.job = job,
                                .options = options,
                                .files = rt_spool_new(RT_SPOOL_AS_ADDED, beside),
                                .dirs = rt_spool_new(RT_SPOOL_SORTED, beside)};
    if (self->files && self->dirs)
        return self;
    rt_remover_free(self);
    return NULL;
}

void rt_remover_free(struct rt_remover *self)
{
    if (!self)
        return;
    rt_spool_free(self->files);
    rt_spool_free(self->dirs);
    rt_map_free(&self->spared);
    rt_buf_free(&self->record);
    free(self);
}

static int check(struct rt_remover *self, int result)
{
    if (result < 0)
        rt_report(self->job, RT_FATAL, NULL, result, "Cannot keep the list of files to remove");
    return result;
}

void rt_remover_add(struct rt_remover *self, const struct rt_member *member)
{
    const uint64_t inode[2] = {member->stamp.dev, member->stamp.ino};
    if (rt_member_damaged(member) || member->changed) {
        check(self, rt_map_put(&self->spared, inode, sizeof inode, 1) ? 0 : -ENOMEM);
        return;
    }
    /* A label has no file. */
    if (!member->nlink || rt_map_get(&self->spared, inode, sizeof inode))
        return;
    struct doomed doomed;
    memset(&doomed, 0, sizeof doomed);
    doomed.stamp = member->stamp;
    doomed.hidden = (uint64_t)(member->path - member->full);
    doomed.is_dir = member->entry.type == RT_DIR;
    doomed.linked = member->nlink > 1 && !doomed.is_dir;
    self->any_linked |= doomed.linked;
    if (self->options->atime != RT_ATIME_REPLACE)
        doomed.ctime = member->ctime;
    size_t len = strlen(member->full);
    rt_buf_set_len(&self->record, 0);
    rt_buf_add(&self->record, &doomed, sizeof doomed);
    rt_buf_add(&self->record, member->full, len);
    /* Longest path first, so that a directory goes after those within it. */
    char key[8];
    rt_store_be(key, ~(uint64_t)len, sizeof key);
    check(self, self->record.failed
                    ? -ENOMEM
                    : rt_spool_add(doomed.is_dir ? self->dirs : self->files, key, sizeof key,
                                   self->record.data, self->record.len));
}

static bool same_time(struct rt_time then, struct timespec now)
{
    return !then.known || (then.sec == now.tv_sec && then.nsec == now.tv_nsec);
}

static bool unchanged(const struct doomed *doomed, const struct stat *st)
{
    if (st->st_dev != doomed->stamp.dev || st->st_ino != doomed->stamp.ino)
        return false;
    return doomed->is_dir ||
           ((!S_ISREG(st->st_mode) || (uint64_t)st->st_size == doomed->stamp.size) &&
            same_time(doomed->stamp.mtime, st->st_mtim) &&
            (doomed->linked || same_time(doomed->ctime, st->st_ctim)));
}

/* The ctime of a file with several names is compared before any of them goes. */
static int vet_linked(void *context, const struct rt_record *record)
{
    struct rt_remover *self = context;
    struct doomed doomed;
    memcpy(&doomed, record->value, sizeof doomed);
    const uint64_t inode[2] = {doomed.stamp.dev, doomed.stamp.ino};
    if (!doomed.linked || rt_job_stopped(self->job))
        return 0;
    const char *full = record->value + sizeof doomed;
    struct stat st;
    int result = rt_stat_path(full, &st, self->options->dereference);
    if (result == -ENOENT || (result == 0 && (st.st_dev != inode[0] || st.st_ino != inode[1] ||
                                              same_time(doomed.ctime, st.st_ctim))))
        return 0;
    if (result < 0)
        rt_report(self->job, RT_LOST, full + doomed.hidden, result,
                  "Cannot stat, so taking it as changed");
    return rt_map_put(&self->spared, inode, sizeof inode, 1) ? 0 : -ENOMEM;
}

/* Returns 0, 1 if the entry has changed, or a negative errno. */
static int remove_in(const struct rt_remover *self, const struct doomed *doomed, int dir,
                     const char *leaf)
{
    struct stat st;
    if (fstatat(dir, leaf, &st, AT_SYMLINK_NOFOLLOW) < 0)
        return -errno;
    bool is_dir = S_ISDIR(st.st_mode);
    if (S_ISLNK(st.st_mode) && self->options->dereference && fstatat(dir, leaf, &st, 0) < 0)
        return -errno;
    const uint64_t inode[2] = {st.st_dev, st.st_ino};
    if (!unchanged(doomed, &st) || rt_map_get(&self->spared, inode, sizeof inode))
        return 1;
    return unlinkat(dir, leaf, is_dir ? AT_REMOVEDIR : 0) < 0 ? -errno : 0;
}

/* Returns the record's length. */
static size_t remove_one(const struct rt_remover *self, const char *record)
{
    struct doomed doomed;
    memcpy(&doomed, record, sizeof doomed);
    const char *full = record + sizeof doomed;
    const char *leaf = rt_leaf_of(full), *path = full + doomed.hidden;
    size_t len = sizeof doomed + strlen(full) + 1;
    if (rt_job_stopped(self->job) || !*leaf || !strcmp(leaf, ".") || !strcmp(leaf, ".."))
        return len;
    /* The check and the removal go through one descriptor, so they see the same directory. */
    char *parent = rt_parent_of(full);
    int dir = parent ? rt_open_at(AT_FDCWD, parent, O_PATH | O_DIRECTORY, 0) : -ENOMEM;
    int result = dir < 0 ? dir : remove_in(self, &doomed, dir, leaf);
    if (result > 0)
        rt_report(self->job, RT_CHANGED, path, 0, "file changed after we read it; not removed");
    else if (result < 0 && result != -ENOENT)
        rt_report(self->job, RT_LOST, path, result,
                  doomed.is_dir ? "Cannot rmdir" : "Cannot unlink");
    rt_close(&dir);
    free(parent);
    return len;
}

static void run_batch(struct rt_task *task, struct rt_worker *unused)
{
    (void)unused;
    struct batch *batch = RT_OWNER(task, struct batch, task);
    for (size_t at = 0; at < batch->records.len && !batch->records.failed;)
        at += remove_one(batch->remover, batch->records.data + at);
    rt_mailbox_send(&batch->remover->job->mailbox, task);
}

static void batch_done(struct rt_task *task)
{
    struct batch *batch = RT_OWNER(task, struct batch, task);
    batch->remover->running--;
    rt_buf_free(&batch->records);
    free(batch);
}

static void launch(struct rt_remover *self, unsigned may_run)
{
    if (self->open) {
        self->running++;
        rt_post_blocking(self->job->runtime, &self->open->task);
        self->open = NULL;
    }
    while (self->running > may_run)
        rt_job_wait(self->job, RT_STAGE_SYNC);
}

static int queue_file(void *context, const struct rt_record *record)
{
    struct rt_remover *self = context;
    if (!self->open && !(self->open = calloc(1, sizeof *self->open)))
        return -ENOMEM;
    struct batch *batch = self->open;
    batch->task = (struct rt_task){.run = run_batch, .done = batch_done};
    batch->remover = self;
    rt_buf_add(&batch->records, record->value, record->value_len + 1);
    if (batch->records.failed)
        return -ENOMEM;
    if (++batch->count == BATCH_FILES)
        launch(self, (unsigned)rt_min(BATCHES_MAX, self->job->fd_budget / 4));
    return 0;
}

static int remove_dir(void *context, const struct rt_record *record)
{
    remove_one(context, record->value);
    return 0;
}

void rt_remover_run(struct rt_remover *self)
{
    if (self->any_linked && check(self, rt_spool_each(self->files, vet_linked, self)) < 0)
        return;
    int result = check(self, rt_spool_each(self->files, queue_file, self));
    launch(self, 0);
    if (result == 0)
        check(self, rt_spool_each(self->dirs, remove_dir, self));
}
