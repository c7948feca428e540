#include "core/shard/switch.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/index/shard_list.h"
#include "core/job/identity.h"
#include "io/base/fd.h"
#include "io/store/target.h"

#define OPEN_FLAGS (O_RDWR | O_NOFOLLOW | O_NOCTTY | O_NONBLOCK)
#define OPEN_TRIES 8
#define LOCK_POLL_MS 20

static int check(struct rt_switch *self, int result, const char *path, const char *what)
{
    if (result == -ENOMEM)
        rt_job_no_memory(self->job);
    else if (result < 0)
        rt_report(self->job, RT_FATAL, path, result, "%s", what);
    return result < 0 ? result : 0;
}

static int refuse(struct rt_switch *self, const char *why)
{
    rt_close(&self->fd);
    return rt_fail(self->job, self->path, "%s", why);
}

static int sync_parent(struct rt_switch *self, const char *path)
{
    return check(self, self->sync ? rt_sync_parent(path) : 0, path, "Cannot sync its directory");
}

/* The next three take over `name`, which is NULL if memory ran out. */

/* Returns 1 with `info` filled in, 0, or a reported error. */
static int find_file(struct rt_switch *self, char *name, struct rt_object_info *info)
{
    struct rt_location where = {.store = self->store, .path = name};
    int result = name ? rt_store_stat_fresh(&where, info) : -ENOMEM;
    bool absent = result == -ENOENT || result == -ELOOP || result == -ENAMETOOLONG;
    result = absent       ? 0
             : result < 0 ? check(self, result, name, "Cannot stat")
                          : info->kind == RT_KIND_FILE;
    free(name);
    return result;
}

static int remove_name(struct rt_switch *self, char *name)
{
    struct rt_location where = {.store = self->store, .path = name};
    int result = name ? rt_store_remove(&where) : -ENOMEM;
    result =
        check(self, result == -ENOENT || result == -EISDIR ? 0 : result, name, "Cannot remove");
    free(name);
    return result;
}

/* A file that is not staged has its name already. Only a folder other than the set's is synced. */
static int promote(struct rt_switch *self, char *name)
{
    char *staged = name ? rt_staged_name(name) : NULL;
    char *final = staged ? strndup(staged, strlen(staged) - strlen(RT_STAGED_SUFFIX)) : NULL;
    int result = !final ? -ENOMEM : rename(staged, final) < 0 ? -errno : 1;
    bool moved = result > 0;
    /* A read-only mount refuses the rename before it looks for the file. */
    if (final && !moved && access(staged, F_OK) < 0 && (errno == ENOENT || errno == ENAMETOOLONG))
        result = 0;
    result = check(self, result, staged, "Cannot rename");
    size_t base = self->pattern->base;
    if (moved && (strncmp(final, self->path, base) != 0 || strchr(final + base, '/')))
        result = sync_parent(self, final);
    free(final);
    free(staged);
    free(name);
    return result;
}

static int promote_shard(struct rt_switch *self, uint64_t number, bool dali_index)
{
    int result = promote(self, rt_shard_path(self->pattern, number));
    return result == 0 && dali_index ? promote(self, rt_shard_dali_path(self->pattern, number))
                                     : result;
}

int rt_switch_advance(struct rt_switch *self, uint64_t number, bool dali_index)
{
    int result = promote_shard(self, number, dali_index);
    return result < 0 ? result : sync_parent(self, self->path);
}

/* Numbers that are written with other widths may still give one name. */
static bool is_replaced(const struct rt_switch *self, const char *old, uint64_t count)
{
    uint64_t number;
    return rt_shard_pattern_match(self->pattern, old + self->pattern->base, &number) &&
           number < count;
}

/* From the top down, so that what a kill leaves still starts with number 0. */
int rt_switch_clear(struct rt_switch *self, uint64_t count, bool dali_index)
{
    struct rt_shard_pattern old = *self->pattern;
    old.width = (int)self->decision.old_width;
    int result = 0;
    for (uint64_t number = self->decision.old_count; result == 0 && number-- > 0;) {
        char *shard = rt_shard_path(&old, number);
        if (!shard)
            return rt_job_no_memory(self->job);
        bool replaced = is_replaced(self, shard, count);
        if (!replaced || !dali_index)
            result = remove_name(self, rt_shard_dali_path(&old, number));
        if (result == 0 && !replaced)
            result = remove_name(self, shard);
        else
            free(shard);
    }
    return result;
}

