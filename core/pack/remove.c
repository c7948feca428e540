#include "core/pack/remove.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/names/path.h"
#include "io/fs/filesystem.h"
#include "io/fs/spool.h"
#include "io/fs/writers.h"

#define BATCH_FILES 32
#define BATCHES_MAX 256

/* A spool record's value; the path follows it. */
struct candidate {
    struct rt_stamp stamp;
    struct rt_time ctime;     /* unknown if reading moved it */
    uint64_t hidden, trusted; /* as in its member */
    bool is_dir;
    bool is_base; /* it is what -C named, which may be a symlink to the directory */
    bool linked;  /* removing another of its names moves its ctime */
};

/* Why a file stays. */
enum reason { CHANGED = 1, BEING_WRITTEN, SHADOWED };

struct rt_remover {
    struct rt_job *job;
    const struct rt_pack_options *options;
    struct rt_spool *files, *dirs;
    struct rt_spool *names; /* as stored, each with its inode */
    struct rt_map spared;   /* from an inode to a reason, in one byte */
    struct rt_map written;  /* inodes that are open for writing */
    struct rt_time start;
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
    uint64_t dev; /* that of the last file, and whether it is local */
    bool knows_dev, local;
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
                                .dirs = rt_spool_new(RT_SPOOL_SORTED, beside),
                                .names = rt_spool_new(RT_SPOOL_SORTED, beside)};
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    self->start = rt_time_of(now);
    if (self->files && self->dirs && self->names)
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
    rt_spool_free(self->names);
    rt_map_free(&self->spared);
    rt_map_free(&self->written);
    rt_buf_free(&self->record);
    free(self);
}

static int check(struct rt_remover *self, int result)
{
    if (result < 0)
        rt_report_temporary(self->job, NULL, result, "Cannot keep the list of files to remove");
    return result;
}

static int keep_inode(struct rt_remover *self, const uint64_t inode[2], enum reason reason)
{
    char *value = rt_map_put(&self->spared, inode, 2 * sizeof *inode, 1);
    if (value)
        *value = (char)reason;
    return value ? 0 : -ENOMEM;
}

/* Directories of one name merge, so they all count as one inode. */
static int note_name(struct rt_remover *self, const struct rt_member *member)
{
    const char *name = member->entry.name + strspn(member->entry.name, "/");
    bool is_dir = member->entry.type == RT_DIR;
    const uint64_t inode[2] = {is_dir ? 0 : member->stamp.dev, is_dir ? 0 : member->stamp.ino};
    struct rt_buf *key = &self->record;
    rt_path_key(key, name, strlen(name));
    /* With the least byte for a slash, what is below a name sorts right behind it. */
    for (size_t i = 0; i < key->len; i++)
        key->data[i] = (char)(key->data[i] == '/' ? '\0' : key->data[i]);
    return key->failed ? -ENOMEM
                       : rt_spool_add(self->names, rt_buf_str(key), key->len, inode, sizeof inode);
}

void rt_remover_add(struct rt_remover *self, const struct rt_member *member)
{
    const uint64_t inode[2] = {member->stamp.dev, member->stamp.ino};
    /* A label has no file. */
    if (!member->nlink || check(self, note_name(self, member)) < 0)
        return;
    if (rt_member_damaged(member) || member->changed)
        check(self, keep_inode(self, inode, CHANGED));
    if (rt_map_get(&self->spared, inode, sizeof inode))
        return;
    struct candidate candidate;
    memset(&candidate, 0, sizeof candidate);
    candidate.stamp = member->stamp;
    candidate.hidden = (uint64_t)(member->path - member->full);
    candidate.trusted = member->trusted;
    candidate.is_dir = member->entry.type == RT_DIR;
    candidate.linked = member->nlink > 1 && !candidate.is_dir;
    self->any_linked |= candidate.linked;
    if (self->options->atime != RT_ATIME_REPLACE)
        candidate.ctime = member->ctime;
    size_t len = strlen(member->full);
    /* As in GNU tar, "-C DIR ." stands for DIR. */
    if (candidate.hidden > 1 && !strcmp(member->path, ".") && self->options->remove_files) {
        len = candidate.hidden - 1;
        const char *slash = memrchr(member->full, '/', len);
        candidate.trusted = slash ? (uint64_t)(slash + 1 - member->full) : 0;
        candidate.hidden = 0;
        candidate.is_base = true;
    }
    rt_buf_set(&self->record, &candidate, sizeof candidate);
    rt_buf_add(&self->record, member->full, len);
    /* Longest path first, so that a directory goes after those within it. */
    char key[8];
    rt_store_be(key, ~(uint64_t)len, sizeof key);
    check(self, self->record.failed
                    ? -ENOMEM
                    : rt_spool_add(candidate.is_dir ? self->dirs : self->files, key, sizeof key,
                                   self->record.data, self->record.len));
}

