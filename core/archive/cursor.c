#include "core/archive/cursor.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "core/archive/gzip_map.h"
#include "core/archive/realign.h"
#include "core/archive/sound_parts.h"
#include "core/archive/stream.h"
#include "core/archive/trust.h"
#include "core/archive/verifier.h"
#include "core/format/scan_header.h"
#include "io/fs/spool.h"

/* What a step can give, besides 0 at the end and a negative errno. */
enum { STEP_MEMBER = 1, STEP_AGAIN };

struct rt_archive_cursor {
    struct rt_job *job;
    const struct rt_archive *archive;
    struct rt_archive_options source; /* the archive's, with its position on a tape */
    struct rt_archive_cursor_options options;
    struct rt_reader *reader, *retired; /* the second may still have slices out */
    /* Once shifts were looked for: the view that `archive` then is, and the reader from before. */
    bool looked_for_shifts;
    struct rt_realigned *realigned;
    struct rt_reader *unaligned;
    struct rt_found found;
    uint64_t archive_base;
    struct rt_verdict verdict;

    struct rt_index_cursor *members;
    struct rt_verifier verifier;
    struct rt_sum_hook sum_hook;
    struct rt_sound_parts parts;    /* of the last span that failed */
    struct rt_frame_map own_frames; /* if the archive has left them in its index */
    struct rt_digest *digest;       /* while a shard is compared with its list */
    bool has_index;                 /* and has not given up its members */
    bool has_sums;                  /* nor its checksums, which may outlast those */
    bool rewritten;                 /* so the index was given up, and not for a mere append */
    bool hinted, failed_list;
    bool salvaged; /* the current member has lost its header, and is given all the same */
    /* The reader has jumped to where only the index says that a header is. If the index is given
     * up meanwhile, the read is cancelled. */
    bool jumped_by_index;

    bool following; /* members come in the index's order, not just from the reader */
    bool skipping;  /* the index is trusted, and some members are not looked at */
    bool jumped;    /* so the reader may have missed global records */
    bool partial;   /* others have the rest of the members */
    struct rt_candidates own_candidates;
    uint64_t number, end;       /* of the next member, and after the last */
    uint64_t unseen;            /* the first member of the index whose name has not been met */
    uint64_t passed;            /* where the member before the next one ends */
    uint64_t damage_end;        /* members that start before this are lost */
    uint64_t accounted_reports; /* those of the reader's that are about the index's members */

    /* What a scan that takes over must not repeat: all before an offset, or these offsets. */
    uint64_t given_end;
    struct rt_spool *given;
    struct rt_spool_reader *replay;
};

static const char *name_of(const struct rt_archive_cursor *self)
{
    return rt_archive_name(&self->source);
}

static bool checks(const struct rt_archive_cursor *self)
{
    return self->archive->mode >= RT_VERIFY_CHECK;
}

/* Makes the verdict fail, and returns the severity with which to say why. */
static enum rt_severity fail_verdict(struct rt_archive_cursor *self)
{
    self->verdict.error = -RT_EDAMAGED;
    return self->options.reading.lenient ? RT_WARN : RT_LOST;
}

static void report_index(struct rt_archive_cursor *self, enum rt_severity severity, int error,
                         const char *text)
{
    if (severity == RT_LOST)
        severity = fail_verdict(self);
    if (!self->options.quiet || severity != RT_WARN)
        rt_report(self->job, severity, self->archive->index_name, error, "%s", text);
}

/* For a page of members or names that cannot be read. The checksums still serve. */
static void report_bad_page(struct rt_archive_cursor *self, int error)
{
    struct rt_problem problem = rt_index_problem(error, self->archive->mode);
    report_index(self, problem.severity, -problem.errnum,
                 error == -RT_EMALFORMED ? "The index is damaged; using what is left of it"
                                         : problem.text);
}

static void give_up_members(struct rt_archive_cursor *self, int error)
{
    self->has_index = self->verdict.accounted = false;
    report_bad_page(self, error);
}

static void report_lost_sums(struct rt_archive_cursor *self)
{
    rt_report(self->job, fail_verdict(self), name_of(self), 0,
              "Cannot be checked, since its checksums are unreadable; to do without them, remove "
              "the file that has them or read with --no-index");
}