static int promote_side_file(struct rt_switch *self, const char *name)
{
    if (!name)
        return 0;
    int base = *name == '/' ? 0 : (int)self->pattern->base;
    return promote(self, rt_sprintf("%.*s%s", base, self->path, name));
}

/* An index under the usual name that the new set does not bring is the earlier set's. */
static int replace_index(struct rt_switch *self)
{
    const char *index = self->decision.index;
    char *usual = rt_shard_set_path(self->pattern, RT_INDEX_SUFFIX);
    int result = 0;
    if (usual && index && !strcmp(index, usual + self->pattern->base))
        free(usual);
    else
        result = remove_name(self, usual);
    return result < 0 ? result : promote_side_file(self, index);
}

/* Every step after the removal of the old list. A signal does not stop it. */
static int move_in(struct rt_switch *self)
{
    const struct rt_decision *decision = &self->decision;
    int result = sync_parent(self, self->path);
    for (uint64_t number = 0; number < decision->count && result == 0; number++)
        result = promote_shard(self, number, decision->dali_index);
    if (result < 0 || rt_switch_clear(self, decision->count, decision->dali_index) < 0 ||
        replace_index(self) < 0 || promote_side_file(self, decision->manifest) < 0 ||
        sync_parent(self, self->path) < 0 || promote(self, strdup(self->list_path)) < 0)
        return -ECANCELED;
    return sync_parent(self, self->path);
}

static int remove_old_list(struct rt_switch *self)
{
    char *linked;
    int result = check(self, rt_follow_links(self->list_path, &linked), self->list_path,
                       "Cannot follow the link");
    if (result < 0)
        return result;
    result = remove_name(self, strdup(linked ? linked : self->list_path));
    if (result == 0 && linked)
        result = sync_parent(self, linked);
    free(linked);
    return result;
}

/* With the new list in its place, nothing is left to do. A reader has found no list, and must not
 * remove one that has come since: locks may not reach from one node to another. */
static int finish(struct rt_switch *self, bool is_reader)
{
    struct rt_object_info info;
    int result = find_file(self, rt_staged_name(self->list_path), &info);
    if (result > 0)
        result = !is_reader && !self->decision.only_adds && remove_old_list(self) < 0
                     ? -ECANCELED
                     : move_in(self);
    self->lasts = result < 0;
    return result;
}

/* A crash in between leaves no decision, which is safe: none has been acted on yet. */
static int write_decision(struct rt_switch *self, const struct rt_decision *decision)
{
    struct rt_buf bytes = {0};
    if (decision)
        rt_decision_store(&bytes, decision);
    int result = bytes.failed ? -ENOMEM : ftruncate(self->fd, 0) < 0 ? -errno : 0;
    if (result == 0)
        result = rt_pwrite_all(self->fd, bytes.data, bytes.len, 0);
    if (result == 0 && self->sync)
        result = rt_sync_file(self->fd);
    rt_buf_free(&bytes);
    result = check(self, result, self->path, "Cannot write");
    return result < 0 ? result : sync_parent(self, self->path);
}

/* Returns 1 if it held a decision, which has now been carried out; 0; or a reported error. */
static int finish_decided(struct rt_switch *self, bool is_reader)
{
    char bytes[RT_DECISION_MAX];
    struct stat st;
    self->lasts = true;
    ssize_t len = fstat(self->fd, &st) < 0 ? -errno
                  : S_ISREG(st.st_mode)    ? rt_pread_full(self->fd, bytes, sizeof bytes, 0)
                                           : -EISDIR;
    if (len < 0)
        return check(self, (int)len, self->path, "Cannot read");
    struct rt_decision *decision = &self->decision;
    int result = rt_decision_load(decision, bytes, (size_t)len);
    if (result < 0)
        return refuse(self, result == -RT_EMALFORMED ? "This file is in the way of the set's own"
                                                     : "A later version was replacing this set");
    self->lasts = decision->old_count;
    if (!decision->count)
        return 0;
    /* Another user's word counts only for the set's own folder. */
    if (st.st_uid != geteuid() && decision->index && *decision->index == '/')
        decision->index = NULL;
    if (st.st_uid != geteuid() && decision->manifest && *decision->manifest == '/')
        decision->manifest = NULL;
    result = finish(self, is_reader);
    *decision = (struct rt_decision){.count = result < 0};
    return result < 0 ? result : 1;
}

