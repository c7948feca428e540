/* The loop that takes members from a reader, through selection and rewriting, to a consumer. */
#include "core/unpack/unpack.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "core/archive/newest.h"
#include "core/format/fflags.h"
#include "core/job/claim.h"
#include "core/names/path.h"
#include "core/restore/consumer.h"
#include "core/restore/rewrite.h"
#include "core/unpack/copies.h"
#include "core/unpack/orphans.h"
#include "core/unpack/progress.h"
#include "core/unpack/select.h"
#include "io/base/fd.h"

struct rt_unpacker {
    struct rt_job *job;
    const struct rt_unpack_options *options;
    struct rt_selection *selection;
    struct rt_rewriter rewriter;
    struct rt_consumer *consumer; /* NULL when listing */
    struct rt_orphans orphans;
    struct rt_copies copies;
    struct rt_newest newest;
    struct rt_name_query current; /* the selection's, without what has been replaced */
    struct rt_buf same_as;
    const struct rt_archive *archive; /* the one that is being read */
    struct rt_candidates candidates;  /* the selection's, in this index: */
    const struct rt_index *candidates_index;
    const char *shard;            /* the base name of the one that is being read, or NULL */
    struct rt_progress *progress; /* NULL unless a journal is kept */
    struct rt_resume_point start; /* in the archive that is being read */
    int error;                    /* the first that cut a pass short */
    bool started;                 /* -K has met its member, or is not given */
    bool unopened, unread, warned_of_foreign, warned_of_contiguous;
};

static bool restores(const struct rt_unpack_options *options)
{
    return options->mode == RT_UNPACK_EXTRACT && !options->to_stdout && !options->to_command;
}

/* What the entry has that was asked for and that Linux cannot restore, or NULL. */
static const char *foreign_metadata(const struct rt_unpack_options *options,
                                    const struct rt_entry *entry)
{
    if (options->acls && rt_entry_attr(entry, RT_ATTR_ACL_NFS4))
        return "NFSv4 ACLs";
    if (options->acls && rt_entry_attr(entry, RT_ATTR_ACL_AIX))
        return "AIX ACLs";
    const struct rt_attr *flags = options->fflags ? rt_entry_attr(entry, RT_ATTR_FFLAGS) : NULL;
    bool unknown = false;
    if (flags)
        rt_fflags_parse(flags->value, &unknown);
    if (unknown)
        return "other systems' file flags";
    return options->mac_metadata && entry->birthtime.known ? "creation times" : NULL;
}

static void warn_of_foreign(struct rt_unpacker *self, const char *name, const char *what)
{
    if (!what || self->warned_of_foreign)
        return;
    self->warned_of_foreign = true;
    rt_report(self->job, RT_WARN, name, 0, "Linux cannot restore %s; all such metadata is left out",
              what);
}

static void warn_of_losses(struct rt_unpacker *self, const struct rt_entry *entry)
{
    warn_of_foreign(self, entry->name, foreign_metadata(self->options, entry));
    if (entry->type != RT_FILE)
        return;
    if (entry->typeflag == '7' && !self->warned_of_contiguous) {
        self->warned_of_contiguous = true;
        rt_report_topic(self->job, RT_WARN, RT_TOPIC_CONTIGUOUS_CAST, NULL, 0,
                        "Extracting contiguous files as regular files");
    } else if (!strchr("07S", entry->typeflag)) {
        rt_report_topic(self->job, RT_WARN, RT_TOPIC_UNKNOWN_CAST, entry->name, 0,
                        "Unknown file type '%c', extracted as normal file", entry->typeflag);
    }
}

/* Whether a member of this name, from this generation or an earlier one, goes to `dir`. */
static bool covers(struct rt_unpacker *self, const char *name, const char *dir)
{
    return rt_selection_covers(self->selection, name, dir) &&
           !rt_newest_replaces(&self->newest, name);
}

/* An older version of a directory keeps what is restored into it as private as it was. */
static bool is_replaced(struct rt_unpacker *self, const struct rt_entry *entry)
{
    enum rt_replaced replaced = rt_newest_replaces(&self->newest, entry->name);
    return replaced && !(replaced == RT_REPLACED_BY_DIRECTORY && entry->type == RT_DIR &&
                         restores(self->options));
}