/* `error` is -RT_ESTALE_INDEX, or what reading the checksums gave. */
static void give_up_index(struct rt_archive_cursor *self, int error)
{
    const struct rt_archive *archive = self->archive;
    if (!self->has_sums)
        return;
    bool stale = error == -RT_ESTALE_INDEX, appended = stale && self->has_index && !self->following;
    self->verdict.accounted &= appended;
    self->has_index = self->has_sums = self->verdict.checked = false;
    self->sum_hook.find_parts = NULL;
    self->rewritten = stale && !appended;
    if (!self->options.on_span)
        self->sum_hook.length = 0;
    struct rt_problem problem = rt_index_problem(error, archive->mode);
    if (stale)
        problem.severity =
            archive->match == RT_INDEX_CERTAIN || (self->rewritten && archive->binding) ? RT_LOST
                                                                                        : RT_WARN;
    report_index(self, problem.severity, -problem.errnum, problem.text);
    /* Our own frames have checksums too. */
    if (!stale && !rt_archive_frames_have_sums(archive))
        report_lost_sums(self);
}

/* Tells the stream what it may still give of a span that has failed. */
static int lose_span(struct rt_archive_cursor *self, const struct rt_chunk *span, bool is_cut)
{
    struct rt_sound_parts *parts = &self->parts;
    uint64_t end = span->offset + span->len;
    rt_find_sound_parts(parts, self->archive, self->verifier.sums,
                        rt_cursor_over(span->data, span->len), span->offset, is_cut);
    if (is_cut && parts->cut_at < end)
        rt_report(self->job, fail_verdict(self), name_of(self), 0,
                  "Cut off, so the %" PRIu64 " bytes from offset %" PRIu64 " cannot be checked",
                  end - parts->cut_at, parts->cut_at);
    if (is_cut && self->options.salvages) {
        while (parts->count && parts->items[parts->count - 1].offset >= parts->cut_at)
            parts->count--;
        rt_sound_parts_add(parts, parts->cut_at, end);
    }
    if (parts->no_memory)
        rt_job_no_memory(self->job);
    if (is_cut && parts->count && parts->items->len == span->len)
        return 0;
    self->sum_hook.parts = parts->items;
    self->sum_hook.part_count = parts->count;
    return -RT_EDAMAGED;
}

static void find_parts(struct rt_sum_hook *hook, const struct rt_chunk *span)
{
    struct rt_archive_cursor *self = RT_OWNER(hook, struct rt_archive_cursor, sum_hook);
    struct rt_index_cursor *cursor = rt_index_cursor_new(self->archive->index);
    rt_find_sound_parts(&self->parts, self->archive, cursor, rt_cursor_over(span->data, span->len),
                        span->offset, true);
    rt_index_cursor_free(cursor);
    if (self->parts.no_memory)
        rt_job_no_memory(self->job);
    hook->parts = self->parts.items;
    hook->part_count = self->parts.count;
}

/* Returns as a checksum hook does. */
static int act_on_verdict(struct rt_archive_cursor *self, int verdict, const struct rt_chunk *span)
{
    if (verdict == RT_SPAN_DAMAGED) {
        if (!self->hinted && !rt_archive_trusts_index(self->archive))
            rt_report(self->job, RT_WARN, self->archive->index_name, 0, "%s",
                      self->archive->set ? "If the shard was replaced on purpose, use --no-index "
                                           "or move it out of its set's folder"
                                         : "If the archive was rewritten since it was indexed, "
                                           "use --no-index or remove the index");
        self->hinted = true;
        return lose_span(self, span, false);
    }
    if (verdict == RT_SPAN_BAD_TAIL) {
        rt_report(self->job, fail_verdict(self), name_of(self), 0,
                  "The end marker or the padding behind it does not match its checksum");
    } else if (verdict == RT_SPAN_CUT) {
        fail_verdict(self);
        return lose_span(self, span, true);
    } else if (verdict != RT_SPAN_SOUND && (verdict != RT_SPAN_APPENDED || self->skipping)) {
        give_up_index(self, verdict < 0 ? verdict : -RT_ESTALE_INDEX);
        return self->jumped_by_index ? -ECANCELED : 0;
    }
    return 0;
}

