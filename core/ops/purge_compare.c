#include "core/ops/purge_compare.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "core/job/claim.h"
#include "core/pack/remove.h"
#include "io/base/fd.h"
#include "io/fs/filesystem.h"

#define WINDOW_MAX 64
#define FDS_PER_TASK 4
#define READ_SIZE (32 * RT_KIB)
/* The step of the times on a filesystem that keeps no fractions. */
#define COARSEST_SECONDS 2

enum outcome { EQUAL, GONE, DOUBTED, OWN, TYPE_DIFFERS, CONTENT_DIFFERS, BEHIND_SYMLINK };

struct comparison {
    struct rt_task task;
    struct rt_originals *owner;
    struct rt_member *file; /* its entry and its digest are the member's */
    const char *doubt;
    struct rt_digest *digest;
    struct rt_file_use use;
    int outcome; /* or a negative errno */
    bool running;
};

struct rt_originals {
    struct rt_job *job;
    enum rt_digest_kind kind;
    struct rt_pack_options options;
    struct rt_remover *remover;
    uint64_t started, taken, equal;
    size_t window;
    bool found_any;
    struct comparison comparisons[WINDOW_MAX];
};

bool rt_original_exists(const struct rt_member *file)
{
    struct stat st;
    int result = rt_stat_fresh(AT_FDCWD, file->full, AT_SYMLINK_NOFOLLOW, &st);
    return result != -ENOENT && result != -ENOTDIR;
}

/* A write in the same tick as the last one would not move the ctime. So the content is read only
 * once that tick is over. */
static void await_next_tick(struct rt_job *job, struct timespec ctime)
{
    struct rt_time last = rt_time_of(ctime);
    last.sec += last.nsec ? 0 : COARSEST_SECONDS;
    for (struct timespec now; clock_gettime(CLOCK_REALTIME_COARSE, &now) == 0 &&
                              rt_time_compare(rt_time_of(now), last) <= 0 &&
                              ctime.tv_sec <= now.tv_sec + 1 && !rt_job_stopped(job);)
        rt_job_doze(job, RT_STAGE_SYNC, 1);
}

static int compare_content(struct comparison *self, int fd)
{
    struct rt_job *job = self->owner->job;
    char block[READ_SIZE];
    unsigned char digest[RT_DIGEST_MAX];
    ssize_t got = 0;
    while (!rt_job_stopped(job) && (got = rt_read_full(fd, block, sizeof block)) > 0)
        rt_digest_add(self->digest, block, (size_t)got);
    if (!rt_digest_end(self->digest, digest))
        return -ENOMEM;
    if (got < 0 || rt_job_stopped(job))
        return got < 0 ? (int)got : -ECANCELED;
    return memcmp(digest, self->file->digest, rt_digest_len(self->owner->kind)) ? CONTENT_DIFFERS
                                                                                : EQUAL;
}

static int compare_file(struct comparison *self, const struct rt_at_path *place,
                        const struct stat *st)
{
    if ((uint64_t)st->st_size != self->file->entry.size)
        return CONTENT_DIFFERS;
    await_next_tick(self->owner->job, st->st_ctim);
    int flags = O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY;
    int fd = rt_open_at(place->dir, place->name, flags | O_NOATIME, 0);
    if (fd == -EPERM)
        fd = rt_open_at(place->dir, place->name, flags, 0);
    struct stat opened;
    int result = fd < 0                        ? fd
                 : fstat(fd, &opened) < 0      ? -errno
                 : !rt_same_inode(&opened, st) ? CONTENT_DIFFERS
                                               : compare_content(self, fd);
    rt_close(&fd);
    return result;
}

static int compare_symlink(const struct rt_at_path *place, const char *wanted)
{
    char target[PATH_MAX];
    ssize_t len = readlinkat(place->dir, place->name, target, sizeof target);
    if (len < 0)
        return -errno;
    return wanted && (size_t)len == strlen(wanted) && !memcmp(target, wanted, (size_t)len)
               ? EQUAL
               : CONTENT_DIFFERS;
}

/* The stamp is from before the content is read, so the remover sees any change from then on. */
static int compare_at(struct comparison *self, const struct rt_at_path *place)
{
    static const mode_t formats[RT_CONTINUED + 1] = {
        [RT_FILE] = S_IFREG,     [RT_SYMLINK] = S_IFLNK, [RT_CHARDEV] = S_IFCHR,
        [RT_BLOCKDEV] = S_IFBLK, [RT_DIR] = S_IFDIR,     [RT_FIFO] = S_IFIFO};
    struct rt_member *file = self->file;
    const struct rt_entry *entry = &file->entry;
    struct stat st;
    int result = rt_stat_fresh(place->dir, place->name, AT_SYMLINK_NOFOLLOW, &st);
    if (result < 0 ||
        (result = rt_files_find(&self->owner->job->files, AT_FDCWD, file->full, &st, &self->use)))
        return result < 0 ? result : OWN;
    if (self->doubt)
        return entry->type == RT_DIR ? GONE : DOUBTED;
    if ((st.st_mode & S_IFMT) != formats[entry->type])
        return TYPE_DIFFERS;
    file->stamp =
        (struct rt_stamp){st.st_dev, st.st_ino, (uint64_t)st.st_size, rt_time_of(st.st_mtim)};
    file->ctime = rt_time_of(st.st_ctim);
    file->nlink = rt_max(st.st_nlink, 1);
    if (entry->type == RT_FILE)
        return compare_file(self, place, &st);
    if (entry->type == RT_SYMLINK)
        return compare_symlink(place, entry->link);
    return rt_is_device(entry) &&
                   (major(st.st_rdev) != entry->dev_major || minor(st.st_rdev) != entry->dev_minor)
               ? CONTENT_DIFFERS
               : EQUAL;
}

