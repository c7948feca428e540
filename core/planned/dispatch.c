#include "core/planned/dispatch.h"

#include <errno.h>
#include <stdlib.h>

#include "core/pack/ring.h"
#include "core/planned/peers.h"
#include "core/scan/opener.h"
#include "core/scan/place.h"

/* A request for another rank carries its members, so it must not be too long. */
#define SHARE_MAX (256 * RT_MIB)
#define MESSAGE_SIZE (4 * RT_MIB)
#define SET_PACKERS 4
#define SET_RING_SIZE (16 * RT_MIB)
#define PACKER_FDS_MIN 32

/* What has been requested of one archive in this run. */
struct requested {
    uint64_t next_unit; /* of its own: all before it are packed or requested */
    unsigned outstanding;
    bool any;
    unsigned rank;        /* that took the latest request */
    bool first_unit_left; /* for rank 0, although `next_unit` has passed it */
};

struct rt_dispatcher {
    struct rt_work *work;
    struct rt_range_packers packers;
    unsigned per_rank;           /* requests that a rank takes at once */
    uint64_t unrequested;        /* units */
    struct requested *requested; /* by archive */
    unsigned loads[];            /* requests outstanding, by rank */
};

static unsigned requests_per_rank(const struct rt_job_state *state)
{
    if (rt_rank_count(state->job) > 1)
        return RT_PEER_PACKERS;
    if (!state->options->set)
        return 1;
    /* One compressor keeps all the workers busy. */
    unsigned most = state->params.frame_size ? SET_PACKERS / 2 : SET_PACKERS;
    return (unsigned)rt_clamp(state->job->fd_budget / PACKER_FDS_MIN, 1, most);
}

/* Each archive gets a new ring, whose pages have to be cleared. So packers that run side by side
 * have no more between them than a single archive has. */
static size_t ring_size(const struct rt_work *work)
{
    if (!work->state->options->set || rt_runtime_options(work->job->runtime)->ring_size)
        return 0;
    bool side_by_side = rt_min(work->count, requests_per_rank(work->state)) == SET_PACKERS;
    return side_by_side ? SET_RING_SIZE / 2 : SET_RING_SIZE;
}

static unsigned idlest_rank(const struct rt_dispatcher *self)
{
    unsigned best = 0;
    for (unsigned rank = 1; rank < rt_rank_count(self->work->job); rank++)
        if (self->loads[rank] <= self->loads[best])
            best = rank;
    return best;
}

static bool has_room(const struct rt_dispatcher *self, unsigned rank)
{
    return self->loads[rank] < self->per_rank;
}

uint64_t rt_dispatcher_room(const struct rt_dispatcher *self)
{
    uint64_t ranks = rt_rank_count(self->work->job);
    return has_room(self, idlest_rank(self)) ? ranks * self->per_rank : 0;
}

struct rt_range_request rt_request_whole(const struct rt_archive_file *file)
{
    const struct rt_job_state *state = file->state;
    bool sequential = file->sink->ops->write;
    return (struct rt_range_request){.params = state->params,
                                     .archive = file->number,
                                     .token = file->token,
                                     .name = file->archive.path,
                                     .file = file->sink->path,
                                     .to = RT_TO_THE_END,
                                     .sync = !file->archive.no_sync,
                                     .journalled = state->journal.path &&
                                                   (!sequential || file->sink->part_size),
                                     .reserves = state->params.frame_size,
                                     .store = file->archive.store,
                                     .sink = sequential ? file->sink : NULL};
}

/* Requests shrink as the work runs out, so that the ranks end together. */
static uint64_t units_per_request(const struct rt_dispatcher *self)
{
    uint64_t ranks = rt_rank_count(self->work->job);
    if (ranks < 2)
        return UINT64_MAX;
    uint64_t share = self->unrequested / (2 * ranks * RT_PEER_PACKERS);
    return rt_max(rt_min(share, SHARE_MAX / self->work->state->params.unit_size), 1);
}

/* Ends the request early if its members are many. */
static void send_request(struct rt_work *work, const struct rt_archive_work *archive,
                         struct rt_range_request *request, unsigned rank)
{
    struct rt_feed *feed = rt_work_members(work, archive, request->from, request->to);
    struct rt_buf members = {0}, body = {.failed = !feed};
    struct rt_member *member;
    for (; feed && feed->next(feed, &member) > 0; rt_member_free(member)) {
        if (member->offset >= request->to) {
            rt_member_free(member);
            break;
        }
        rt_member_store(&members, member);
        if (member->offset >= request->from)
            rt_announce(work->job, member, 0);
        if (members.len >= MESSAGE_SIZE)
            request->to =
                rt_min(request->to, rt_round_up(rt_member_end(member), request->params.unit_size));
    }
    rt_feed_free(feed);
    rt_range_request_store(&body, request);
    rt_buf_add(&body, rt_buf_str(&members), members.len);
    body.failed |= members.failed;
    if (!rt_job_stopped(work->job))
        rt_peers_send(work->job, rank, RT_MESSAGE_RANGE, &body);
    rt_buf_free(&members);
    rt_buf_free(&body);
}

