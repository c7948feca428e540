#include "core/pack/fill.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "core/pack/piece.h"
#include "core/scan/place.h"
#include "core/scan/scan.h"
#include "io/base/machine.h"
#include "io/fs/direct.h"
#include "io/runtime/tuner.h"

/* To the tuner, a request costs as much as this many bytes. */
#define REQUEST_WORK (16 * RT_KIB)
#define FIRST_TRIAL_NS (3 * RT_SECOND)

struct batch {
    struct batch *next;
    struct rt_filler *filler;
    uint64_t cold_work;
    bool done;
    struct rt_run run;
};

struct rt_filler {
    struct rt_fill_context context;
    struct rt_fill_options range;
    struct rt_feed *feed; /* NULL once it has ended */
    struct rt_ring *ring;
    struct rt_member_queue *members;
    struct rt_member *current; /* partly handed out */
    uint64_t start, cursor;    /* all before the cursor is in a batch */
    struct batch *head, *tail, *open, *spare;
    struct rt_tuner tuner;
    bool drew; /* on the feeder, in this step */
};

static void report_damage(struct rt_filler *self, const struct rt_member *member)
{
    struct rt_job *job = self->context.job;
    const struct rt_pack_options *options = self->context.options;
    bool strict = self->range.strict;
    enum rt_severity lost = strict ? RT_FATAL : rt_read_failure(options);
    enum rt_severity changed = strict                        ? RT_FATAL
                               : options->ignore_failed_read ? RT_WARN
                                                             : RT_CHANGED;
    enum rt_topic topic = rt_read_failure_topic(options);
    uint64_t missing =
        member->entry.stored_size - rt_min(member->good_len, member->entry.stored_size);
    if (member->fault == RT_FAULT_REPLACED)
        rt_report_topic(job, lost, topic, member->path, 0,
                        "File changed after it was planned; padding with zeros");
    else if (member->fault)
        rt_report_topic(job, lost, topic, member->path, member->error,
                        "Cannot reopen; padding with zeros");
    else if (member->read_error)
        rt_report_topic(job, lost, topic, member->path, member->read_error,
                        "Read error at byte %" PRIu64 "; padding with zeros", member->good_len);
    else if (missing)
        rt_report_topic(job, changed, RT_TOPIC_FILE_SHRANK, member->path, 0,
                        "File shrank by %" PRIu64 " byte%s; padding with zeros", missing,
                        missing == 1 ? "" : "s");
    else if (member->changed)
        rt_report_topic(job, changed, RT_TOPIC_FILE_CHANGED, member->path, 0,
                        "file changed as we read it");
}

/* Whether content that is no file was read as it was first seen. Where no checksum covers what was
 * read, the time of its source has to do. */
static bool is_intact(const struct rt_filler *self, const struct rt_member *member, bool fresh)
{
    const struct rt_content *content = &member->content;
    uint64_t first, len = rt_member_data_in(member, self->start, self->range.to, &first);
    if (!len || content->source == RT_SOURCE_FEEDER)
        return true;
    if (content->has_sum && len == member->entry.stored_size)
        return member->read_sum == content->sum;
    const struct rt_object *source = &self->context.options->sources[content->source - 1];
    struct stat st;
    /* Only the job writes to the stash, which was empty when it was opened. */
    return fresh || source->fd < 0 || source->info.kind != RT_KIND_FILE || !source->info.size ||
           (fstat(source->fd, &st) == 0 && rt_same_time(st.st_mtim, source->info.mtime));
}

/* `looked_at` is the source whose time this batch has seen already. */
static void check_content(struct rt_filler *self, const struct rt_member *member,
                          unsigned *looked_at)
{
    if (rt_member_damaged(member) || !is_intact(self, member, *looked_at == member->content.source))
        rt_report(self->context.job, RT_FATAL, member->path, member->read_error,
                  "Its input changed or failed after it was first read");
    if (!member->content.has_sum && member->entry.stored_size)
        *looked_at = member->content.source;
}

/* Batches are retired in order, so a member's last piece comes after all its others. */
static void retire(struct rt_filler *self, struct batch *batch)
{
    const struct rt_run *run = &batch->run;
    unsigned looked_at = 0;
    for (unsigned i = 0; i < run->count && !rt_job_stopped(self->context.job); i++) {
        const struct rt_piece *piece = &run->pieces[i];
        if (!piece->member)
            continue;
        bool last = piece->to == rt_min(rt_member_end(piece->member), self->range.to);
        /* A strict job must not let the padding out before it fails. */
        if (piece->member->content.source && (last || rt_member_damaged(piece->member)))
            check_content(self, piece->member, &looked_at);
        else if (last || (self->range.strict && rt_member_damaged(piece->member)))
            report_damage(self, piece->member);
        if (last)
            rt_member_refund(piece->member);
    }
    if (!rt_job_stopped(self->context.job))
        self->ring->filled = run->pieces[run->count - 1].to;
    rt_tuner_finish(&self->tuner, batch->cold_work, rt_now());
    batch->next = self->spare;
    self->spare = batch;
}

static void batch_done(struct rt_task *task)
{
    struct batch *batch = RT_OWNER(task, struct batch, run.task);
    struct rt_filler *self = batch->filler;
    batch->done = true;
    while ((batch = self->head) && batch->done) {
        self->head = batch->next;
        retire(self, batch);
    }
}

static void post_batch(struct rt_filler *self)
{
    struct batch *batch = self->open;
    if (!batch)
        return;
    self->open = NULL;
    *(self->head ? &self->tail->next : &self->head) = batch;
    self->tail = batch;
    rt_run_start(&batch->run);
}