static int take_span(struct rt_sum_hook *hook, const struct rt_chunk *span, uint64_t sum)
{
    struct rt_archive_cursor *self = RT_OWNER(hook, struct rt_archive_cursor, sum_hook);
    const struct rt_archive_cursor_options *options = &self->options;
    if (self->digest) {
        rt_shard_checksum_add(self->digest, sum);
        return 0;
    }
    int result = 0;
    if (self->has_sums && span->offset < self->archive->summary.stream_size)
        result = act_on_verdict(
            self, rt_verify_span(&self->verifier, span->data, span->len, span->offset, sum), span);
    if (result == 0 && options->on_span &&
        options->on_span(options->context, span->data, span->len, sum) < 0)
        return -ECANCELED;
    return result;
}

static bool is_unopened(const struct rt_archive *archive)
{
    return archive->error && archive->error != -ESPIPE && archive->error != -EISDIR;
}

/* With none, the stream looks for a seek table itself. */
static const struct rt_frame_map *frame_map_of(struct rt_archive_cursor *self)
{
    const struct rt_archive *archive = self->archive;
    if (archive->frames_in_index && archive->index && !self->own_frames.count &&
        rt_frame_map_from_index(&self->own_frames, archive->index, &archive->summary) <= 0)
        rt_frame_map_free(&self->own_frames);
    if (!archive->frames_in_index && !self->own_frames.count && self->has_sums)
        rt_gzip_map_load(&self->own_frames, archive,
                         self->options.reading.salvage ? self->job : NULL);
    return self->own_frames.count     ? &self->own_frames
           : archive->frame_map.count ? &archive->frame_map
                                      : NULL;
}

static int open_reader(struct rt_archive_cursor *self)
{
    const struct rt_archive *archive = self->archive;
    /* A second try might succeed, and then read the archive without its index. */
    if (is_unopened(archive))
        return rt_report(self->job, RT_FATAL, name_of(self), archive->error, "Cannot open");
    struct rt_reader_options options = self->options.reading;
    /* Files in /proc and the like claim to be empty, and are read as streams. */
    options.object = archive->object.info.size ? &archive->object : NULL;
    options.is_shard = archive->set;
    options.strict = checks(self);
    options.to_end = archive->mode != RT_VERIFY_READ;
    options.headers_only = !self->digest && (options.headers_only || self->skipping);
    options.uncounted |= self->digest != NULL;
    if (self->digest)
        options.frame_listener = NULL;
    if ((self->has_sums && !self->options.lists) || self->digest || self->options.on_span) {
        options.frame_map = frame_map_of(self);
        options.sum_hook = &self->sum_hook;
    }
    struct rt_counters *counters = rt_job_reading(self->job);
    uint64_t stream_total = counters->stream_total, archive_total = counters->archive_total;
    counters->archive_bytes = 0;
    int result = rt_reader_open(&self->reader, self->job, &self->source, &options);
    /* Whoever reads several archives knows the totals better. */
    if (archive->shard_path || self->partial || archive->mode == RT_VERIFY_WRITTEN) {
        counters->stream_total = stream_total;
        counters->archive_total = archive_total;
    }
    return result;
}

/* The list has one checksum for a whole shard, so no member can be given before all is read. */
static int compare_with_list(struct rt_archive_cursor *self)
{
    char checksum[RT_SHARD_CHECKSUM_HEX + 1];
    if (!(self->digest = rt_digest_new(RT_SHARD_DIGEST)))
        return rt_job_no_memory(self->job);
    int result = open_reader(self);
    if (result == 0)
        rt_reader_drain(self->reader);
    rt_reader_close(self->reader);
    self->reader = NULL;
    if (result == 0 && rt_shard_checksum_end(self->digest, checksum) < 0)
        result = rt_job_no_memory(self->job);
    rt_digest_free(self->digest);
    self->digest = NULL;
    if (result < 0 || rt_job_stopped(self->job))
        return -ECANCELED;
    self->verdict.checked = true;
    if (!strcmp(checksum, self->archive->listed.checksum))
        return 0;
    self->verdict.error = -RT_EDAMAGED;
    rt_report(self->job, RT_LOST, name_of(self), 0,
              "Shard does not have the checksum in the shard list%s",
              checks(self) ? ""
              : self->options.reading.salvage
                  ? ", so each of its files may be damaged"
                  : ", so its members are left out; --no-index reads them unchecked");
    /* A set that is read as a whole has a count of its own. */
    self->failed_list = !self->archive->shard_path;
    self->options.reading.doubts_all = self->options.reading.salvage;
    /* A check goes on, since the structure may show where the damage is. */
    return checks(self) || self->options.reading.salvage ? 0 : -RT_EDAMAGED;
}

