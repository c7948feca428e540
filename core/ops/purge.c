/* The stored copy is read and digested first, with no look at any original's content. Then each
 * original is compared with the member that a restore would give, and those that are equal go to
 * the remover of --remove-files. */
#include "core/ops/purge.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

#include "core/archive/newest.h"
#include "core/job/claim.h"
#include "core/names/path.h"
#include "core/ops/check.h"
#include "core/ops/purge_compare.h"
#include "core/pack/only_copy.h"
#include "core/restore/rewrite.h"
#include "core/shard/check.h"
#include "core/shard/folder.h"
#include "core/shard/keep.h"
#include "core/shard/switch.h"
#include "core/unpack/select.h"
#include "io/base/fd.h"

struct purge {
    struct rt_job *job;
    const struct rt_job_request *request;
    struct rt_archive *opened;
    struct rt_selection *selection;
    struct rt_rewriter rewriter;
    struct rt_originals *originals;
    struct rt_newest newest;
    bool *sound; /* for each shard: it has passed, or has no original left */
};

/* The file that -x would make of a member, to be freed; NULL if it is not selected. */
static struct rt_member *original_of(struct purge *self, const struct rt_entry *entry)
{
    const struct rt_unpack_options *options = &self->request->unpack;
    const char *dir;
    if (!rt_selection_take(self->selection, entry, &dir) ||
        (options->newer.known && rt_time_compare(entry->mtime, options->newer) < 0) ||
        !rt_selection_check_dir(self->selection, dir) || rt_rewrite(&self->rewriter, entry) < 0 ||
        !self->rewriter.name.len)
        return NULL;
    struct rt_buf *name = &self->rewriter.name;
    rt_buf_set_len(name, rt_name_trimmed_len(name->data));
    size_t len = dir && *name->data != '/' ? strlen(dir) : 0;
    size_t hidden = len + (len && dir[len - 1] != '/');
    struct rt_member *file = rt_member_new(len ? dir : "", len, name->data, hidden);
    if (file)
        file->trusted = hidden;
    else
        rt_job_no_memory(self->job);
    return file;
}

/* So a job that is repeated recalls no shard whose originals are all gone. In doubt, it has one.
 * Directories do not count, since the index has all that there is to them. */
static bool has_original(void *context, size_t position)
{
    struct purge *self = context;
    const struct rt_index *index = self->opened->index;
    struct rt_index_cursor *cursor = index ? rt_index_cursor_new(index) : NULL;
    struct rt_archive_summary summary;
    bool found = !cursor || rt_index_summary(cursor, position, &summary) < 0;
    rt_newest_choose(&self->newest, self->opened->set, position);
    for (uint64_t i = 0; !found && i < summary.member_count && !rt_job_stopped(self->job); i++) {
        const struct rt_indexed *member;
        if ((found = rt_index_member(cursor, summary.first_member + i, &member) < 0))
            break;
        struct rt_member *file = original_of(self, &member->entry);
        found = file && member->entry.type != RT_DIR && rt_original_exists(file) &&
                !rt_newest_replaces(&self->newest, member->entry.name);
        rt_member_free(file);
    }
    rt_index_cursor_free(cursor);
    self->sound[position] = !found;
    return found;
}

/* Wherever the command keeps the shards, that may be among the originals. */
static bool may_be_shard(const struct purge *self, const struct rt_digested *member,
                         const char *path)
{
    uint64_t number;
    return self->request->is_set &&
           rt_shard_pattern_match(&self->request->pattern, rt_leaf_of(path), &number) ==
               RT_SET_FILE_SHARD &&
           number < self->opened->set->list.count &&
           self->opened->set->list.shards[number].size == member->entry.size;
}

static int visit_member(void *context, const struct rt_digested *member)
{
    struct purge *self = context;
    struct rt_member *file = original_of(self, &member->entry);
    bool unread = member->state == RT_DIGESTED_UNREAD;
    if (!file || (unread && !(member->entry.type == RT_DIR && self->sound[member->shard]))) {
        rt_member_free(file);
        return 0;
    }
    const char *doubt = NULL;
    if (member->state == RT_DIGESTED_UNSOUND || !self->sound[member->shard] ||
        !self->sound[member->data_shard])
        doubt = "Its stored copy is in a damaged archive";
    else if (!self->request->unpack.absolute_names && rt_has_dot_dot(member->entry.name))
        doubt = "Member name contains '..'";
    else if (member->entry.type == RT_HARDLINK || member->entry.type == RT_CONTINUED)
        doubt = "The archive does not have its content";
    else if (may_be_shard(self, member, file->full))
        doubt = "It may be a shard of this very set";
    return rt_originals_compare(self->originals, file, member, doubt);
}