/* Requests at most `most` units from `first` on. Returns the unit behind the last. */
static uint64_t request_units(struct rt_dispatcher *self, struct rt_archive_work *archive,
                              unsigned rank, uint64_t first, uint64_t most)
{
    struct rt_work *work = self->work;
    const struct rt_unit *units = work->units + archive->first_unit;
    uint64_t end = first;
    while (end < archive->unit_count && !units[end].result_at && end - first < most)
        end++;
    struct rt_range_request request = rt_request_whole(archive->file);
    request.from = first * request.params.unit_size;
    request.to = rt_min(end * request.params.unit_size, archive->info.stream_size);
    request.stored_from = request.params.frame_size ? archive->stored_end : request.from;
    /* The rest is left for the archives' own files. */
    unsigned fds = work->job->fd_budget / (self->per_rank + 1);
    if (rank)
        send_request(work, archive, &request, rank);
    else
        rt_range_packers_start(
            &self->packers, &request,
            rt_opener_new(work->job, self->packers.options, RT_PROBE_REOPEN, fds,
                          rt_work_members(work, archive, request.from, request.to)));
    struct requested *requested = &self->requested[archive->info.number];
    requested->rank = rank;
    requested->any = work->progressed = true;
    requested->outstanding++;
    self->loads[rank]++;
    end = rt_unit_count(work->state, request.to);
    self->unrequested -= end - first;
    return end;
}

static bool has_next_unit(const struct rt_dispatcher *self, const struct rt_archive_work *archive)
{
    uint64_t *next = &self->requested[archive->info.number].next_unit;
    while (*next < archive->unit_count && self->work->units[archive->first_unit + *next].result_at)
        ++*next;
    return *next < archive->unit_count;
}

/* A caching client writes whole pages back, so ranks must not share one. Plain units are whole MiB,
 * and the first is for rank 0, which writes the first block. Frames end anywhere, so one rank packs
 * all of a compressed archive, one request after the other. */
static bool request_more(struct rt_dispatcher *self, struct rt_archive_work *archive)
{
    struct requested *requested = &self->requested[archive->info.number];
    bool framed = self->work->state->params.frame_size, more = has_next_unit(self, archive);
    /* A file that takes only sequential writes has one writer, who has held it open. */
    if (archive->file->sink->ops->write) {
        if (more && has_room(self, 0))
            requested->next_unit =
                request_units(self, archive, 0, requested->next_unit, UINT64_MAX);
        return false;
    }
    if (!framed && rt_rank_count(self->work->job) > 1 && more && !requested->next_unit) {
        requested->first_unit_left = true;
        requested->next_unit = 1;
        return true;
    }
    if (requested->first_unit_left && has_room(self, 0)) {
        requested->first_unit_left = false;
        request_units(self, archive, 0, 0, 1);
        return true;
    }
    unsigned rank = framed && requested->any ? requested->rank : idlest_rank(self);
    if (!more || (framed && requested->outstanding) || !has_room(self, rank))
        return false;
    requested->next_unit =
        request_units(self, archive, rank, requested->next_unit, units_per_request(self));
    return true;
}

bool rt_dispatcher_pack(struct rt_dispatcher *self, struct rt_archive_work *archive)
{
    const struct requested *requested = &self->requested[archive->info.number];
    while (!rt_job_stopped(self->work->job) && request_more(self, archive))
        ;
    return !rt_job_stopped(self->work->job) && !requested->outstanding &&
           !requested->first_unit_left && !has_next_unit(self, archive);
}

static void finish_request(struct rt_dispatcher *self, uint64_t archive, unsigned rank)
{
    self->requested[archive].outstanding--;
    self->loads[rank]--;
    self->work->progressed = true;
}

static void on_result(void *context, const struct rt_result *result)
{
    rt_work_add_result(((struct rt_dispatcher *)context)->work, result);
}

static void on_finished(void *context, uint64_t archive)
{
    finish_request(context, archive, 0);
}

static bool take_message(struct rt_dispatcher *self, const struct rt_message *message)
{
    struct rt_work *work = self->work;
    struct rt_cursor in = rt_cursor_over(message->body.data, message->body.len);
    uint64_t first = rt_get_uint(&in);
    if (message->kind == RT_MESSAGE_FINISHED && first < work->count) {
        work->job->counters.cloned_bytes += rt_get_uint(&in);
        work->job->counters.direct_read_bytes += rt_get_uint(&in);
        work->job->counters.direct_write_bytes += rt_get_uint(&in);
        finish_request(self, first, message->rank);
        return true;
    }
    struct rt_result result;
    if (message->kind != RT_MESSAGE_RESULT || rt_result_load(&result, &in) < 0 ||
        result.archive >= work->count)
        return false;
    rt_work_add_result(work, &result);
    rt_job_advance_by(work->job, result.to - result.from);
    return true;
}

enum rt_stage rt_dispatcher_step(struct rt_dispatcher *self)
{
    enum rt_stage waiting = rt_range_packers_step(&self->packers);
    struct rt_message message = {0};
    while (rt_peers_receive(self->work->job, &message))
        if (!take_message(self, &message))
            rt_peers_fail(self->work->job, -RT_EMALFORMED);
    rt_buf_free(&message.body);
    return waiting;
}

struct rt_dispatcher *rt_dispatcher_new(struct rt_work *work)
{
    struct rt_job *job = work->job;
    const struct rt_driver_options *options = work->state->options;
    struct rt_dispatcher *self = calloc(1, sizeof *self + rt_rank_count(job) * sizeof *self->loads);
    if (!self || !(self->requested = calloc(work->count + 1, sizeof *self->requested))) {
        free(self);
        return NULL;
    }
    self->work = work;
    self->packers = (struct rt_range_packers){.job = job,
                                              .options = options->pack,
                                              .ring_size = ring_size(work),
                                              .context = self,
                                              .result = on_result,
                                              .finished = on_finished};
    self->per_rank = requests_per_rank(work->state);
    for (size_t i = 0; i < work->unit_count; i++)
        self->unrequested += !work->units[i].result_at;
    return self;
}

void rt_dispatcher_free(struct rt_dispatcher *self)
{
    rt_range_packers_free(&self->packers);
    free(self->requested);
    free(self);
}
