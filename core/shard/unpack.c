/* Several shards are fetched at once, and their members go in order to one consumer. So the result
 * is that of one archive: no shard can race another's symlink, and directories are settled once. */
#include "core/shard/unpack.h"

#include <errno.h>
#include <inttypes.h>

#include "core/planned/independent.h"
#include "core/shard/folder.h"
#include "core/shard/supply.h"
#include "core/shard/switch.h"

#define SHARDS_AHEAD 8
#define FETCH_SIZE (32 * RT_MIB)

/* Opens one shard on the pool. */
struct opening {
    struct rt_task task;
    struct rt_job *job;
    const struct rt_archive *set;
    size_t position;
    uint64_t fetch; /* how much of its start to load; 0 leaves it unopened */
    struct rt_archive *shard;
    bool running;
};

struct reading {
    struct rt_job *job;
    const struct rt_unpack_options *options;
    struct rt_archive *set;
    struct rt_unpacker *unpacker;
    struct rt_set_damage damage;
    const struct rt_shard_options *shards;
    struct rt_shard_supply supply;
    size_t started, taken;
    struct opening openings[SHARDS_AHEAD];
};

struct rt_archive *rt_set_open(struct rt_job *job, const struct rt_archive_options *archive,
                               const struct rt_shard_pattern *pattern, enum rt_verify_mode mode)
{
    struct rt_archive_access access = {.mode = mode, .pattern = pattern};
    struct rt_archive *set = rt_archive_open(archive, &access);
    if (!set || !set->set || set->set->list_error != -ENOENT || archive->store)
        return set;
    rt_archive_close(set);
    return rt_switch_await(job, pattern) < 0 ? NULL : rt_archive_open(archive, &access);
}

void rt_set_damage_report(const struct rt_set_damage *damage, const struct rt_archive *set,
                          size_t count, struct rt_job *job)
{
    if (damage->shards && !rt_job_stopped(job))
        rt_report(job, RT_WARN, set->options.path, 0,
                  damage->members ? "Damaged or missing shards: %" PRIu64
                                    " of %zu; damaged or lost members: %" PRIu64
                                  : "Damaged or missing shards: %" PRIu64 " of %zu",
                  (uint64_t)damage->shards, count, (uint64_t)damage->members);
}

static void run_opening(struct rt_task *task)
{
    struct opening *self = RT_OWNER(task, struct opening, task);
    self->shard = rt_archive_open_shard(self->set, self->position, !self->fetch);
    if (self->shard && rt_object_is_open(&self->shard->object))
        rt_object_prefetch(&self->shard->object, self->fetch, &self->job->cancel);
    rt_mailbox_send(&self->job->mailbox, task);
}

static void opening_done(struct rt_task *task)
{
    RT_OWNER(task, struct opening, task)->running = false;
}

static uint64_t fetch_size(const struct reading *self)
{
    if (self->options->mode == RT_UNPACK_LIST)
        return !self->set->index;
    bool direct = rt_runtime_options(self->job->runtime)->direct == RT_DIRECT_ON;
    /* With a narrow selection, fetching in bulk would be a waste. */
    return !self->started || self->supply.count < self->set->set->count || direct ? 1 : FETCH_SIZE;
}

/* It waits for a recall only if there is nothing else to read. */
static bool may_open(struct reading *self)
{
    struct rt_shard_supply *supply = &self->supply;
    if (self->started == supply->count || self->started - self->taken == SHARDS_AHEAD ||
        rt_unpacker_is_spent(self->unpacker) ||
        (supply->command && self->started >= supply->ready && self->taken < self->started))
        return false;
    return rt_shard_supply_await(supply, self->started, self->job);
}

static void open_ahead(struct reading *self)
{
    while (may_open(self)) {
        size_t position = self->supply.shards[self->started].position;
        struct opening *opening = &self->openings[self->started % SHARDS_AHEAD];
        *opening = (struct opening){.task = {.run = run_opening, .done = opening_done},
                                    .job = self->job,
                                    .set = self->set,
                                    .position = position,
                                    .fetch = fetch_size(self),
                                    .running = true};
        self->started++;
        rt_post_blocking(self->job->runtime, &opening->task);
    }
}