static bool same_time(struct rt_time then, struct timespec now)
{
    return !then.known || (then.sec == now.tv_sec && then.nsec == now.tv_nsec);
}

static bool is_unchanged(const struct candidate *candidate, const struct stat *st)
{
    if (st->st_dev != candidate->stamp.dev || st->st_ino != candidate->stamp.ino)
        return false;
    return candidate->is_dir ||
           ((!S_ISREG(st->st_mode) || (uint64_t)st->st_size == candidate->stamp.size) &&
            same_time(candidate->stamp.mtime, st->st_mtim) &&
            (candidate->linked || same_time(candidate->ctime, st->st_ctim)));
}

struct previous {
    struct rt_remover *remover;
    struct rt_buf name;
    uint64_t inode[2];
};

/* A restore gives only the last member of a name, and cannot give both a file and what is below its
 * name. */
static int check_name(void *context, const struct rt_record *record)
{
    struct previous *last = context;
    uint64_t inode[2];
    memcpy(inode, record->value, sizeof inode);
    size_t len = last->name.len;
    if (last->inode[1] && len <= record->key_len &&
        !memcmp(rt_buf_str(&last->name), record->key, len) && !record->key[len]) {
        if (memcmp(last->inode, inode, sizeof inode) != 0 &&
            keep_inode(last->remover, last->inode, SHADOWED) < 0)
            return -ENOMEM;
        if (len < record->key_len)
            return inode[1] ? keep_inode(last->remover, inode, SHADOWED) : 0;
    }
    memcpy(last->inode, inode, sizeof inode);
    rt_buf_set(&last->name, record->key, record->key_len);
    return last->name.failed ? -ENOMEM : 0;
}

/* The ctime of a file with several names is compared before any of them goes. */
static int check_linked(void *context, const struct rt_record *record)
{
    struct rt_remover *self = context;
    struct candidate candidate;
    memcpy(&candidate, record->value, sizeof candidate);
    const uint64_t inode[2] = {candidate.stamp.dev, candidate.stamp.ino};
    if (!candidate.linked || rt_job_stopped(self->job))
        return 0;
    const char *full = record->value + sizeof candidate;
    struct stat st;
    int result =
        rt_stat_fresh(AT_FDCWD, full, self->options->dereference ? 0 : AT_SYMLINK_NOFOLLOW, &st);
    if (result == -ENOENT || (result == 0 && (st.st_dev != inode[0] || st.st_ino != inode[1] ||
                                              same_time(candidate.ctime, st.st_ctim))))
        return 0;
    if (result < 0)
        rt_report(self->job, RT_LOST, full + candidate.hidden, result,
                  "Cannot stat, so taking it as changed");
    return keep_inode(self, inode, CHANGED);
}

/* Returns 0 if what `st` describes may go, or else a reason. */
static int reason_to_keep(const struct rt_remover *self, const struct candidate *candidate,
                          const struct stat *st)
{
    const uint64_t inode[2] = {st->st_dev, st->st_ino};
    const char *reason = rt_map_get(&self->spared, inode, sizeof inode);
    return !is_unchanged(candidate, st) ? CHANGED : reason ? *reason : 0;
}

/* Under -h. What it led to may have been removed already, under its own name. */
static int reason_to_keep_link(const struct rt_remover *self, const struct candidate *candidate,
                               int dir, const char *leaf, const struct stat *link)
{
    struct stat st;
    int result = rt_stat_fresh(dir, leaf, 0, &st);
    if (result == -ENOENT)
        return rt_time_compare(rt_time_of(link->st_ctim), self->start) > 0 ? CHANGED : 0;
    return result < 0 ? result : reason_to_keep(self, candidate, &st);
}

static bool is_local(struct batch *batch, int dir, uint64_t dev)
{
    if (!batch->knows_dev || batch->dev != dev)
        batch->local = rt_filesystem_of(dir).local;
    batch->knows_dev = true;
    batch->dev = dev;
    return batch->local;
}

/* The lease keeps writers out from before the last look until the name is gone. */
static int remove_file(struct batch *batch, const struct candidate *candidate, int dir,
                       const char *leaf)
{
    const struct rt_remover *self = batch->remover;
    const uint64_t inode[2] = {candidate->stamp.dev, candidate->stamp.ino};
    int lease = is_local(batch, dir, inode[0]) ? rt_lease_take(dir, leaf) : -ENOTSUP;
    struct stat st;
    int result = 0;
    if (lease >= 0)
        result = fstatat(dir, leaf, &st, AT_SYMLINK_NOFOLLOW) < 0 ? -errno
                 : rt_lease_broken(lease)                         ? BEING_WRITTEN
                                          : reason_to_keep(self, candidate, &st);
    else if (lease == -EAGAIN || rt_map_get(&self->written, inode, sizeof inode))
        result = BEING_WRITTEN;
    else if (lease == -EMFILE || lease == -ENFILE || lease == -ENOMEM)
        result = lease;
    if (result == 0 && unlinkat(dir, leaf, 0) < 0)
        result = -errno;
    rt_close(&lease);
    return result;
}

