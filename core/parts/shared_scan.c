/* Takes the place of the scan's opener: deals the walk's entries out to the ranks, and yields them
 * in order as they come back. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>

#include "core/pack/opener.h"
#include "core/pack/scan.h"
#include "core/pack/walk.h"
#include "core/parts/parts.h"
#include "core/parts/peers.h"
#include "core/parts/queued.h"
#include "core/parts/record.h"
#include "io/base/fd.h"
#include "io/base/map.h"

#define HAND 16
#define WINDOW_PER_RANK 512

struct player {
    struct rt_member_queue probed;
    unsigned load; /* members that it has yet to return */
};

struct dealer {
    struct rt_feed feed;
    struct rt_feed *source;
    int source_result; /* 1 until it ends or fails */
    struct rt_job *job;
    const struct rt_pack_options *options;
    struct rt_queued *unprobed; /* rank 0's share */
    struct rt_feed *probed;     /* owns the above */
    struct rt_map devices;      /* ours, by a rank and its number for the same one */
    struct rt_message message;
    unsigned *turns; /* a queue: the rank that has each member */
    size_t first, count, window;
    struct player players[];
};

static unsigned least_loaded(const struct dealer *self)
{
    unsigned best = 0;
    for (unsigned rank = 1; rank < self->job->peers->count; rank++)
        if (self->players[rank].load <= self->players[best].load)
            best = rank;
    return best;
}

/* Returns whether the source may have more at once. */
static bool deal_hand(struct dealer *self)
{
    unsigned chosen = least_loaded(self);
    struct rt_buf body = {0};
    struct rt_member *member;
    int result = 1;
    for (unsigned i = 0; i < HAND && (result = self->source->next(self->source, &member)) > 0;
         i++) {
        unsigned rank = member->probed ? 0 : chosen;
        self->turns[(self->first + self->count++) % self->window] = rank;
        self->players[rank].load++;
        if (rank) {
            rt_member_store(&body, member);
            rt_member_free(member);
        } else {
            rt_member_push(&self->unprobed->members, member);
        }
    }
    if (body.len || body.failed)
        rt_peers_send(self->job, chosen, RT_MESSAGE_PROBE, &body);
    if (result != -EAGAIN)
        self->source_result = result;
    return result > 0;
}

/* Each node numbers its mounts in its own way, and hard links are found by device and inode. */
static void translate_device(struct dealer *self, unsigned rank, struct rt_member *member)
{
    const uint64_t key[2] = {rank, member->stamp.dev};
    uint64_t *ours = rt_map_get(&self->devices, key, sizeof key);
    struct rt_place place;
    if (!ours && rt_place_open(&place, AT_FDCWD, member->full) == 0) {
        struct stat st;
        int flags = self->options->dereference ? 0 : AT_SYMLINK_NOFOLLOW;
        if (fstatat(place.dir, place.name, &st, flags) == 0) {
            if ((ours = rt_map_put(&self->devices, key, sizeof key, sizeof *ours)))
                *ours = st.st_dev;
            else
                rt_job_no_memory(self->job);
        }
        rt_place_close(&place);
    }
    if (ours)
        member->stamp.dev = *ours;
}

static void collect(struct dealer *self)
{
    struct rt_member *member;
    for (; self->probed->next(self->probed, &member) > 0; self->players[0].load--)
        rt_member_push(&self->players[0].probed, member);
    while (rt_peers_receive(self->job, &self->message)) {
        struct player *player = &self->players[self->message.rank];
        struct rt_cursor in = rt_cursor_over(self->message.body.data, self->message.body.len);
        struct rt_member_queue hand = {0};
        int result = rt_member_queue_load(&hand, &in);
        if (result < 0)
            rt_peers_fail(self->job, result);
        for (; (member = rt_member_pop(&hand)); player->load--) {
            if (!member->fault)
                translate_device(self, self->message.rank, member);
            rt_member_push(&player->probed, member);
        }
    }
}

static bool take_turn(struct dealer *self, struct rt_member **out)
{
    if (!self->count || !(*out = rt_member_pop(&self->players[self->turns[self->first]].probed)))
        return false;
    self->first = (self->first + 1) % self->window;
    self->count--;
    return true;
}

static int dealer_next(struct rt_feed *feed, struct rt_member **out)
{
    struct dealer *self = RT_OWNER(feed, struct dealer, feed);
    if (self->first % HAND && take_turn(self, out))
        return 1;
    /* Collecting frees directories that the walk may be waiting for, and starts rank 0's probes. */
    collect(self);
    while (self->source_result > 0 && self->count + HAND <= self->window && deal_hand(self))
        ;
    collect(self);
    if (rt_job_stopped(self->job))
        return -ECANCELED;
    if (take_turn(self, out))
        return 1;
    feed->waiting = self->count ? RT_STAGE_OPEN : self->source->waiting;
    return self->count || self->source_result > 0 ? -EAGAIN : self->source_result;
}

static void dealer_free(struct rt_feed *feed)
{
    struct dealer *self = RT_OWNER(feed, struct dealer, feed);
    for (unsigned rank = 0; rank < self->job->peers->count; rank++)
        rt_member_queue_free(&self->players[rank].probed);
    rt_feed_free(self->probed);
    rt_feed_free(self->source);
    rt_map_free(&self->devices);
    rt_buf_free(&self->message.body);
    free(self->turns);
    free(self);
}

static struct rt_feed *dealer_new(struct rt_job *job, const struct rt_pack_options *options,
                                  unsigned fds, struct rt_feed *source)
{
    unsigned ranks = job->peers->count;
    struct dealer *self = rt_feed_alloc(sizeof *self + ranks * sizeof(struct player), source);
    if (!self)
        return NULL;
    *self = (struct dealer){.feed = {dealer_next, dealer_free, RT_STAGE_OPEN},
                            .source = source,
                            .source_result = 1,
                            .job = job,
                            .options = options,
                            .unprobed = rt_queued_new(),
                            .window = (size_t)ranks * WINDOW_PER_RANK};
    for (unsigned rank = 0; rank < ranks; rank++)
        self->players[rank] = (struct player){0};
    self->probed = rt_opener_new(job, options, RT_PROBE_CHECK, fds,
                                 self->unprobed ? &self->unprobed->feed : NULL);
    if (self->probed && (self->turns = calloc(self->window, sizeof *self->turns)))
        return &self->feed;
    dealer_free(&self->feed);
    return NULL;
}

struct rt_feed *rt_parts_scan(struct rt_job *job, const struct rt_pack_options *options,
                              struct rt_operands *operands, const struct rt_own_files *own)
{
    if (rt_rank_count(job) == 1)
        return rt_scan_new(job, options, operands, RT_PROBE_CHECK, own);
    unsigned share = job->fd_budget / 2;
    struct rt_feed *walk = rt_walk_new(job, options, operands, share);
    return rt_describer_new(job, options, own, dealer_new(job, options, share, walk));
}