/* Whether this is a hard link whose target is not being restored, and can be fetched. */
static bool is_orphan(struct rt_unpacker *self, const struct rt_entry *stored,
                      const struct rt_selected *member)
{
    if (!rt_is_bare_link(stored) || !stored->link || self->options->mode != RT_UNPACK_EXTRACT ||
        !rt_reader_rereadable(member->reader))
        return false;
    const char *target = member->listed.entry->link;
    /* A file that is packed twice links to itself, and --occurrence may pass over the first. */
    if (self->options->occurrence > 1 && !strcmp(stored->name, stored->link))
        return true;
    return !*target || !covers(self, stored->link, member->dir) ||
           rt_orphans_have(&self->orphans, target);
}

static void consume(struct rt_unpacker *self, const struct rt_entry *stored,
                    struct rt_selected *member)
{
    const struct rt_unpack_options *options = self->options;
    if (options->mode == RT_UNPACK_EXTRACT && !options->absolute_names &&
        rt_has_dot_dot(stored->name)) {
        rt_report(self->job, RT_LOST, stored->name, 0, "Member name contains '..'");
        return;
    }
    /* A directory that is stripped away may still carry renames. */
    if (!*member->listed.final &&
        !(options->incremental && restores(options) && stored->type == RT_DIR))
        return;
    if (restores(options))
        warn_of_losses(self, stored);
    if (!is_orphan(self, stored, member)) {
        rt_orphans_supersede(&self->orphans, member);
        self->consumer->take(self->consumer, member);
    } else if (rt_orphans_add(&self->orphans, member, stored->link) < 0) {
        rt_job_no_memory(self->job);
    } else {
        rt_job_member(self->job, &member->listed);
    }
}

static bool note_error(struct rt_unpacker *self, int result)
{
    if (result < 0 && !self->error)
        self->error = result;
    return result < 0;
}

/* If the member is a copy that stands for a hard link, this finds the final name to link it to. */
static int find_same(struct rt_unpacker *self, const struct rt_entry *stored,
                     struct rt_selected *member)
{
    const char *target =
        restores(self->options) && stored->type != RT_DIR && stored->type != RT_HARDLINK
            ? rt_copies_target(&self->copies, self->job, self->archive, stored->name)
            : NULL;
    if (target && !covers(self, target, member->dir))
        target = rt_copies_stand_in(&self->copies, self->job, target, stored->name);
    if (!target)
        return 0;
    int result = rt_rewrite(&self->rewriter, &(struct rt_entry){.name = target});
    rt_buf_set_str(&self->same_as, self->rewriter.entry.name);
    member->same_as = self->same_as.len ? self->same_as.data : NULL;
    return self->same_as.failed ? rt_job_no_memory(self->job) : result;
}

/* The name may be that of a directory which is no member itself. */
static bool is_starting_file(const char *wanted, const char *name)
{
    wanted += strncmp(wanted, "./", 2) == 0 && wanted[2] ? 2 : 0;
    size_t len = rt_name_trimmed_len(wanted);
    if (!strncmp(name, "./", 2) && strncmp(wanted, ".", len) != 0)
        name += 2;
    return !strncmp(name, wanted, len) && (!name[len] || name[len] == '/');
}

static bool is_selected(struct rt_unpacker *self, const struct rt_entry *stored, const char **dir)
{
    const struct rt_unpack_options *options = self->options;
    bool starts = !self->started && is_starting_file(options->starting_file, stored->name);
    self->started |= starts;
    /* As in GNU tar, the starting file counts as one of the names. */
    bool named =
        self->started && (rt_selection_take(self->selection, stored, dir) ||
                          (starts && !rt_selection_excludes(self->selection, stored->name)));
    if (named && !(options->newer.known && rt_time_compare(stored->mtime, options->newer) < 0))
        return true;
    if (options->shows_omitted_dirs && stored->type == RT_DIR) {
        char *name = strndup(stored->name, rt_name_trimmed_len(stored->name));
        rt_report(self->job, RT_WARN, name ? name : stored->name, 0, "Omitting");
        free(name);
    }
    return false;
}

/* NULL if the members that are not selected matter too. */
static struct rt_name_query *selection_query(const struct rt_unpacker *self)
{
    bool sees_all = self->options->starting_file || self->options->shows_omitted_dirs ||
                    self->options->shows_blocks;
    return sees_all ? NULL : rt_selection_query(self->selection);
}