static void choose_range(struct rt_archive_cursor *self)
{
    const struct rt_archive_summary *summary = &self->archive->summary;
    const struct rt_member_range *range = &self->options.range;
    uint64_t end = range->end ? rt_min(range->end, summary->member_count) : summary->member_count;
    self->number = self->unseen = summary->first_member + rt_min(range->first, end);
    self->end = summary->first_member + end;
    self->partial = range->first || range->types || end < summary->member_count;
}

static void start_index(struct rt_archive_cursor *self)
{
    const struct rt_archive *archive = self->archive;
    const struct rt_archive_summary *summary = &archive->summary;
    struct rt_archive_cursor_options *options = &self->options;
    self->has_index = self->has_sums = self->verdict.checked = self->verdict.accounted = true;
    if (!options->on_span)
        self->sum_hook.length = summary->stream_size;
    if (summary->block_size && !self->source.on_tape.block_size && !options->on_span)
        self->source.on_tape =
            (struct rt_tape_position){.block_size = (uint32_t)summary->block_size,
                                      .known = summary->tape_file != 0,
                                      .file = (uint32_t)summary->tape_file - 1,
                                      .size = summary->archive_size};
    if (summary->stretch_count && !options->on_span && !self->sum_hook.frames_have_sums)
        self->sum_hook.find_parts = find_parts;
    choose_range(self);
    /* These options change what a scan finds. */
    bool alike = !options->reading.pax && !self->source.volumes.label &&
                 options->reading.ignore_zeros == summary->past_zeros;
    bool useful = alike && (options->lists || options->query);
    bool resized = archive->match == RT_INDEX_RESIZED;
    self->skipping = (useful && rt_archive_trusts_index(archive)) || self->partial;
    if (!(self->members = rt_index_cursor_new(archive->index)))
        give_up_members(self, -ENOMEM);
    if (self->skipping && options->query && !options->candidates) {
        int result = rt_candidates_make(&self->own_candidates, archive->index, options->query);
        options->candidates = &self->own_candidates;
        self->own_candidates.all |= result < 0;
        if (result < 0)
            report_bad_page(self, result);
    }
    /* Members that were asked for by name prove themselves by their checksums. */
    bool by_name =
        !options->lists && options->candidates && rt_candidates_exact(options->candidates);
    bool refuted = self->skipping && !self->partial && !by_name && !rt_archive_confirm(archive);
    self->skipping &= !refuted;
    if (!options->quiet && !self->realigned &&
        (resized || (useful && archive->match == RT_INDEX_TOUCHED) ||
         (refuted && rt_archive_indexed_plain(archive))))
        rt_report(
            self->job, RT_WARN, archive->index_name, 0,
            "The index may be stale, since the archive's %s has changed; scanning the archive",
            resized                                 ? "size"
            : rt_index_version(archive->index) == 1 ? "time or content"
                                                    : "content");
    self->following = self->has_index && (self->skipping || !options->lists);
    self->skipping &= self->following;
}

/* Returns whether bytes were dropped or inserted, and the archive is now read as if they were not.
 */