static int init(struct rt_switch *self, struct rt_job *job, const struct rt_shard_pattern *pattern,
                bool sync)
{
    *self = (struct rt_switch){.job = job,
                               .pattern = pattern,
                               .path = rt_shard_set_path(pattern, RT_SWITCH_SUFFIX),
                               .list_path = rt_shard_set_path(pattern, RT_SHARD_LIST_SUFFIX),
                               .fd = -1,
                               .sync = sync};
    return self->path && self->list_path ? 0 : rt_job_no_memory(job);
}

/* Returns 0, or -EAGAIN while another job has it. A job that ends removes the file it has locked.
 */
static int lock(struct rt_switch *self, int flags)
{
    for (int tries = 0; tries < OPEN_TRIES; tries++) {
        rt_refresh_path(AT_FDCWD, self->path);
        if ((self->fd = rt_open_at(AT_FDCWD, self->path, OPEN_FLAGS | flags, 0666)) < 0)
            return self->fd;
        if (rt_lock_named(self->fd, self->path))
            return 0;
        bool held = !rt_try_lock(self->fd);
        rt_close(&self->fd);
        if (held)
            break;
    }
    return -EAGAIN;
}

int rt_switch_open(struct rt_switch *self, struct rt_job *job,
                   const struct rt_archive_options *archive, const struct rt_shard_pattern *pattern)
{
    if (init(self, job, pattern, !archive->no_sync) < 0)
        return -ENOMEM;
    self->store = archive->store;
    struct rt_write_limits limits =
        rt_store_limits(&(struct rt_location){.store = self->store, .path = self->path});
    if (limits.no_rename)
        return 0;
    int result = lock(self, O_CREAT);
    if (result == -EAGAIN)
        return refuse(self, "Another job is writing this set");
    if (result == -ENOENT) {
        char *folder = rt_parent_of(self->path);
        result = check(self, folder ? result : -ENOMEM, folder, "Cannot open the set's folder");
        free(folder);
        return result;
    }
    struct stat st;
    bool no_new_names = result == -EACCES || result == -EPERM || result == -EROFS ||
                        result == -ENAMETOOLONG || (limits.sequential && result == -EINVAL);
    if (no_new_names && (lstat(self->path, &st) < 0 || !st.st_size))
        return 0;
    if (check(self, result, self->path, "Cannot open") < 0 ||
        (result = finish_decided(self, false)) <= 0)
        return result;
    self->finished_earlier = true;
    /* The decision must not come back for the files that this job stages. */
    return write_decision(self, NULL);
}

void rt_switch_free(struct rt_switch *self)
{
    if (!self->job)
        return;
    if (self->fd >= 0 && !self->lasts)
        unlink(self->path);
    rt_close(&self->fd);
    free(self->path);
    free(self->list_path);
    self->job = NULL;
}

/* A job that is still packing has written no decision, and is not waited for. */
static bool is_decided(const struct rt_switch *self, struct stat *st)
{
    char bytes[RT_DECISION_MAX];
    struct rt_decision decision;
    if (rt_stat_fresh(AT_FDCWD, self->path, AT_SYMLINK_NOFOLLOW, st) < 0 || !S_ISREG(st->st_mode))
        return false;
    int fd = rt_open_at(AT_FDCWD, self->path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK, 0);
    ssize_t len = fd < 0 ? fd : rt_pread_full(fd, bytes, sizeof bytes, 0);
    rt_close(&fd);
    return len > 0 && rt_decision_load(&decision, bytes, (size_t)len) == 0 && decision.count;
}

/* Reading a stranger's folder must change nothing in our name. */
int rt_switch_await(struct rt_job *job, const struct rt_shard_pattern *pattern)
{
    struct rt_switch self;
    struct stat st;
    int result = init(&self, job, pattern, true);
    while (result == 0 && self.fd < 0 && is_decided(&self, &st)) {
        result = st.st_uid == geteuid() ? lock(&self, 0) : -EACCES;
        if (result == 0)
            result = finish_decided(&self, true);
        else if (result != -EAGAIN && result != -ENOENT)
            check(&self, result, self.path,
                  "The set is half replaced, and any job of its owner's would finish that");
        else
            result = poll(&(struct pollfd){job->cancel.fd, POLLIN, 0}, 1, LOCK_POLL_MS) > 0
                         ? -ECANCELED
                         : 0;
    }
    rt_switch_free(&self);
    return result < 0 ? result : 0;
}

/* Patterns that differ only in the width of their numbers share a list. */
static int find_old_width(struct rt_switch *self, const struct rt_shard_list *list)
{
    struct rt_shard_pattern old = *self->pattern;
    int found = 0;
    for (int width = 1; width <= RT_SHARD_WIDTH_MAX + 1 && !found; old.width = width++) {
        struct rt_object_info info;
        found = find_file(self, rt_shard_path(&old, 0), &info);
        if (found > 0 && (found = info.size == list->shards[0].size))
            self->decision.old_width = (uint64_t)old.width;
    }
    return found;
}

