#include "cli/serve/plan_scan.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>

#include "cli/serve/exclusions.h"
#include "cli/serve/routes.h"
#include "cli/serve/wanted.h"
#include "core/scan/place.h"
#include "core/scan/scan.h"
#include "io/fs/filesystem.h"

/* A stage after the placer, which folds each member into the version. */
struct plan_scan {
    struct rt_feed feed;
    struct rt_wanted wanted;
    struct rt_member_filter exclusions;
    struct rt_exchange *exchange;
    struct rt_job job;
    XXH3_state_t *hash;
    struct rt_buf header;
    uint64_t next_check;
};

static int open_tree(struct rt_tree *tree, const struct rt_root *root, const char *path, int flags)
{
    tree->fd = rt_root_open(root, path, O_PATH | flags);
    int result = tree->fd < 0 ? tree->fd : rt_stat_fresh(tree->fd, "", 0, &tree->st);
    if (result < 0 || !S_ISDIR(tree->st.st_mode))
        rt_close(&tree->fd);
    return result;
}

bool rt_tree_open(struct rt_tree *tree, struct rt_exchange *exchange, const struct rt_root *root)
{
    int result = open_tree(tree, root, exchange->path.data, O_NOFOLLOW);
    if (result == 0 && tree->fd < 0) {
        char *parent = rt_parent_of(exchange->path.data);
        result = parent ? open_tree(tree, root, parent, O_DIRECTORY) : -ENOMEM;
        free(parent);
    }
    return result == 0 || rt_exchange_refuse_path(exchange, result);
}

/* A tree that has been moved aside is often being deleted, so the scan may have seen any part. */
static bool tree_stayed(struct rt_exchange *exchange)
{
    struct rt_root root;
    struct rt_tree now = {.fd = -1};
    bool found = rt_exchange_open_root(exchange, &root) && rt_tree_open(&now, exchange, &root);
    rt_close(&now.fd);
    rt_root_destroy(&root);
    return found && (rt_same_inode(&now.st, &exchange->plan->tree.st) ||
                     rt_exchange_refuse(exchange, MHD_HTTP_SERVICE_UNAVAILABLE, exchange->path.data,
                                        "It was replaced while it was scanned", 0));
}

/* The walk knows neither the ignore files above its start nor other spellings of a path. */
static bool excludes(const struct rt_member_filter *filter, const struct rt_member *member)
{
    struct plan_scan *self = RT_OWNER(filter, struct plan_scan, exclusions);
    const struct rt_exchange *exchange = self->exchange;
    int result = rt_judge_exclusion(exchange->server->filter, &exchange->root, member->path);
    /* Unless its folder has gone, leaving it out would make an archive that only looks whole. */
    if (result < 0 && result != -ENOENT && result != -ENOTDIR)
        rt_report(&self->job, RT_LOST, member->path, result, "Cannot apply the exclusions");
    return result != 0;
}

/* A file that is removed during the scan is simply not in the tree that was planned. */
static void on_problem(void *context, const struct rt_problem *problem)
{
    struct plan_scan *self = context;
    if (problem->severity < RT_LOST)
        return;
    rt_exchange_note(self->exchange, problem);
    rt_job_cancel(&self->job);
}

/* Its header, or the preamble's if `member` is NULL. */
static int hash_header(struct plan_scan *self, const struct rt_member *member)
{
    const struct rt_format *format = &self->exchange->pack.format;
    size_t len = member ? member->header_len : rt_preamble_len(format);
    char *bytes = rt_buf_reserve(&self->header, len);
    if (!bytes)
        return rt_job_no_memory(&self->job);
    if (member)
        rt_header_encode_padded(format, &member->entry, len, 0, bytes, len);
    else
        rt_preamble_encode(format, 0, bytes, len);
    XXH3_128bits_update(self->hash, bytes, len);
    return 0;
}

/* A file's data is known by what the fill will check, whatever the header says of its time, and by
 * its ctime, which alone shows a change that put the size and the mtime back. */
static int hash_member(struct plan_scan *self, const struct rt_member *member)
{
    const struct rt_stamp *stamp = &member->stamp;
    const uint64_t facts[] = {stamp->ino, (uint64_t)stamp->mtime.sec, stamp->mtime.nsec,
                              (uint64_t)member->ctime.sec, member->ctime.nsec};
    if (member->entry.stored_size)
        XXH3_128bits_update(self->hash, facts, sizeof facts);
    return hash_header(self, member);
}

static void check_clients(struct plan_scan *self)
{
    struct rt_exchange *exchange = self->exchange;
    if (rt_now() < self->next_check)
        return;
    self->next_check = rt_now() + RT_CLIENT_CHECK_INTERVAL;
    if (rt_exchange_abandoned(exchange) &&
        rt_plans_drop_if_unshared(&exchange->server->plans, exchange->plan))
        rt_job_cancel(&self->job);
}

static int hashing_next(struct rt_feed *feed, struct rt_member **out)
{
    struct plan_scan *self = RT_OWNER(feed, struct plan_scan, feed);
    check_clients(self);
    int result = rt_feed_draw(feed, out);
    if (result > 0 && hash_member(self, *out) < 0) {
        rt_member_free(*out);
        return -ENOMEM;
    }
    return result;
}

static void finish_plan(struct plan_scan *self, struct rt_plan *plan)
{
    const struct rt_server *server = self->exchange->server;
    struct rt_cached_plan *cached = self->exchange->plan;
    uint64_t end =
        rt_max(rt_plan_end(plan), rt_preamble_len(&server->settings->request.pack.format));
    cached->plan = plan;
    cached->length = rt_archive_length(end, rt_record_size(&server->settings->request.archive));
    XXH3_128bits_update(self->hash, &cached->length, sizeof cached->length);
    cached->version = XXH3_128bits_digest(self->hash);
}

void rt_plan_scan(struct rt_exchange *exchange)
{
    struct plan_scan self = {.feed.next = hashing_next,
                             .exclusions = {excludes},
                             .exchange = exchange,
                             .next_check = rt_now() + RT_CLIENT_CHECK_INTERVAL};
    struct rt_job *job = &self.job;
    struct rt_pack_options options = exchange->pack;
    if (exchange->server->filter)
        options.member_filter = &self.exclusions;
    if (!rt_exchange_start_job(exchange, job,
                               &(struct rt_hooks){.context = &self, .problem = on_problem}))
        return;
    rt_wanted_init(&self.wanted, exchange, job);
    self.feed.source = rt_placer_new(
        job, &options, 0, rt_scan_new(job, &options, &self.wanted.operands, RT_PROBE_CHECK));
    self.hash = XXH3_createState();
    struct rt_plan *plan = rt_plan_new(NULL);
    int result = -ENOMEM;
    if (!self.feed.source || !self.hash || !plan || XXH3_128bits_reset(self.hash) != XXH_OK)
        rt_job_no_memory(job);
    else if (hash_header(&self, NULL) == 0)
        result = rt_plan_take(plan, job, &self.feed);
    rt_feed_free(self.feed.source);
    rt_job_conclude(job, result);
    if (!job->reached_end || !tree_stayed(exchange))
        rt_plan_free(plan);
    else
        finish_plan(&self, plan);
    XXH3_freeState(self.hash);
    rt_buf_free(&self.header);
    rt_wanted_free(&self.wanted);
    rt_job_destroy(job);
}