static bool realign(struct rt_archive_cursor *self)
{
    enum rt_verify_mode mode = self->archive->mode;
    if (self->looked_for_shifts || self->options.lists || self->options.on_span ||
        (mode != RT_VERIFY_READ && mode != RT_VERIFY_CHECK))
        return false;
    self->looked_for_shifts = true;
    if (!(self->realigned = rt_realign(self->archive, self->job, self->options.reading.salvage)))
        return false;
    self->verifier.archive = self->archive = &self->realigned->archive;
    self->hinted = true;
    enum rt_severity severity = fail_verdict(self);
    int64_t before = 0;
    for (size_t i = 0; i < self->realigned->count && !self->options.quiet; i++) {
        const struct rt_shift *shift = &self->realigned->shifts[i];
        rt_report(self->job, severity, name_of(self), 0,
                  "%" PRIdMAX " bytes were %s before offset %" PRIu64 "; reading on from there",
                  imaxabs(shift->by - before), shift->by < before ? "dropped" : "inserted",
                  shift->offset);
        before = shift->by;
    }
    return true;
}

int rt_archive_cursor_open(struct rt_archive_cursor **out, struct rt_job *job,
                           const struct rt_archive *archive,
                           const struct rt_archive_cursor_options *options)
{
    *out = NULL;
    /* That a shard cannot be opened is among the archive's own problems. */
    if (archive->shard_path && is_unopened(archive) && !(options->lists && archive->index))
        return -RT_EDAMAGED;
    struct rt_archive_cursor *self = malloc(sizeof *self);
    if (!self)
        return rt_job_no_memory(job);
    *self = (struct rt_archive_cursor){
        .job = job,
        .archive = archive,
        .source = archive->options,
        .options = *options,
        .archive_base = rt_job_reading(job)->archive_bytes,
        .verifier.archive = archive,
        .accounted_reports = UINT64_MAX,
        .sum_hook = {.span = take_span,
                     .length = UINT64_MAX,
                     .every_span = archive->mode == RT_VERIFY_REINDEX,
                     .frames_have_sums = rt_archive_frames_have_sums(archive)}};
    self->options.reading.stream_base = rt_job_reading(job)->stream_bytes;
    rt_job_reading(job)->archive_bytes = 0;
    int result = *archive->listed.checksum && !options->lists ? compare_with_list(self) : 0;
    if (archive->index && options->reading.salvage)
        realign(self);
    if (archive->index)
        start_index(self);
    else if (rt_archive_lost_sums(archive) && !options->lists)
        report_lost_sums(self);
    if (rt_job_stopped(job))
        result = -ECANCELED;
    if (result == 0 && !(self->skipping && options->lists))
        result = open_reader(self);
    if (result == 0 && self->skipping && !options->lists &&
        !(self->given = rt_spool_new(RT_SPOOL_AS_ADDED, NULL)))
        result = rt_job_no_memory(job);
    if (result < 0)
        rt_archive_cursor_close(self);
    else
        *out = self;
    return result;
}

static int check_spool(struct rt_archive_cursor *self, int result)
{
    if (result < 0)
        rt_report_temporary(self->job, NULL, result, "Cannot keep the list of members");
    return result;
}

static bool can_restart(const struct rt_archive_cursor *self)
{
    return self->skipping && (!self->reader || rt_object_is_open(&self->archive->object));
}

/* What was skipped may not have been what the index said, so the scan starts from the top. */
static int start_scan(struct rt_archive_cursor *self)
{
    self->following = false;
    if (!can_restart(self))
        return STEP_AGAIN;
    self->retired = self->reader;
    self->reader = NULL;
    self->skipping = false;
    int result = self->given ? rt_spool_finish(self->given) : 0;
    if (result == 0 && self->given && !(self->replay = rt_spool_read(self->given, 0)))
        result = -ENOMEM;
    if (check_spool(self, result) < 0 || (result = open_reader(self)) < 0)
        return result;
    return STEP_AGAIN;
}

/* Returns 1 if the member at `offset` has been given before. */
static int was_given(struct rt_archive_cursor *self, uint64_t offset)
{
    if (!self->replay)
        return offset < self->given_end;
    struct rt_record record;
    int more = 1;
    while (self->given_end <= offset && (more = rt_spool_next(self->replay, &record)) > 0)
        self->given_end = rt_load_le(record.value, 8) + 1;
    if (!more)
        self->given_end = UINT64_MAX;
    return more < 0 ? check_spool(self, more) : self->given_end == offset + 1;
}

