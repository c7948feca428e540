/* -r, -u and -A. */
#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "core/format/scan_header.h"
#include "core/job/claim.h"
#include "core/pack/create.h"
#include "core/pack/manifest.h"
#include "core/pack/packer.h"
#include "core/pack/side_outputs.h"
#include "core/scan/place.h"
#include "core/scan/scan.h"
#include "core/update/copy.h"
#include "core/update/read_back.h"
#include "core/update/reindex.h"
#include "core/volume/label.h"

#define ADDED "The new members were added before the job failed"

struct addition {
    const struct rt_update *update;
    struct rt_pack_options options;
    struct rt_plain plain;
    struct rt_sink *sink;
    struct rt_reindex index;

    struct rt_member_filter member_filter;
    struct rt_map latest; /* for -u: a name's key, to a struct held. Constant while packing. */
    struct rt_buf key;
    struct rt_map held_names;

    /* For -A: the archive that is being added, unless it has been warned of, and its new offset. */
    const char *unwarned;
    uint64_t added_at;
};

struct held {
    struct rt_time mtime;
    bool is_dir;
};

static int note_member(void *context, const struct rt_found *found)
{
    struct addition *self = context;
    const struct rt_entry *entry = &found->entry;
    if (entry->type == RT_LABEL)
        return 0;
    if (self->options.manifest && rt_manifest_note_held(&self->options, entry->name) < 0)
        return rt_job_no_memory(self->update->job);
    if (!self->options.member_filter)
        return 0;
    rt_index_key(&self->key, entry->name);
    struct held *held =
        rt_map_put(&self->latest, rt_buf_str(&self->key), self->key.len, sizeof *held);
    if (!held || self->key.failed)
        return rt_job_no_memory(self->update->job);
    if (!held->mtime.known || rt_time_compare(entry->mtime, held->mtime) > 0)
        held->mtime = entry->mtime;
    held->is_dir = entry->type == RT_DIR;
    return 0;
}

/* As in GNU tar, a directory is never added a second time. If memory runs out, the member is
 * packed, which is safe. */
static bool is_held(const struct rt_member_filter *member_filter, const struct rt_member *member)
{
    const struct addition *self = RT_OWNER(member_filter, const struct addition, member_filter);
    struct rt_buf name = {0}, key = {0};
    const struct held *held = NULL;
    if (rt_stored_name(&self->options, member->path, RT_NAME_MEMBER, &name) >= 0) {
        rt_index_key(&key, rt_buf_str(&name));
        held = key.failed ? NULL : rt_map_get(&self->latest, rt_buf_str(&key), key.len);
    }
    rt_buf_free(&name);
    rt_buf_free(&key);
    if (!held || held->is_dir != (member->entry.type == RT_DIR))
        return false;
    struct rt_time mtime = member->entry.mtime;
    if (!held->mtime.nsec)
        mtime.nsec = 0; /* most formats keep whole seconds */
    return held->is_dir || rt_time_compare(mtime, held->mtime) <= 0;
}

static int start(struct addition *self, rt_plain_visit *visit)
{
    const struct rt_update *update = self->update;
    int result = rt_claim_archive(update->job, update->archive, RT_USE_WRITE);
    if (result == 0)
        result = rt_plain_open(&self->plain, update->job, update->archive->path, true);
    if (result == 0 && rt_write_limits_at(update->archive->path).sequential) {
        rt_report(update->job, RT_FATAL, self->plain.name, 0,
                  "Cannot be added to, since its filesystem takes only sequential writes");
        result = -EOPNOTSUPP;
    }
    self->plain.label = update->archive->volumes.label;
    if (result < 0 ||
        (result = rt_plain_scan(&self->plain, update->unpack, false, visit, self)) < 0)
        return result;
    /* Some archives have half an end marker, or none. The third block keeps what follows from being
     * taken for a second archive. */
    char fence[RT_FENCE_LEN] = {0}, *note = fence + 2 * RT_BLOCK;
    memcpy(memset(note, 'X', RT_BLOCK), RT_UNFINISHED_NOTE, sizeof RT_UNFINISHED_NOTE - 1);
    self->sink = rt_append_sink_new(&self->plain.file, self->plain.end, fence,
                                    !update->archive->no_sync, &update->job->cancel);
    if (!self->sink) {
        rt_job_no_memory(update->job);
        return -ENOMEM;
    }
    if (rt_files_note_opened(&update->job->files, RT_ROLE_ARCHIVE, update->archive->path, NULL,
                             &self->plain.file.st) < 0)
        return rt_job_no_memory(update->job);
    return rt_reindex_prepare(&self->index, update, &self->plain, NULL, 0);
}