static struct batch *open_batch(struct rt_filler *self)
{
    struct batch *batch = self->spare;
    if (batch)
        self->spare = batch->next;
    else if (!(batch = calloc(1, sizeof *batch)))
        return NULL;
    batch->next = NULL;
    batch->filler = self;
    batch->cold_work = 0;
    batch->done = false;
    batch->run.task.done = batch_done;
    batch->run.context = &self->context;
    batch->run.data = rt_ring_at(self->ring, self->cursor);
    batch->run.count = 0;
    return self->open = batch;
}

/* The piece is not yet handed out, so the file is still open. */
static void choose_direct(struct rt_filler *self, struct rt_piece *piece)
{
    struct rt_member *member = piece->member;
    uint64_t first, len = member ? rt_member_data_in(member, piece->from, piece->to, &first) : 0;
    if (!len || !member->align || member->refuses_direct)
        return;
    self->open->cold_work += len + REQUEST_WORK;
    bool direct = rt_tuner_begin(&self->tuner, len + REQUEST_WORK);
    int keep = rt_input_status_flags(self->context.options);
    if (direct != member->direct && rt_set_direct(member->fd, direct, keep) == 0)
        member->direct = direct;
    piece->direct = member->direct;
    if (piece->direct && !self->open->run.spill)
        self->open->run.spill = rt_pages_alloc(RT_RUN_PIECES * RT_DISK_BLOCK);
}

static void draw_content(struct rt_filler *self, const struct rt_piece *piece)
{
    const struct rt_member *member = piece->member;
    struct rt_feeder *feeder = self->context.options->feeder;
    uint64_t first, len = rt_member_data_in(member, piece->from, piece->to, &first);
    if (len)
        feeder->read(feeder, rt_ring_at(self->ring, member->offset + member->header_len + first),
                     len);
    self->drew = true;
}

static void add_piece(struct rt_filler *self, struct rt_member *member, uint64_t end)
{
    if (!self->open && !open_batch(self)) {
        rt_job_no_memory(self->context.job);
        return;
    }
    struct rt_run *run = &self->open->run;
    uint64_t slot_end = rt_min(rt_slot_end(self->cursor), self->ring->pause);
    struct rt_piece *piece = &run->pieces[run->count++];
    *piece = (struct rt_piece){.member = member,
                               .from = self->cursor,
                               .to = rt_min(rt_min(end, slot_end), self->range.to)};
    choose_direct(self, piece);
    if (member && member->content.source == RT_SOURCE_FEEDER)
        draw_content(self, piece);
    self->cursor = piece->to;
    if (member && self->cursor == end)
        self->current = NULL;
    if (run->count == RT_RUN_PIECES || self->cursor == slot_end)
        post_batch(self);
}

static int take_member(struct rt_filler *self)
{
    struct rt_member *member;
    int result = self->feed->next(self->feed, &member);
    if (result == 0) {
        self->feed = NULL;
        uint64_t preamble = rt_preamble_len(&self->context.options->format);
        if (self->range.to == RT_TO_THE_END) {
            self->range.to =
                rt_archive_length(rt_max(self->cursor, preamble), self->range.record_size);
            if (!self->start)
                self->context.job->counters.stream_total = self->range.to;
        }
    }
    if (result <= 0)
        return result;
    uint64_t first;
    member->unread = rt_member_data_in(member, self->start, self->range.to, &first);
    rt_member_push(self->members, member);
    self->current = member;
    struct rt_ring *ring = self->ring;
    if (member->cloned.to) {
        *(ring->cloned ? &ring->last_cloned->next : &ring->cloned) = &member->cloned;
        ring->last_cloned = &member->cloned;
    }
    if (member->offset >= self->start && !self->range.silent)
        rt_announce(self->context.job, member, 0);
    return 1;
}

enum rt_stage rt_filler_step(struct rt_filler *self)
{
    enum rt_stage waiting = RT_STAGE_FLUSH;
    uint64_t limit = rt_ring_limit(self->ring);
    self->drew = false;
    while (self->cursor < rt_min(limit, self->range.to) && !rt_job_stopped(self->context.job)) {
        /* A feeder may wait for its input, so the later stages get their turn after each slot. */
        if (self->drew && self->cursor % RT_SLOT_SIZE == 0 && self->head)
            return RT_STAGE_FILL;
        struct rt_member *member = self->current;
        if (member && member->offset <= self->cursor) {
            add_piece(self, member, rt_member_end(member));
        } else if (member || !self->feed) {
            add_piece(self, NULL, member ? member->offset : self->range.to);
        } else if (take_member(self) < 0) {
            waiting = self->feed->waiting;
            break;
        }
    }
    post_batch(self);
    return waiting;
}

uint64_t rt_filler_end(const struct rt_filler *self)
{
    return self->range.to;
}

struct rt_filler *rt_filler_new(struct rt_job *job, const struct rt_pack_options *options,
                                const struct rt_fill_options *range, struct rt_feed *feed,
                                struct rt_ring *ring, struct rt_member_queue *members)
{
    struct rt_filler *self = malloc(sizeof *self);
    if (!self)
        return NULL;
    *self = (struct rt_filler){.context = {.job = job, .options = options},
                               .range = *range,
                               .feed = feed,
                               .ring = ring,
                               .members = members,
                               .start = ring->filled,
                               .cursor = ring->filled};
    rt_tuner_init(&self->tuner, rt_runtime_options(job->runtime)->direct, FIRST_TRIAL_NS);
    return self;
}

void rt_filler_free(struct rt_filler *self)
{
    if (!self)
        return;
    while (self->head)
        rt_job_wait(self->context.job, RT_STAGE_FILL);
    for (struct batch *batch; (batch = self->spare);) {
        self->spare = batch->next;
        rt_pages_free(batch->run.spill, RT_RUN_PIECES * RT_DISK_BLOCK);
        free(batch);
    }
    free(self);
}