/* A set is locked instead. */
static bool is_still_there(const struct purge *self)
{
    struct rt_location where = rt_archive_location(&self->request->archive);
    struct rt_object_info now;
    if (!rt_object_is_open(&self->opened->object) ||
        (rt_store_stat_fresh(&where, &now) == 0 &&
         rt_same_version(&now, &self->opened->object.info)))
        return true;
    rt_report(self->job, RT_FATAL, where.path, 0,
              "Changed or replaced since it was read; nothing is removed");
    return false;
}

static int mark(const struct purge *self)
{
    const struct rt_job_request *request = self->request;
    if (!request->is_set)
        return rt_only_copy_mark(self->job, &request->archive);
    int result = rt_set_mark_only_copy(self->job, &request->archive, &request->pattern,
                                       self->opened->set->count);
    return result < 0 || self->opened->set->list.facts.originals_removed
               ? result
               : rt_set_mark_removed(self->job, &request->archive, &request->pattern);
}

static int compare_and_remove(struct purge *self, struct rt_digests *digests)
{
    const struct rt_job_request *request = self->request;
    struct rt_check_pass pass = {.options = &request->unpack,
                                 .shards = request->is_set ? &request->shards : NULL,
                                 .digests = digests,
                                 .purges = true,
                                 .wanted = has_original,
                                 .context = self,
                                 .sound = self->sound};
    int result = rt_check_pass_run(self->job, self->opened, &pass);
    if (rt_job_stopped(self->job) || rt_digests_each(digests, visit_member, self) < 0)
        return -ECANCELED;
    uint64_t equal = rt_originals_finish(self->originals);
    rt_selection_report(self->selection, !request->is_set || self->opened->index ||
                                             (!request->shards.only && result == 0));
    if (!rt_originals_found_any(self->originals) && !rt_job_has(self->job, RT_LOST) &&
        !rt_job_stopped(self->job))
        rt_report(self->job, RT_WARN, request->archive.path, 0,
                  "Found no originals to remove; they are gone, or -C must name their directory");
    if (request->dry_run || rt_job_stopped(self->job))
        return result;
    if (!is_still_there(self) || (equal && mark(self) < 0))
        return -ECANCELED;
    rt_originals_remove(self->originals);
    return result;
}

static int purge_opened(struct purge *self)
{
    struct rt_job *job = self->job;
    const struct rt_shard_set *set = self->opened->set;
    const char *path = self->request->archive.path;
    if (set && !self->request->is_set)
        return rt_fail(job, path, "Is a shard of a set; name the set, and use --only-shards");
    if (set && set->list_error)
        return rt_fail(job, path, "Nothing is removed, since the set may be incomplete");
    enum rt_digest_kind kind =
        rt_digest_available(RT_DIGEST_SHA256) ? RT_DIGEST_SHA256 : RT_DIGEST_XXH128;
    struct rt_digests *digests = rt_digests_new(job, 1U << kind, path);
    self->sound = calloc(set ? set->count : 1, sizeof *self->sound);
    self->originals = rt_originals_new(job, kind, path);
    int result = digests && self->sound && self->originals ? compare_and_remove(self, digests)
                                                           : rt_job_no_memory(job);
    rt_originals_free(self->originals);
    free(self->sound);
    rt_digests_free(digests);
    return result;
}

int rt_purge(struct rt_job *job, const struct rt_job_request *request, struct rt_operands *operands)
{
    struct purge self = {
        .job = job, .request = request, .rewriter = {.job = job, .options = &request->unpack}};
    struct rt_switch lock = {0};
    int result = request->is_set ? rt_claim_set(job, &request->pattern, RT_USE_READ, true)
                                 : rt_claim_archive(job, &request->archive, RT_USE_READ);
    if (result == 0)
        result = rt_selection_load(&self.selection, job, operands, 0);
    if (result == 0 && request->is_set && !request->dry_run)
        result = rt_switch_open(&lock, job, &request->archive, &request->pattern);
    if (result == 0)
        result = (self.opened = rt_open_for_check(job, request)) ? purge_opened(&self) : -ECANCELED;
    rt_newest_free(&self.newest);
    rt_archive_close(self.opened);
    rt_switch_free(&lock);
    rt_selection_free(self.selection);
    rt_rewriter_free(&self.rewriter);
    return result;
}