static void say_outcome(const struct rt_update *update, const char *text)
{
    rt_report(update->job, RT_WARN, update->archive->path, 0, "%s", text);
}

static void end(struct addition *self, int result)
{
    if (self->sink && (result < 0 || rt_job_stopped(self->update->job)))
        say_outcome(self->update,
                    rt_append_sink_changed(self->sink) ? ADDED
                    : rt_append_sink_undo(self->sink)
                        ? "Nothing was added"
                        : "Cannot be put back as it was; the new members may have been added");
    rt_map_free(&self->held_names);
    rt_sink_free(self->sink);
    rt_reindex_free(&self->index);
    rt_plain_close(&self->plain);
    rt_map_free(&self->latest);
    rt_buf_free(&self->key);
}

static void acknowledged(void *context, const struct rt_member *member)
{
    struct addition *self = context;
    if (rt_member_damaged(member))
        rt_reindex_mark_damaged(&self->index, member->offset);
}

static int pack(struct addition *self)
{
    struct rt_job *job = self->update->job;
    /* The side outputs see only the new members: enough for a manifest and for --remove-files. */
    struct rt_archive_options unindexed = *self->update->archive;
    unindexed.index = RT_INDEX_NONE;
    bool verifies = self->options.verify;
    self->options.verify = NULL;
    struct rt_side_outputs *side_outputs =
        rt_side_outputs_new(job, &unindexed, &self->options, self->sink);
    if (!side_outputs)
        return -ECANCELED;
    struct rt_feed *feed =
        rt_placer_new(job, &self->options, self->plain.end,
                      rt_scan_new(job, &self->options, self->update->operands, RT_PROBE_OPEN));
    struct rt_packed reached = {.plain = self->plain.end};
    struct rt_packer_options packing = {.pack = &self->options,
                                        .name = self->plain.name,
                                        .from = self->plain.end,
                                        .to = RT_TO_THE_END,
                                        .record_size = rt_record_size(&unindexed),
                                        .observer = rt_side_outputs_observer(side_outputs),
                                        .acknowledged = acknowledged,
                                        .context = self,
                                        .reached = &reached};
    struct rt_read_back read_back = {0};
    if (verifies)
        packing.observer = rt_read_back_observer(&read_back, packing.observer);
    int result = feed ? rt_pack(job, &packing, feed, self->sink) : rt_job_no_memory(job);
    rt_feed_free(feed);
    job->counters.archive_bytes = reached.plain - packing.from;
    if (result == 0 && verifies && rt_append_sink_changed(self->sink))
        result = rt_read_back_check(&read_back, job, self->plain.name, packing.from, reached.plain);
    if (result == 0)
        result = rt_reindex_finish(&self->index, rt_append_sink_changed(self->sink));
    if (result == 0)
        result = rt_side_outputs_close(side_outputs, (struct rt_archive_summary){0});
    rt_side_outputs_free(side_outputs);
    return result;
}

static bool is_missing(const char *path)
{
    struct rt_object_info info;
    return rt_store_stat_fresh(&(struct rt_location){.path = path}, &info) == -ENOENT;
}

/* A job draws its first operand only once its archive is open. */
struct watched_operands {
    struct rt_operands operands, *source;
    bool drawn;
};

static int next_watched(struct rt_operands *operands, struct rt_operand *out)
{
    struct watched_operands *self = RT_OWNER(operands, struct watched_operands, operands);
    self->drawn = true;
    self->source->deadline = operands->deadline;
    return self->source->next(self->source, out);
}

static int create(const struct rt_update *update)
{
    struct rt_archive_options archive = *update->archive;
    archive.only_new = true;
    struct watched_operands watched = {.operands.next = next_watched, .source = update->operands};
    int result = rt_create_archive(update->job, &archive, update->pack, &watched.operands);
    if (result < 0 && watched.drawn)
        say_outcome(update, is_missing(archive.path) ? "Nothing was added" : ADDED);
    return result;
}