static int next_scanned(struct rt_archive_cursor *self)
{
    if (self->options.range.end && !self->has_index)
        return rt_report(self->job, RT_FATAL, name_of(self), -RT_EREPORTED,
                         "Cannot read a share of the members without the index");
    const struct rt_found *found;
    int result = rt_reader_next(self->reader, &found);
    bool searches = self->options.reading.salvage && !self->has_index;
    if (result <= 0)
        return (searches || rt_reader_at_gap(self->reader)) && rt_reader_search_on(self->reader)
                   ? STEP_AGAIN
                   : result;
    if (searches)
        rt_reader_check_end(self->reader);
    /* The index has run out of members, and the archive has not. */
    if (self->has_index && !self->options.lists && !self->options.reading.ignore_zeros)
        give_up_index(self, -RT_ESTALE_INDEX);
    self->found = *found;
    result = was_given(self, found->offset);
    return result < 0 ? result : result ? STEP_AGAIN : STEP_MEMBER;
}

static int give_indexed(struct rt_archive_cursor *self, const struct rt_indexed *member, bool lost)
{
    self->found = (struct rt_found){.entry = member->entry,
                                    .offset = member->offset,
                                    .data_offset = member->data_offset,
                                    .lost = lost,
                                    .damaged = member->damaged};
    /* The index has all of its header, and its data may reach beyond the damage. */
    self->salvaged = lost && self->options.reading.salvage &&
                     (!member->entry.stored_size || rt_indexed_end(member) > self->damage_end);
    if (self->salvaged)
        rt_reader_enter(self->reader, member);
    return STEP_MEMBER;
}

static int read_header(struct rt_archive_cursor *self, const struct rt_indexed *member, bool jump,
                       const struct rt_found **found)
{
    /* Global records may lie in a gap, so one is jumped over only for a reason. */
    if (jump || member->offset == self->passed)
        rt_reader_jump(self->reader, member->offset);
    self->jumped |= jump;
    self->jumped_by_index = can_restart(self);
    int result = rt_reader_next(self->reader, found);
    self->jumped_by_index = false;
    return result;
}

static int give_read(struct rt_archive_cursor *self, const struct rt_indexed *member,
                     const struct rt_found *found)
{
    self->found = *found;
    self->found.damaged = member->damaged && self->has_index;
    if (self->jumped && member->inherits && self->has_index && !self->options.reading.pax)
        self->found.entry = member->entry;
    char offset[8];
    rt_store_le(offset, found->offset, sizeof offset);
    int result = self->given ? rt_spool_add(self->given, "", 0, offset, sizeof offset) : 0;
    return check_spool(self, result) < 0 ? result : STEP_MEMBER;
}

/* Returns whether the reader has met damage, or the end of what can be read. */
static bool is_stuck(struct rt_archive_cursor *self)
{
    uint64_t end = rt_reader_damage_end(self->reader);
    self->damage_end = rt_max(self->damage_end, end);
    return end != 0;
}

static int read_indexed(struct rt_archive_cursor *self, const struct rt_indexed *member)
{
    const struct rt_found *found;
    do {
        const struct rt_archive *archive = self->archive;
        bool moved = is_stuck(self) &&
                     (member->offset < self->damage_end ||
                      archive->object.info.size != archive->summary.archive_size) &&
                     realign(self);
        if (moved) {
            self->unaligned = self->reader;
            self->damage_end = 0;
            int result = open_reader(self);
            if (result < 0)
                return result;
        }
        /* A check of a share covers all that lies between its members. */
        bool jump =
            moved || is_stuck(self) ||
            (self->skipping && (!checks(self) || (!self->passed && self->options.range.first)));
        if (member->offset < self->damage_end)
            return give_indexed(self, member, true);
        int result = read_header(self, member, jump, &found);
        if (result > 0 && found->offset != member->offset)
            give_up_index(self, -RT_ESTALE_INDEX);
        if (!self->has_index && can_restart(self))
            return STEP_AGAIN;
        if (result > 0)
            return give_read(self, member, found);
        if (!self->has_index || rt_job_stopped(self->job) ||
            (result == 0 && self->archive->summary.past_zeros))
            return result;
    } while (is_stuck(self));
    return -EIO;
}