int rt_switch_find_earlier(struct rt_switch *self, uint64_t count)
{
    struct rt_decision *decision = &self->decision;
    struct rt_shard_list list = {0};
    struct rt_object_info info;
    int result = find_file(self, rt_shard_path(self->pattern, count - 1), &info);
    self->met_earlier_set = result > 0 || decision->old_count;
    if (result < 0 || decision->old_count)
        return result < 0 ? result : 0;
    decision->old_width = (uint64_t)self->pattern->width;
    int listed = find_file(self, strdup(self->list_path), &info);
    if (listed < 0)
        return listed;
    result = listed ? rt_shard_list_read(&list, &(struct rt_location){.store = self->store,
                                                                      .path = self->list_path})
                    : -ENOENT;
    if (result == 0) {
        decision->old_count = list.count;
        result = find_old_width(self, &list);
    } else if (result == -ENOENT) {
        /* Nothing shows that such files were a set, so none is removed. */
        result = 0;
    } else if (result == -RT_EMALFORMED || result == -RT_ELATER_VERSION || result == -EACCES) {
        /* If its list cannot be read, the earlier set is the unbroken row that starts with number
         * 0. */
        while ((result =
                    find_file(self, rt_shard_path(self->pattern, decision->old_count), &info)) > 0)
            decision->old_count++;
    } else {
        check(self, result, self->list_path, "Cannot read");
    }
    free(list.shards);
    self->met_earlier_set |= decision->old_count > 0;
    return result < 0 ? result : 0;
}

int rt_switch_remember(struct rt_switch *self, uint64_t count)
{
    const struct rt_decision *decision = &self->decision;
    if (self->lasts ||
        (decision->old_count <= count && decision->old_width == (uint64_t)self->pattern->width))
        return 0;
    self->lasts = true;
    return write_decision(self, decision);
}

/* The job that finishes the switch may run elsewhere, and reach the set's folder another way. */
static int name_for_others(struct rt_switch *self, const char *path, char **out)
{
    if (!path)
        return 0;
    int result = rt_same_folder(AT_FDCWD, path, self->path);
    char *parent = result == 0 ? rt_parent_of(path) : NULL;
    char *real = parent ? realpath(parent, NULL) : NULL;
    if (result == 0 && !real)
        result = parent ? -errno : -ENOMEM;
    if (result >= 0 &&
        !(*out = rt_sprintf("%s%s%s", real ? real : "", real ? "/" : "", rt_leaf_of(path))))
        result = -ENOMEM;
    free(parent);
    free(real);
    return check(self, result, path, "Cannot find its directory");
}

int rt_switch_commit(struct rt_switch *self, uint64_t count, bool dali_index, const char *index,
                     const char *manifest)
{
    char *index_name = NULL, *manifest_name = NULL;
    int result = name_for_others(self, index, &index_name);
    if (result == 0)
        result = name_for_others(self, manifest, &manifest_name);
    struct rt_decision decision = {self->decision.old_count,
                                   self->decision.old_width,
                                   count,
                                   dali_index,
                                   index_name,
                                   manifest_name,
                                   self->decision.only_adds};
    if (result == 0 && (result = write_decision(self, &decision)) == 0) {
        self->decision = decision;
        result = finish(self, false);
        self->decision.index = self->decision.manifest = NULL;
    }
    free(index_name);
    free(manifest_name);
    return result;
}

static void unstage(const char *name)
{
    char *staged = name ? rt_staged_name(name) : NULL;
    if (staged)
        unlink(staged);
    free(staged);
}

void rt_switch_keep(struct rt_switch *self, uint64_t first, uint64_t end)
{
    for (uint64_t number = first; self->fd >= 0 && number < end; number++) {
        char *shard = rt_shard_path(self->pattern, number);
        char *dali = rt_shard_dali_path(self->pattern, number);
        unstage(shard);
        unstage(dali);
        free(shard);
        free(dali);
    }
}

/* The list goes first: without it, a decision that was half written counts for nothing. */
void rt_switch_discard(struct rt_switch *self, uint64_t count, const char *index,
                       const char *manifest)
{
    if (!self->job || self->fd < 0 || self->decision.count)
        return;
    unstage(self->list_path);
    unstage(index);
    unstage(manifest);
    rt_switch_keep(self, 0, count);
}