static void read_shard(struct reading *self, const struct rt_archive *shard, size_t position)
{
    bool looked_for = !(self->shards->offline && shard && shard->index && self->set->index);
    if ((looked_for && rt_archive_report(shard, self->job) < 0) || !shard)
        return;
    struct rt_verdict verdict = rt_unpacker_read_whole(self->unpacker, shard, position);
    self->damage.shards += verdict.error || (looked_for && shard->problems.gravest >= RT_LOST);
    self->damage.members += verdict.damaged_members;
    self->job->counters.shards++;
    self->job->counters.samples += rt_shard_set_samples(self->set->set, position);
}

static void read_shards(struct reading *self)
{
    for (open_ahead(self); self->taken < self->started; open_ahead(self)) {
        struct opening *opening = &self->openings[self->taken % SHARDS_AHEAD];
        while (opening->running)
            rt_job_wait(self->job, RT_STAGE_SOURCE);
        struct rt_archive *shard = opening->shard;
        if (!rt_job_stopped(self->job))
            read_shard(self, shard, opening->position);
        rt_archive_close(shard);
        rt_shard_supply_release(&self->supply, self->taken++);
    }
}

static bool is_needed(void *context, size_t position)
{
    struct reading *self = context;
    return rt_unpacker_needs(self->unpacker, self->set, position);
}

static int report_set(const struct reading *self)
{
    const struct rt_archive *set = self->set;
    /* An index appears only once all shards are complete, so it can tell where members are. */
    bool lacks_only_list = set && set->index && set->set->list_error == -ENOENT &&
                           set->problems.count == 1 && !set->problems.no_memory;
    return self->shards->offline && lacks_only_list ? 0 : rt_archive_report(set, self->job);
}

/* Each choice of shards has a journal of its own. */
static int resume(struct reading *self)
{
    const struct rt_shard_options *shards = self->shards;
    struct rt_buf scope = {0};
    if (shards->only)
        rt_buf_add_str(&scope, shards->only);
    if (shards->parts)
        rt_buf_printf(&scope, " part %" PRIu64 "/%" PRIu64, shards->part, shards->parts);
    if (self->set->options.generation)
        rt_buf_printf(&scope, " generation %" PRIu64, self->set->options.generation);
    int result = scope.failed ? rt_job_no_memory(self->job)
                              : rt_unpacker_resume(self->unpacker, self->set, scope.data,
                                                   rt_members_independent);
    rt_buf_free(&scope);
    return result;
}

int rt_unpack_set(struct rt_job *job, const struct rt_archive_options *archive,
                  const struct rt_unpack_options *options, const struct rt_shard_options *shards,
                  const struct rt_shard_pattern *pattern, struct rt_operands *operands)
{
    if (options->recursive_unlink && options->mode == RT_UNPACK_EXTRACT)
        return rt_fail(job, archive->path,
                       "--recursive-unlink cannot restore a set, whose shards share directories");
    struct reading self = {.job = job,
                           .options = options,
                           .shards = shards,
                           .set = rt_set_open(job, archive, pattern, RT_VERIFY_READ)};
    job->fd_budget -=
        (unsigned)rt_min(SHARDS_AHEAD + rt_shard_supply_fds(job, shards), job->fd_budget / 2);
    int result = -ECANCELED;
    if (report_set(&self) == 0 && rt_claim_set(job, pattern, RT_USE_READ, false) == 0 &&
        (self.unpacker = rt_unpacker_new(job, archive, options, operands))) {
        if (resume(&self) == 0 &&
            rt_shard_supply_start(&self.supply, job, self.set->set, shards, is_needed, &self) == 0)
            read_shards(&self);
        rt_shard_supply_free(&self.supply);
        if (rt_chooses_shards(shards) || self.set->set->numbers)
            rt_unpacker_note_unread(self.unpacker);
        result = rt_unpacker_finish(self.unpacker);
        rt_set_damage_report(&self.damage, self.set,
                             rt_chooses_shards(shards) ? self.supply.count : self.set->set->count,
                             job);
    }
    rt_archive_close(self.set);
    return result;
}