/* A few members can be appended within the padding, which keeps the size. */
static bool has_grown(const struct rt_archive_cursor *self)
{
    const struct rt_archive *archive = self->archive;
    if (archive->match == RT_INDEX_RESIZED)
        return archive->object.info.size > archive->summary.archive_size;
    char block[RT_BLOCK];
    return archive->match == RT_INDEX_TOUCHED && rt_archive_indexed_plain(archive) &&
           rt_object_is_open(&archive->object) &&
           rt_object_read_all(&archive->object, block, sizeof block, self->passed) &&
           rt_block_kind((const void *)block) == RT_BLOCK_HEADER;
}

static int after_last_member(struct rt_archive_cursor *self)
{
    const struct rt_archive_summary *summary = &self->archive->summary;
    bool owns_trailer =
        checks(self) && self->passed && self->end == summary->first_member + summary->member_count;
    if (self->skipping && !owns_trailer) {
        if (!self->reader) {
            rt_job_advance(self->job, self->options.reading.stream_base + summary->stream_size);
            rt_job_reading(self->job)->archive_bytes =
                rt_max(summary->archive_size, self->archive->object.info.size);
        }
        return 0;
    }
    /* From here on, damage in an archive that has grown could hide a member. */
    bool grown = has_grown(self);
    /* The end marker is read as well, unless the damage that was reported takes it in. */
    if (is_stuck(self) && self->passed < self->damage_end) {
        self->verdict.accounted &= !grown;
        return 0;
    }
    if (grown)
        self->accounted_reports = rt_reader_damage_reports(self->reader);
    if (is_stuck(self))
        rt_reader_jump(self->reader, self->passed);
    self->following = false;
    return STEP_AGAIN;
}

static int next_indexed(struct rt_archive_cursor *self)
{
    struct rt_name_query *query = self->skipping ? self->options.query : NULL;
    /* The first member may be a label, which is shown whatever is chosen. */
    if (query && self->number > self->archive->summary.first_member)
        self->number = rt_candidates_next(self->options.candidates, self->number);
    if (self->number >= self->end)
        return after_last_member(self);
    const struct rt_indexed *member;
    int result = rt_index_member(self->members, self->number++, &member);
    if (result == 0 && member->offset < self->passed)
        result = -RT_EMALFORMED;
    if (result < 0) {
        give_up_members(self, result);
        return STEP_AGAIN;
    }
    unsigned types = self->options.range.types;
    if ((types && !(types >> member->entry.type & 1)) ||
        (query && member->entry.type != RT_LABEL && !query->wants(query, member->entry.name)))
        return STEP_AGAIN;
    if (self->options.lists) {
        rt_job_advance(self->job, self->options.reading.stream_base + member->offset);
        self->given_end = member->offset + 1;
    }
    result = self->options.lists ? give_indexed(self, member, false) : read_indexed(self, member);
    self->passed = rt_indexed_end(member);
    return result;
}

/* So that a check can tell whether a rewritten archive still has the index's names, in order. */
static void note_name_seen(struct rt_archive_cursor *self)
{
    const struct rt_indexed *member;
    if (self->has_index)
        self->unseen = self->number;
    else if (self->rewritten && self->unseen < self->end &&
             rt_index_member(self->members, self->unseen, &member) == 0)
        self->unseen += !strcmp(member->entry.name, self->found.entry.name);
}

int rt_archive_cursor_next(struct rt_archive_cursor *self, const struct rt_found **out)
{
    /* The workers read, decode and hash; this thread only passes over what they have checked. */
    if (checks(self) && self->found.entry.name && !self->found.lost &&
        !*self->archive->listed.checksum)
        for (struct rt_slice slice; rt_reader_data(self->reader, &slice) > 0;)
            rt_slice_release(&slice);
    int result;
    do
        result = rt_job_stopped(self->job) ? -ECANCELED
                 : !self->following        ? next_scanned(self)
                 : self->has_index         ? next_indexed(self)
                                           : start_scan(self);
    while (result == STEP_AGAIN);
    if (result > 0 && checks(self))
        note_name_seen(self);
    *out = &self->found;
    return result;
}