static void run_comparison(struct rt_task *task)
{
    struct comparison *self = RT_OWNER(task, struct comparison, task);
    const struct rt_member *file = self->file;
    struct rt_at_path place;
    int result =
        rt_original_exists(file) ? rt_at_path_nofollow(&place, file->full, file->trusted) : -ENOENT;
    if (result == 0) {
        result = compare_at(self, &place);
        rt_at_path_close(&place);
    }
    self->outcome = result == -ENOENT ? GONE : result == -ENOTDIR ? BEHIND_SYMLINK : result;
    rt_mailbox_send(&self->owner->job->mailbox, task);
}

static void comparison_done(struct rt_task *task)
{
    RT_OWNER(task, struct comparison, task)->running = false;
}

static void conclude(struct rt_originals *self, const struct comparison *comparison)
{
    static const char *const differences[] = {[TYPE_DIFFERS] = "File type differs",
                                              [CONTENT_DIFFERS] = "Contents differ",
                                              [BEHIND_SYMLINK] = "A symlink is in its path"};
    const struct rt_member *file = comparison->file;
    int outcome = comparison->outcome;
    self->found_any |= outcome != GONE;
    if (outcome < 0) {
        rt_report(self->job, RT_LOST, file->path, outcome, "Not removed: Cannot read");
    } else if (outcome == DOUBTED) {
        rt_report(self->job, RT_LOST, file->path, 0, "%s; not removed", comparison->doubt);
    } else if (outcome == OWN) {
        rt_report_kept(self->job, file->path, &comparison->use);
    } else if (outcome == EQUAL) {
        self->equal += file->entry.type != RT_DIR;
        rt_remover_add(self->remover, file);
        /* Whether a directory goes depends on what is left in it. */
        if (file->entry.type != RT_DIR)
            rt_job_member(self->job,
                          &(struct rt_listed){&file->entry, file->path, .final = file->path});
    } else if (outcome != GONE) {
        rt_report(self->job, RT_CHANGED, file->path, 0, "%s; not removed", differences[outcome]);
    }
}

static void take_oldest(struct rt_originals *self)
{
    struct comparison *comparison = &self->comparisons[self->taken++ % self->window];
    while (comparison->running)
        rt_job_wait(self->job, RT_STAGE_FILL);
    if (!rt_job_stopped(self->job))
        conclude(self, comparison);
    rt_member_free(comparison->file);
}

int rt_originals_compare(struct rt_originals *self, struct rt_member *file,
                         const struct rt_digested *member, const char *doubt)
{
    if (self->started - self->taken == self->window)
        take_oldest(self);
    struct comparison *comparison = &self->comparisons[self->started % self->window];
    if (!(file->memory = malloc(rt_entry_room(&member->entry))) ||
        (!comparison->digest && !(comparison->digest = rt_digest_new(self->kind)))) {
        rt_member_free(file);
        return rt_job_no_memory(self->job);
    }
    rt_entry_copy(&file->entry, &member->entry, file->memory);
    if (member->digests[self->kind])
        memcpy(file->digest, member->digests[self->kind], rt_digest_len(self->kind));
    *comparison = (struct comparison){.task = {.run = run_comparison, .done = comparison_done},
                                      .owner = self,
                                      .file = file,
                                      .doubt = doubt,
                                      .digest = comparison->digest,
                                      .running = true};
    self->started++;
    rt_post_blocking(self->job->runtime, &comparison->task);
    return 0;
}

uint64_t rt_originals_finish(struct rt_originals *self)
{
    while (self->taken < self->started)
        take_oldest(self);
    return self->equal;
}

bool rt_originals_found_any(const struct rt_originals *self)
{
    return self->found_any;
}

void rt_originals_remove(struct rt_originals *self)
{
    rt_remover_run(self->remover);
}

struct rt_originals *rt_originals_new(struct rt_job *job, enum rt_digest_kind kind,
                                      const char *beside)
{
    struct rt_originals *self = calloc(1, sizeof *self);
    if (!self || !(self->remover = rt_remover_new(job, &self->options, beside))) {
        free(self);
        return NULL;
    }
    self->job = job;
    self->kind = kind;
    self->window = rt_clamp(job->fd_budget / FDS_PER_TASK, 1, WINDOW_MAX);
    return self;
}

void rt_originals_free(struct rt_originals *self)
{
    if (!self)
        return;
    rt_originals_finish(self);
    for (size_t i = 0; i < self->window; i++)
        rt_digest_free(self->comparisons[i].digest);
    rt_remover_free(self->remover);
    free(self);
}