static bool visit_member(struct rt_unpacker *self, struct rt_archive_cursor *cursor,
                         const struct rt_found *found)
{
    const struct rt_entry *stored = &found->entry, *final = &self->rewriter.entry;
    struct rt_selected member = {.reader = rt_archive_cursor_reader(cursor),
                                 .format = found->format};
    if (found->offset < self->start.offset)
        return true;
    rt_progress_step(self->progress, found, member.reader, self->orphans.count);
    if (stored->type == RT_LABEL) {
        rt_job_entry(self->job, stored, found->offset);
        return true;
    }
    if (is_replaced(self, stored))
        return true;
    if (!is_selected(self, stored, &member.dir) || !rt_archive_cursor_admit(cursor, found))
        return !rt_selection_is_spent(self->selection);
    /* The restorer opens it later, after the members that may be making it. */
    if (!restores(self->options) && !rt_selection_check_dir(self->selection, member.dir)) {
        note_error(self, -ECANCELED);
        return false;
    }
    if (note_error(self, find_same(self, stored, &member)) ||
        note_error(self, rt_rewrite(&self->rewriter, stored)))
        return false;
    /* What is on disk under its target's name has nothing to do with it. */
    if (self->consumer && stored->type == RT_HARDLINK && stored->stored_size && stored->link &&
        (!*final->link || !rt_selection_covers(self->selection, stored->link, member.dir))) {
        self->rewriter.entry.type = RT_FILE;
        self->rewriter.entry.link = NULL;
    }
    member.listed = (struct rt_listed){final,          stored->name,       final->name,
                                       found->offset,  found->data_offset, self->shard,
                                       RT_REMARK_NONE, found->shift};
    /* GNU tar has passed the header by the time that it shows what it restores or compares. */
    member.listed.shift += self->consumer ? (int64_t)RT_BLOCK : 0;
    if (self->consumer)
        consume(self, stored, &member);
    else
        rt_job_member(self->job, &member.listed);
    if (self->consumer && self->job->pause_every)
        self->consumer->drain(self->consumer);
    return !rt_selection_is_spent(self->selection);
}

static bool visit_target(struct rt_unpacker *self, struct rt_archive_cursor *cursor,
                         const struct rt_found *found)
{
    int wanted = rt_orphans_see(&self->orphans, found);
    if (wanted < 0)
        rt_job_no_memory(self->job);
    else if (wanted && rt_archive_cursor_admit(cursor, found))
        rt_orphans_deliver(&self->orphans, found, rt_archive_cursor_reader(cursor), self->consumer);
    return wanted >= 0 && !rt_orphans_pass_is_over(&self->orphans);
}

/* For the index of a shard that cannot be opened. */
static bool visit_absent(struct rt_unpacker *self, struct rt_archive_cursor *cursor,
                         const struct rt_found *found)
{
    (void)cursor;
    const char *dir;
    if (!rt_newest_replaces(&self->newest, found->entry.name) &&
        rt_selection_take(self->selection, &found->entry, &dir))
        rt_report(self->job, RT_LOST, found->entry.name, 0, "Is in %s, which %s",
                  self->archive->options.path,
                  self->archive->error == -ENOENT ? "is absent" : "cannot be opened");
    return !rt_selection_is_spent(self->selection);
}

static void show_gap(struct rt_unpacker *self, const struct rt_archive *archive,
                     struct rt_reader *reader)
{
    if (!self->options->shows_blocks || archive->shard_path || !reader)
        return;
    if (self->consumer)
        self->consumer->drain(self->consumer);
    rt_reader_show_gap(reader);
}

/* Visits members until `visit` returns false. */
static struct rt_verdict scan(struct rt_unpacker *self, const struct rt_archive *archive,
                              struct rt_archive_cursor_options options,
                              bool (*visit)(struct rt_unpacker *, struct rt_archive_cursor *,
                                            const struct rt_found *))
{
    options.reading.ignore_zeros = self->options->ignore_zeros;
    options.reading.trailing_acls = !self->consumer && self->options->lists_everything;
    options.reading.pax = self->options->pax;
    options.reading.salvage = self->options->salvage;
    options.salvages = true;
    struct rt_archive_cursor *cursor;
    if (note_error(self, rt_archive_cursor_open(&cursor, self->job, archive, &options))) {
        self->unopened = true;
        return rt_archive_cursor_close(cursor);
    }
    if (visit == visit_member && self->start.may_jump && !archive->index)
        rt_reader_jump(rt_archive_cursor_reader(cursor), self->start.offset);
    const struct rt_found *found;
    int result;
    do {
        result = rt_archive_cursor_next(cursor, &found);
        if (visit == visit_member && (result == 0 || (result > 0 && options.reading.ignore_zeros)))
            show_gap(self, archive, rt_archive_cursor_reader(cursor));
    } while (result > 0 && visit(self, cursor, found));
    note_error(self, result);
    if (self->consumer)
        self->consumer->drain(self->consumer);
    const struct rt_reader *reader = rt_archive_cursor_reader(cursor);
    if (restores(self->options) && self->options->acls && reader && rt_reader_saw_aix_acl(reader))
        warn_of_foreign(self, NULL, "AIX ACLs");
    return rt_archive_cursor_close(cursor);
}

