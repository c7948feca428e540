#include "core/scan/walk.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "core/scan/lookahead.h"
#include "io/base/fd.h"
#include "io/fs/filesystem.h"

#define OPEN_ANCESTORS_MAX 64

struct walk {
    struct rt_feed feed;
    struct rt_lookahead ahead;
    struct rt_node *top; /* the one being yielded */
    unsigned ancestors_max;
};

/* Deep trees keep only the nearest ancestors open. */
static void close_far_ancestor(struct walk *walk)
{
    struct rt_node *node = walk->top;
    for (unsigned i = 0; node && i < walk->ancestors_max; i++)
        node = node->parent;
    if (node) {
        rt_open_dir_release(node->dir);
        node->dir = NULL;
    }
}

static int open_again(const struct rt_pack_options *options, const struct rt_dir_names *listing)
{
    int flags = O_PATH | O_DIRECTORY | (options->dereference ? 0 : O_NOFOLLOW);
    struct rt_at_path place;
    int fd = rt_input_at_path(options, &place, listing->full, listing->trusted);
    if (fd == 0)
        fd = rt_open_at(place.dir, place.name, flags, 0);
    rt_at_path_close(&place);
    return fd;
}

/* The path may lead elsewhere by now, so the directory has to prove that it is the same. */
static int reopen(struct walk *walk, struct rt_node *node)
{
    struct rt_dir_names *listing = &node->listing;
    if (!(node->dir = rt_lookahead_new_dir(&walk->ahead)))
        return rt_job_no_memory(walk->ahead.prober.job);
    int fd = open_again(walk->ahead.prober.options, listing);
    struct stat st;
    if (fd >= 0 && (fstat(fd, &st) < 0 || st.st_dev != listing->dev ||
                    (st.st_ino != listing->ino && rt_filesystem_of(fd).stable_inodes))) {
        close(fd);
        fd = -RT_EREPLACED;
    }
    node->dir->fd = fd;
    if (fd < 0)
        rt_report(walk->ahead.prober.job, rt_read_failure(walk->ahead.prober.options),
                  listing->full + listing->hidden, fd, "Cannot return to this directory");
    return 0;
}

static void explain(const struct walk *walk, const struct rt_dir_names *listing)
{
    struct rt_job *job = walk->ahead.prober.job;
    const struct rt_pack_options *options = walk->ahead.prober.options;
    const char *path = listing->full + listing->hidden;
    if (listing->read_error)
        rt_report_topic(job, rt_read_failure(options), rt_read_failure_topic(options), path,
                        listing->read_error, "Cannot savedir");
    if (!options->explain)
        return;
    if (listing->other_filesystem) {
        rt_report_topic(job, RT_WARN, RT_TOPIC_XDEV, path, 0,
                        "file is on a different filesystem; not dumped");
    } else if (listing->tagged != RT_TAGGED_NOT && !options->whole_listings) {
        struct rt_buf slashed = {0};
        rt_buf_printf(&slashed, "%s/", path);
        rt_report_topic(job, RT_WARN, RT_TOPIC_CACHEDIR, slashed.len ? slashed.data : path, 0,
                        "contains a cache directory tag %s; %s not dumped", listing->tag,
                        listing->tagged == RT_TAGGED_ALL ? "directory" : "contents");
        rt_buf_free(&slashed);
    }
}

static void mark_extent(const struct rt_dir_names *listing)
{
    if (listing->tagged != RT_TAGGED_NOT && !listing->other_filesystem)
        listing->member->tag = listing->tag;
    if (listing->tagged == RT_TAGGED_ALL)
        listing->member->kind = RT_KIND_SKIP;
    else if (listing->tagged == RT_TAGGED_UNDER || listing->other_filesystem)
        listing->member->kind = RT_KIND_UNENTERED;
    else if (listing->read_error)
        listing->member->kind = RT_KIND_PARTIAL;
}

/* Steps into the top node's first child. Returns 1 with its member, 0 if it has none to yield, or
 * -EAGAIN. */