/* Returns 0, a reason, or a negative errno. `batch` is NULL for a directory. */
static int remove_in(const struct rt_remover *self, struct batch *batch,
                     const struct candidate *candidate, int dir, const char *leaf)
{
    struct stat st;
    int result = rt_stat_fresh(dir, leaf, AT_SYMLINK_NOFOLLOW, &st);
    if (result == 0 && candidate->is_base && S_ISLNK(st.st_mode))
        return 0;
    if (result == 0)
        result = S_ISLNK(st.st_mode) && self->options->dereference
                     ? reason_to_keep_link(self, candidate, dir, leaf, &st)
                     : reason_to_keep(self, candidate, &st);
    if (result)
        return result;
    if (batch && S_ISREG(st.st_mode))
        return remove_file(batch, candidate, dir, leaf);
    return unlinkat(dir, leaf, S_ISDIR(st.st_mode) ? AT_REMOVEDIR : 0) < 0 ? -errno : 0;
}

static void report(struct rt_job *job, const struct candidate *candidate, const char *path,
                   int result)
{
    if (result == CHANGED)
        rt_report(job, RT_CHANGED, path, 0, "file changed after we read it; not removed");
    else if (result == BEING_WRITTEN)
        rt_report(job, RT_CHANGED, path, 0, "a program has it open for writing; not removed");
    else if (result == SHADOWED)
        rt_report(job, RT_LOST, path, 0,
                  "another member takes its place in a restore; not removed");
    else if (result < 0 && result != -ENOENT)
        rt_report(job, RT_LOST, path, result, candidate->is_dir ? "Cannot rmdir" : "Cannot unlink");
}

/* The check and the removal go through this one descriptor, so they see the same directory.
 * -ENOTDIR: a symlink is on the way from the operand. */
static int open_parent(const struct candidate *candidate, const char *full)
{
    struct rt_at_path place;
    int result = rt_at_path_nofollow(&place, full, candidate->trusted);
    char *parent = result < 0 ? NULL : rt_parent_of(place.name);
    if (result == 0)
        result = parent ? rt_open_at(place.dir, parent, O_PATH | O_DIRECTORY, 0) : -ENOMEM;
    free(parent);
    rt_at_path_close(&place);
    return result;
}

/* Returns the record's length. */
static size_t remove_one(const struct rt_remover *self, struct batch *batch, const char *record)
{
    struct candidate candidate;
    memcpy(&candidate, record, sizeof candidate);
    const char *full = record + sizeof candidate, *leaf = rt_leaf_of(full);
    size_t len = sizeof candidate + strlen(full) + 1;
    if (rt_job_stopped(self->job) || !*leaf || !strcmp(leaf, ".") || !strcmp(leaf, ".."))
        return len;
    int dir = open_parent(&candidate, full);
    int result = dir < 0 ? dir : remove_in(self, batch, &candidate, dir, leaf);
    /* Under -h the link goes, and what lies behind it stays. */
    if (dir == -ENOTDIR)
        result = self->options->dereference ? 0 : CHANGED;
    /* A purge need not cover all that a directory holds. */
    if (!self->options->remove_files && (result == -ENOTEMPTY || result == -EEXIST))
        result = 0;
    report(self->job, &candidate, full + candidate.hidden, result);
    rt_close(&dir);
    return len;
}

static void run_batch(struct rt_task *task)
{
    struct batch *batch = RT_OWNER(task, struct batch, task);
    for (size_t at = 0; at < batch->records.len && !batch->records.failed;)
        at += remove_one(batch->remover, batch, batch->records.data + at);
    rt_mailbox_send(&batch->remover->job->mailbox, task);
}

static void batch_done(struct rt_task *task)
{
    struct batch *batch = RT_OWNER(task, struct batch, task);
    batch->remover->running--;
    rt_buf_free(&batch->records);
    free(batch);
}

static void post_removals(struct rt_remover *self, unsigned may_run)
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
        post_removals(self, (unsigned)rt_min(BATCHES_MAX, self->job->fd_budget / 4));
    return 0;
}

static int remove_dir(void *context, const struct rt_record *record)
{
    remove_one(context, NULL, record->value);
    return 0;
}

void rt_remover_run(struct rt_remover *self)
{
    struct previous last = {.remover = self};
    int result = rt_spool_each(self->names, check_name, &last);
    rt_buf_free(&last.name);
    if (result == 0 && self->any_linked)
        result = rt_spool_each(self->files, check_linked, self);
    if (result == 0)
        result = rt_writers_list(&self->written);
    if (check(self, result) < 0)
        return;
    result = check(self, rt_spool_each(self->files, queue_file, self));
    post_removals(self, 0);
    if (result == 0)
        check(self, rt_spool_each(self->dirs, remove_dir, self));
}