/* A set's shards share one lookup of the names. NULL if that fails or is not needed: the cursor
 * then tries for itself, and reports what fails. */
static const struct rt_candidates *candidates_in(struct rt_unpacker *self,
                                                 const struct rt_index *index)
{
    struct rt_name_query *query = selection_query(self);
    if (query && self->candidates_index != index) {
        rt_candidates_free(&self->candidates);
        self->candidates_index =
            rt_candidates_make(&self->candidates, index, query) == 0 ? index : NULL;
    }
    return self->candidates_index ? &self->candidates : NULL;
}

static bool wants_current(struct rt_name_query *query, const char *name)
{
    struct rt_unpacker *self = RT_OWNER(query, struct rt_unpacker, current);
    struct rt_name_query *selected = selection_query(self);
    return (!selected || selected->wants(selected, name)) &&
           !rt_newest_replaces(&self->newest, name);
}

bool rt_unpacker_needs(struct rt_unpacker *self, const struct rt_archive *set, size_t position)
{
    if (rt_progress_is_finished(self->progress, position))
        return false;
    if (!set->index)
        return true;
    static const struct rt_candidates all = {.all = true};
    const struct rt_candidates *candidates = candidates_in(self, set->index);
    rt_newest_choose(&self->newest, set->set, position);
    if (!candidates && self->newest.later)
        candidates = &all;
    self->current.wants = wants_current;
    return !rt_selection_is_spent(self->selection) &&
           (!candidates || rt_candidates_touch(candidates, set->index, position, &self->current));
}

bool rt_unpacker_is_spent(const struct rt_unpacker *self)
{
    return rt_selection_is_spent(self->selection);
}

void rt_unpacker_note_unread(struct rt_unpacker *self)
{
    self->unread = true;
}

struct rt_verdict rt_unpacker_read(struct rt_unpacker *self, const struct rt_archive *archive,
                                   const struct rt_member_range *range)
{
    bool lists = !self->consumer;
    self->archive = archive;
    self->shard = archive->set ? rt_leaf_of(archive->options.path) : NULL;
    struct rt_archive_cursor_options options = {
        .reading = {.headers_only = lists,
                    .leaves_early = self->options->occurrence,
                    .shares_input = self->options->shares_input},
        /* An index does not know where pax records end. */
        .lists = lists && (!self->options->shows_blocks || archive->error),
        .restores_directories = restores(self->options) && !self->options->incremental,
        .range = range ? *range : (struct rt_member_range){0},
        .query = selection_query(self)};
    if (archive->index && archive->index == self->candidates_index)
        options.candidates = &self->candidates;
    if (!lists && archive->shard_path && archive->index && archive->error &&
        archive->error != -ESPIPE && rt_selection_has_names(self->selection)) {
        options.lists = true;
        scan(self, archive, options, visit_absent);
        return (struct rt_verdict){.error = -RT_EDAMAGED};
    }
    struct rt_verdict verdict = scan(self, archive, options, visit_member);

    options = (struct rt_archive_cursor_options){
        .reading = {.headers_only = true, .uncounted = true}, .quiet = true};
    while (!rt_job_stopped(self->job) &&
           rt_orphans_next_pass(&self->orphans, restores(self->options), &options.query)) {
        struct rt_verdict of_targets = scan(self, archive, options, visit_target);
        verdict.error = verdict.error ? verdict.error : of_targets.error;
    }
    if (self->consumer)
        rt_orphans_finish(&self->orphans, self->consumer);
    self->orphans = (struct rt_orphans){0};
    return verdict;
}