/* New members must not take their owner or their time from a global header. */
static void override_globals(struct rt_format *format, unsigned fields)
{
    format->inherited = fields;
    if (fields && !rt_format_has_records(format))
        format->kind = RT_FORMAT_DEFAULT;
}

int rt_update_append(const struct rt_update *update, bool only_newer)
{
    if (is_missing(update->archive->path))
        return rt_label_admit(update->job, update->archive, NULL) < 0 ? -ECANCELED : create(update);
    struct addition self = {.update = update, .options = *update->pack, .member_filter = {is_held}};
    self.options.member_filter = only_newer ? &self.member_filter : NULL;
    self.options.held_names = &self.held_names;
    int result = start(&self, note_member);
    override_globals(&self.options.format, self.plain.global_fields);
    if (result == 0)
        result = pack(&self);
    end(&self, result);
    return result;
}

/* Only an index knows which members were packed incomplete. */
static int carry_mark(void *context, const struct rt_found *found)
{
    struct addition *self = context;
    if (!found->damaged)
        return 0;
    if (!self->index.path && self->unwarned)
        rt_report(self->update->job, RT_LOST, self->unwarned, 0,
                  "Has members that were packed incomplete; only --with-index marks them");
    self->unwarned = NULL;
    return rt_reindex_mark_damaged(&self->index, self->added_at + found->offset);
}

static int add_archive(struct addition *self, struct rt_copy *copy,
                       const struct rt_operand *operand)
{
    const struct rt_update *update = self->update;
    struct rt_buf path = {0};
    bool under = operand->dir && *operand->name != '/';
    rt_buf_printf(&path, "%s%s%s", under ? operand->dir : "", under ? "/" : "", operand->name);
    struct rt_plain source = {0};
    int result = path.failed ? rt_job_no_memory(update->job)
                             : rt_claim(update->job, RT_ROLE_ADDED, RT_USE_READ, path.data);
    if (result == 0)
        result = rt_plain_open(&source, update->job, rt_buf_str(&path), false);
    self->unwarned = source.name;
    self->added_at = copy->offset;
    bool verify = update->archive->index != RT_INDEX_NONE;
    struct rt_file_use use;
    int own = result < 0
                  ? 0
                  : rt_files_find(&update->job->files, AT_FDCWD, path.data, &source.file.st, &use);
    if (own < 0)
        result = rt_report(update->job, RT_FATAL, operand->name, own, "Cannot stat");
    else if (own && use.role == RT_ROLE_ARCHIVE)
        rt_report_left_out(update->job, operand->name, use.role);
    else if (result == 0 &&
             (result = rt_plain_scan(&source, update->unpack, verify, carry_mark, self)) == 0)
        result = rt_copy_range(copy, &source, 0, source.end);
    rt_plain_close(&source);
    rt_buf_free(&path);
    return result;
}

/* GNU tar makes an archive that is not there. */
static int make_empty(const struct rt_update *update)
{
    struct rt_copy copy = {.job = update->job, .name = update->archive->path};
    struct rt_archive_options archive = *update->archive;
    archive.only_new = true;
    int result = rt_copy_open(&copy, &archive, NULL);
    if (result == 0)
        result = rt_copy_finish(&copy, rt_record_size(update->archive));
    rt_sink_free(copy.sink);
    rt_buf_free(&copy.pending);
    return result;
}

int rt_update_concatenate(const struct rt_update *update)
{
    bool missing = is_missing(update->archive->path);
    int result = missing ? rt_label_admit(update->job, update->archive, NULL) : 0;
    if (result < 0 || (missing && (result = make_empty(update)) < 0))
        return result;
    struct addition self = {.update = update};
    result = start(&self, NULL);
    struct rt_copy copy = {
        .job = update->job, .sink = self.sink, .name = self.plain.name, .offset = self.plain.end};
    struct rt_operand operand;
    while (result == 0 && (result = update->operands->next(update->operands, &operand)) > 0)
        result = add_archive(&self, &copy, &operand);
    if (result == 0 && (result = rt_copy_finish(&copy, rt_record_size(update->archive))) == 0)
        result = rt_reindex_finish(&self.index, rt_append_sink_changed(self.sink));
    else if (missing && self.sink && !self.plain.end)
        rt_store_remove(&(struct rt_location){.path = update->archive->path});
    rt_buf_free(&copy.pending);
    end(&self, result);
    return result;
}