struct rt_reader *rt_archive_cursor_reader(const struct rt_archive_cursor *self)
{
    return self->reader;
}

bool rt_archive_cursor_admit(struct rt_archive_cursor *self, const struct rt_found *found)
{
    enum rt_verify_mode mode = self->archive->mode;
    /* The index has all that there is to a directory, and what is restored into it needs its mode.
     */
    bool usable = !found->lost || self->salvaged ||
                  (found->entry.type == RT_DIR && self->options.restores_directories);
    if (!found->lost && (!found->damaged || mode == RT_VERIFY_WRITTEN || mode == RT_VERIFY_REINDEX))
        return true;
    const char *shard = self->archive->set ? name_of(self) : NULL;
    self->verdict.damaged_members += !self->options.lists;
    rt_report(self->job, self->options.lists ? RT_WARN : fail_verdict(self), found->entry.name, 0,
              "%s%s%s",
              !found->lost ? "Could not be read whole when it was packed; padded with zeros"
              : usable     ? "Its header is lost; restoring it from the index"
                           : "Lost in a damaged or missing part of the archive",
              shard ? RT_IN_SHARD : "", shard ? shard : "");
    return usable;
}

static void close_reader(struct rt_archive_cursor *self, struct rt_reader *reader)
{
    struct rt_reader_damage damage = rt_reader_close(reader);
    self->verdict.damaged_members += damage.members;
    self->verdict.accounted &= damage.reports <= self->accounted_reports;
    if (damage.reports)
        self->verdict.error = -RT_EDAMAGED;
}

struct rt_verdict rt_archive_cursor_close(struct rt_archive_cursor *self)
{
    if (!self)
        return (struct rt_verdict){.error = -RT_EDAMAGED};
    const struct rt_archive *archive = self->archive;
    struct rt_job *job = self->job;
    close_reader(self, self->unaligned);
    close_reader(self, self->retired);
    close_reader(self, self->reader);
    rt_job_reading(job)->archive_bytes += self->archive_base;
    /* The damage lies in bytes that no member needs. */
    if (self->hinted && archive->mode != RT_VERIFY_READ && !self->partial && !self->verdict.error &&
        !rt_job_stopped(job))
        rt_report(job, fail_verdict(self), name_of(self), 0, "Does not match its checksums");
    /* A check excuses only a rewrite that has changed both the size and a header, and none if the
     * user has named the index. */
    bool excused = archive->match == RT_INDEX_RESIZED && !archive->frame_map.count &&
                   !archive->options.index_path && self->unseen >= self->end;
    if (self->rewritten && checks(self) && !excused && !rt_job_stopped(job))
        rt_report(job, fail_verdict(self), name_of(self), 0, "%s",
                  self->unseen < self->end ? "Members that its index lists are gone"
                                           : "This is not the archive that was indexed");
    /* Without an index, nobody knows how many members a damaged stretch held. */
    if (archive->index && self->verdict.damaged_members && !self->options.reading.lenient &&
        !rt_job_stopped(job))
        rt_report(job, RT_WARN, name_of(self), 0, "Damaged or lost members: %" PRIu64,
                  self->verdict.damaged_members);
    if (archive->index && self->verdict.damaged_members && self->options.reading.salvage &&
        !archive->summary.stretch_count && rt_archive_indexed_plain(archive) &&
        !rt_job_stopped(job))
        rt_report(job, RT_WARN, name_of(self), 0,
                  "Its index vouches only for whole MiBs; --no-index --salvage, in an empty "
                  "directory, gives the rest unchecked");
    if (self->failed_list && !rt_job_stopped(job))
        rt_report(job, RT_WARN, name_of(self), 0, "Damaged or missing shards: 1 of 1");
    struct rt_verdict verdict = self->verdict;
    if (rt_job_stopped(job))
        verdict.error = -ECANCELED;
    rt_spool_close(self->replay);
    rt_spool_free(self->given);
    rt_candidates_free(&self->own_candidates);
    rt_index_cursor_free(self->members);
    rt_verifier_free(&self->verifier);
    rt_frame_map_free(&self->own_frames);
    free(self->parts.items);
    rt_realigned_free(self->realigned);
    free(self);
    return verdict;
}