static int enter(struct walk *walk, struct rt_member **out)
{
    struct rt_node *node = rt_node_take_child(walk->top);
    if (!node)
        return -EAGAIN;
    walk->top = node;
    close_far_ancestor(walk);
    rt_lookahead_advance(&walk->ahead);
    if (node->listing.operands)
        return 0;
    explain(walk, &node->listing);
    if (walk->ahead.prober.options->whole_listings)
        mark_extent(&node->listing);
    else if (node->listing.tagged == RT_TAGGED_ALL)
        return 0;
    *out = node->listing.member;
    node->listing.member = NULL;
    return 1;
}

static int yield_dir(struct walk *walk, struct rt_member **out)
{
    struct rt_node *node = walk->top;
    if (node->first_child)
        return enter(walk, out);
    /* Members that are being probed hold the descriptors that look-ahead and ancestors do not. */
    if (walk->ahead.open_dirs >= walk->ahead.open_max)
        return -EAGAIN;
    return rt_node_start_next(node);
}

static int pass_over(struct rt_node *node, struct rt_member **out)
{
    const struct rt_prober *prober = &node->ahead->prober;
    size_t index = node->next++;
    node->next_ahead = rt_max(node->next_ahead, node->next);
    if (!prober->options->whole_listings || node->listing.operands)
        return 0;
    if (!(*out = rt_dir_names_member(&node->listing, index)))
        return rt_job_no_memory(prober->job);
    (*out)->kind = RT_KIND_SKIP;
    (*out)->probed = true;
    return 1;
}

/* One step: returns 1 with a member, 0 to be called again, or a negative errno. */
static int step(struct walk *walk, struct rt_member **out)
{
    struct rt_node *node = walk->top;
    if (node->next == node->listing.count) {
        walk->top = node->parent;
        rt_node_free(node);
        return 0;
    }
    unsigned char kind = rt_dir_names_kind(&node->listing, node->next);
    if (kind == DT_DIR && node->first_child)
        return enter(walk, out);
    if (!node->dir && !node->listing.operands)
        return walk->ahead.open_dirs >= walk->ahead.open_max ? -EAGAIN : reopen(walk, node);
    if (kind == RT_KIND_SKIP || (node->dir && node->dir->fd < 0))
        return pass_over(node, out);
    if (kind == DT_DIR)
        return yield_dir(walk, out);
    *out = rt_node_member(node, node->next++);
    return *out ? 1 : rt_job_no_memory(walk->ahead.prober.job);
}

static int walk_next(struct rt_feed *feed, struct rt_member **out)
{
    struct walk *walk = RT_OWNER(feed, struct walk, feed);
    int result = 0;
    while (result == 0) {
        if (rt_job_stopped(walk->ahead.prober.job))
            return -ECANCELED;
        if (walk->top != &walk->ahead.root) {
            result = step(walk, out);
            continue;
        }
        rt_lookahead_take_operands(&walk->ahead);
        if (!walk->ahead.root.first_child)
            return rt_job_stopped(walk->ahead.prober.job) ? -ECANCELED : 0;
        result = enter(walk, out);
    }
    return result;
}

static void walk_destroy(struct rt_feed *feed)
{
    struct walk *walk = RT_OWNER(feed, struct walk, feed);
    rt_lookahead_destroy(&walk->ahead, walk->top);
}

struct rt_feed *rt_walk_new(struct rt_job *job, const struct rt_pack_options *options,
                            struct rt_operands *operands, unsigned fds)
{
    struct walk *walk = calloc(1, sizeof *walk);
    if (!walk)
        return NULL;
    walk->feed = (struct rt_feed){walk_next, walk_destroy, RT_STAGE_SCAN, NULL};
    rt_lookahead_init(&walk->ahead, job, options, operands, fds);
    walk->top = &walk->ahead.root;
    walk->ancestors_max = (unsigned)rt_clamp(walk->ahead.open_max / 3, 1, OPEN_ANCESTORS_MAX);
    return &walk->feed;
}