/* How many of the archive's members lie before the start, if its index may be jumped by. */
static uint64_t finished_members(const struct rt_unpacker *self, const struct rt_archive *archive)
{
    const struct rt_archive_summary *summary = &archive->summary;
    if (!self->start.offset || !rt_archive_trusts_index(archive) || self->options->pax ||
        archive->options.volumes.label || self->options->ignore_zeros != summary->past_zeros)
        return 0;
    struct rt_index_cursor *cursor = rt_index_cursor_new(archive->index);
    uint64_t low = 0, high = cursor ? summary->member_count : 0;
    const struct rt_indexed *member;
    while (low < high) {
        uint64_t middle = low + (high - low) / 2;
        if (rt_index_member(cursor, summary->first_member + middle, &member) < 0)
            break;
        if (member->offset < self->start.offset)
            low = middle + 1;
        else
            high = middle;
    }
    rt_index_cursor_free(cursor);
    return low;
}

struct rt_verdict rt_unpacker_read_whole(struct rt_unpacker *self, const struct rt_archive *archive,
                                         size_t position)
{
    if (archive->shard_path)
        rt_newest_choose(&self->newest, archive->set, position);
    if (rt_progress_is_finished(self->progress, position))
        return (struct rt_verdict){0};
    self->start = rt_progress_begin(self->progress, position);
    struct rt_member_range range = {.first = finished_members(self, archive)};
    struct rt_verdict verdict = rt_unpacker_read(self, archive, &range);
    if (self->progress)
        self->consumer->drain(self->consumer);
    rt_progress_end(self->progress, verdict);
    return verdict;
}

int rt_unpacker_resume(struct rt_unpacker *self, const struct rt_archive *archive,
                       const char *scope, int (*independent)(const struct rt_index *index))
{
    struct rt_progress_setup setup = {self->job, self->options, self->selection, self->consumer,
                                      archive,   scope,         independent};
    int result = self->options->resume ? rt_progress_open(&self->progress, &setup) : 0;
    note_error(self, result);
    return result;
}

static struct rt_consumer *new_consumer(const struct rt_unpacker *self,
                                        const struct rt_archive_options *archive)
{
    if (self->options->mode == RT_UNPACK_COMPARE)
        return rt_comparer_new(self->job, self->options);
    if (restores(self->options))
        return rt_restorer_new(self->job, archive, self->options);
    return rt_sender_new(self->job, archive, self->options);
}

static void free_unpacker(struct rt_unpacker *self)
{
    rt_candidates_free(&self->candidates);
    rt_rewriter_free(&self->rewriter);
    rt_newest_free(&self->newest);
    rt_copies_free(&self->copies);
    rt_buf_free(&self->same_as);
    rt_selection_free(self->selection);
    free(self);
}

struct rt_unpacker *rt_unpacker_new(struct rt_job *job, const struct rt_archive_options *archive,
                                    const struct rt_unpack_options *options,
                                    struct rt_operands *operands)
{
    struct rt_unpacker *self = malloc(sizeof *self);
    if (!self) {
        rt_job_no_memory(job);
        return NULL;
    }
    *self = (struct rt_unpacker){.job = job,
                                 .options = options,
                                 .rewriter = {.job = job, .options = options},
                                 .started = !options->starting_file};
    int result = rt_selection_load(&self->selection, job, operands, options->occurrence);
    if (result == 0 && restores(options))
        result = rt_claim_archive(job, archive, RT_USE_READ);
    if (result == 0 && options->mode != RT_UNPACK_LIST &&
        !(self->consumer = new_consumer(self, archive)))
        result = rt_job_no_memory(job);
    if (result == 0)
        return self;
    free_unpacker(self);
    return NULL;
}

int rt_unpacker_finish(struct rt_unpacker *self)
{
    if (self->consumer)
        self->consumer->finish(self->consumer);
    rt_progress_close(self->progress,
                      !self->error && !self->job->losses && !rt_job_stopped(self->job));
    if (!self->unopened && !self->started && !rt_job_stopped(self->job))
        rt_report(self->job, RT_LOST, self->options->starting_file, 0, "Not found in archive");
    if (!self->unopened)
        rt_selection_report(self->selection, !self->unread);
    int result = self->error;
    free_unpacker(self);
    return result;
}

int rt_unpack(struct rt_job *job, const struct rt_archive_options *archive,
              const struct rt_unpack_options *options, struct rt_operands *operands)
{
    struct rt_unpacker *self = rt_unpacker_new(job, archive, options, operands);
    if (!self)
        return -ECANCELED;
    struct rt_archive *opened = rt_archive_open(archive, &(struct rt_archive_access){0});
    if (!(self->unopened = note_error(self, rt_archive_report(opened, job))) &&
        rt_unpacker_resume(self, opened, NULL, NULL) == 0)
        rt_unpacker_read_whole(self, opened, 0);
    rt_archive_close(opened);
    return rt_unpacker_finish(self);
}
