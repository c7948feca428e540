#include "core/pack/walk.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/pack/listing.h"
#include "io/base/fd.h"

/* Limits on directories listed before the walk needs them. */
#define AHEAD_MAX 512
#define AHEAD_IN_FLIGHT 64
#define AHEAD_BYTES (8 * RT_MIB)
#define AHEAD_BYTES_EACH (256 * RT_KIB)
#define OPEN_ANCESTORS_MAX 64
#define SLICE_NAMES 8
#define SLICES_MAX 256

struct node {
    struct rt_listing listing; /* the pool's while `tasks` is not 0 */
    struct rt_task task;
    struct walk *walk;
    struct node *parent;
    struct rt_dir *dir; /* NULL for operands, and for an ancestor that was closed to save it */
    unsigned tasks;
    struct slice *slices;
    size_t limit, charged_bytes;

    size_t next;       /* the next name to yield */
    size_t next_ahead; /* no name before this is a directory that is yet to be started */
    struct node *first_child, *last_child, *sibling; /* started, and not yet entered */
    unsigned child_count;
    /* In the list of nodes that may have directories to start, the soonest needed first. */
    struct node *earlier, *later;
};

struct slice {
    struct rt_task task;
    struct node *node;
    size_t first, end;
};

struct walk {
    struct rt_feed feed;
    struct rt_prober prober;
    struct rt_operand_queue operands;
    struct node root; /* its children are the operand listings; also the list's anchor */
    struct node *top; /* the one being yielded */
    bool taking;      /* a task owns `operands` */
    unsigned in_flight, open_dirs, waiting;
    unsigned open_max, waiting_max, ancestors_max;
    size_t waiting_bytes;
};

static void look_ahead(struct walk *walk);

static bool ready(const struct node *node)
{
    return !node->tasks && !node->listing.paused;
}

static void unlist(struct node *node)
{
    if (!node->later)
        return;
    node->earlier->later = node->later;
    node->later->earlier = node->earlier;
    node->earlier = node->later = NULL;
}

static void free_node(struct node *node)
{
    unlist(node);
    rt_dir_release(node->dir);
    rt_listing_destroy(&node->listing);
    free(node->slices);
    free(node);
}

static void post(struct node *node, struct rt_task *task)
{
    node->tasks++;
    node->walk->in_flight++;
    rt_post_urgent(node->walk->prober.job->runtime, task);
}

static void run_slice(struct rt_task *task, struct rt_worker *unused)
{
    (void)unused;
    struct slice *slice = RT_OWNER(task, struct slice, task);
    const struct rt_prober *prober = &slice->node->walk->prober;
    if (!rt_job_stopped(prober->job) &&
        rt_listing_resolve(&slice->node->listing, prober->options, slice->first, slice->end) < 0)
        rt_job_no_memory(prober->job);
    rt_mailbox_send(&prober->job->mailbox, task);
}

static void slice_done(struct rt_task *task)
{
    struct node *node = RT_OWNER(task, struct slice, task)->node;
    node->walk->in_flight--;
    if (!--node->tasks)
        look_ahead(node->walk);
}

static void resolve(struct node *node)
{
    size_t names = node->listing.count;
    size_t most = rt_min(SLICES_MAX, node->walk->open_max / 2);
    size_t count = rt_clamp(names / SLICE_NAMES, 1, most);
    if (!(node->slices = calloc(count, sizeof *node->slices))) {
        rt_job_no_memory(node->walk->prober.job);
        return;
    }
    for (size_t i = 0; i < count; i++) {
        node->slices[i] = (struct slice){{.run = run_slice, .done = slice_done},
                                         node,
                                         names * i / count,
                                         names * (i + 1) / count};
        post(node, &node->slices[i].task);
    }
}

static void run_listing(struct rt_task *task, struct rt_worker *unused)
{
    (void)unused;
    struct node *node = RT_OWNER(task, struct node, task);
    struct rt_prober prober = node->walk->prober;
    if (node->listing.operands) {
        if (rt_listing_take(&node->listing, prober.job, &node->walk->operands) < 0)
            rt_cancel_set(&prober.job->cancel);
    } else if (!rt_job_stopped(prober.job) &&
               rt_listing_read(&node->listing, &prober, node->limit) < 0) {
        rt_job_no_memory(prober.job);
    }
    rt_mailbox_send(&prober.job->mailbox, task);
}

static void listing_done(struct rt_task *task)
{
    struct node *node = RT_OWNER(task, struct node, task);
    struct rt_listing *listing = &node->listing;
    struct walk *walk = node->walk;
    node->tasks--;
    walk->in_flight--;
    if (listing->operands) {
        walk->taking = false;
    } else {
        node->dir->fd = listing->fd;
        if (listing->member->probed)
            rt_member_leave_dir(listing->member);
    }
    walk->waiting_bytes += listing->text.cap - node->charged_bytes;
    node->charged_bytes = listing->text.cap;
    listing->untyped |= listing->operands && walk->prober.options->whole_listings;
    if (listing->untyped && !listing->paused && !rt_job_stopped(walk->prober.job))
        resolve(node);
    look_ahead(walk);
}

static struct rt_dir *new_dir(struct walk *walk)
{
    struct rt_dir *dir = malloc(sizeof *dir);
    if (dir) {
        *dir = (struct rt_dir){-1, 1, &walk->open_dirs};
        walk->open_dirs++;
    }
    return dir;
}

static struct rt_member *new_member(struct node *node, size_t index)
{
    struct rt_member *member = rt_listing_member(&node->listing, index);
    if (member && (member->dir = node->dir))
        node->dir->refs++;
    return member;
}

/* A child goes just before its parent in the list, after the children started earlier. */
static void start(struct node *parent, struct node *node)
{
    node->task = (struct rt_task){.run = run_listing, .done = listing_done};
    node->walk = parent->walk;
    node->parent = parent;
    *(parent->first_child ? &parent->last_child->sibling : &parent->first_child) = node;
    parent->last_child = node;
    parent->child_count++;
    node->later = parent;
    node->earlier = parent->earlier;
    node->earlier->later = parent->earlier = node;
    post(node, &node->task);
}

static int start_dir(struct node *parent, size_t limit)
{
    struct walk *walk = parent->walk;
    struct node *node = calloc(1, sizeof *node);
    if (!node)
        return rt_job_no_memory(walk->prober.job);
    struct rt_member *member = node->listing.member = new_member(parent, parent->next_ahead++);
    if (!member || !(node->listing.full = strdup(member->full)) || !(node->dir = new_dir(walk))) {
        free_node(node);
        return rt_job_no_memory(walk->prober.job);
    }
    node->listing.parent = &parent->listing;
    node->listing.full_len = strlen(member->full);
    node->listing.hidden = (size_t)(member->path - member->full);
    node->listing.recurse = parent->listing.recurse;
    node->listing.filter = parent->listing.filter;
    node->listing.fd = -1;
    node->limit = limit;
    walk->waiting++;
    start(parent, node);
    return 0;
}

static void take_operands(struct walk *walk)
{
    if (walk->taking || walk->operands.ended || walk->root.child_count >= 2)
        return;
    struct node *node = calloc(1, sizeof *node);
    if (!node) {
        rt_job_no_memory(walk->prober.job);
        return;
    }
    node->listing.operands = true;
    walk->taking = true;
    start(&walk->root, node);
}

static bool find_dir(struct node *node)
{
    while (node->next_ahead < node->listing.count &&
           rt_listing_kind(&node->listing, node->next_ahead) != DT_DIR)
        node->next_ahead++;
    return node->next_ahead < node->listing.count;
}

static bool may_look_ahead(const struct walk *walk)
{
    return walk->waiting < walk->waiting_max && walk->open_dirs < walk->open_max &&
           walk->in_flight < AHEAD_IN_FLIGHT && walk->waiting_bytes < AHEAD_BYTES &&
           !rt_job_stopped(walk->prober.job);
}

static void look_ahead(struct walk *walk)
{
    if (!rt_job_stopped(walk->prober.job))
        take_operands(walk);
    for (struct node *node = walk->root.later, *later; node != &walk->root && may_look_ahead(walk);
         node = later) {
        later = node->later;
        if (!ready(node))
            continue;
        /* One directory may not take all the room: those under its first child come sooner. */
        while (find_dir(node) && (node->dir || node->listing.operands) && may_look_ahead(walk) &&
               node->child_count < walk->waiting_max - walk->waiting)
            start_dir(node, AHEAD_BYTES_EACH);
        if (!find_dir(node))
            unlist(node);
    }
}

/* Deep trees keep only the nearest ancestors open. */
static void close_far_ancestor(struct walk *walk)
{
    struct node *node = walk->top;
    for (unsigned i = 0; node && i < walk->ancestors_max; i++)
        node = node->parent;
    if (node) {
        rt_dir_release(node->dir);
        node->dir = NULL;
    }
}

static void free_tree(struct node *top)
{
    for (struct node *node = top; node;) {
        struct node *child = node->first_child, *parent = node == top ? NULL : node->parent;
        if (child) {
            node->first_child = child->sibling;
            node = child;
        } else {
            free_node(node);
            node = parent;
        }
    }
}

/* The path may lead elsewhere by now, so the directory has to prove that it is the same. */
static int reopen(struct node *node)
{
    struct walk *walk = node->walk;
    struct rt_listing *listing = &node->listing;
    if (!(node->dir = new_dir(walk)))
        return rt_job_no_memory(walk->prober.job);
    int fd = rt_root_open(walk->prober.options->root, listing->full, O_PATH | O_DIRECTORY);
    struct stat st;
    if (fd >= 0 && (fstat(fd, &st) < 0 || st.st_dev != listing->dev || st.st_ino != listing->ino)) {
        close(fd);
        fd = -ESTALE;
    }
    node->dir->fd = fd;
    if (fd < 0)
        rt_report(walk->prober.job, rt_read_failure(walk->prober.options),
                  listing->full + listing->hidden, fd, "Cannot return to this directory");
    return 0;
}

static void explain(const struct walk *walk, const struct rt_listing *listing)
{
    struct rt_job *job = walk->prober.job;
    const struct rt_pack_options *options = walk->prober.options;
    const char *path = listing->full + listing->hidden;
    if (listing->read_error)
        rt_report_topic(job, rt_read_failure(options), rt_read_failure_topic(options), path,
                        listing->read_error, "Cannot savedir");
    if (!options->explain)
        return;
    if (listing->other_filesystem) {
        rt_report_topic(job, RT_WARN, RT_TOPIC_XDEV, path, 0,
                        "file is on a different filesystem; not dumped");
    } else if (listing->tagged != RT_TAGGED_NOT) {
        struct rt_buf slashed = {0};
        rt_buf_printf(&slashed, "%s/", path);
        rt_report_topic(job, RT_WARN, RT_TOPIC_CACHEDIR, slashed.len ? slashed.data : path, 0,
                        "contains a cache directory tag %s; %s not dumped", listing->tag,
                        listing->tagged == RT_TAGGED_ALL ? "directory" : "contents");
        rt_buf_free(&slashed);
    }
}

static void mark_extent(const struct rt_listing *listing)
{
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
    struct node *parent = walk->top, *node = parent->first_child;
    if (!node->tasks && node->listing.paused) {
        node->limit = SIZE_MAX;
        post(node, &node->task);
    }
    if (node->tasks)
        return -EAGAIN;
    parent->first_child = node->sibling;
    parent->child_count--;
    parent->next++;
    walk->waiting -= !node->listing.operands;
    walk->waiting_bytes -= node->charged_bytes;
    walk->top = node;
    close_far_ancestor(walk);
    look_ahead(walk);
    if (node->listing.operands)
        return 0;
    explain(walk, &node->listing);
    if (walk->prober.options->whole_listings)
        mark_extent(&node->listing);
    else if (node->listing.tagged == RT_TAGGED_ALL)
        return 0;
    *out = node->listing.member;
    node->listing.member = NULL;
    return 1;
}

static int yield_dir(struct walk *walk, struct rt_member **out)
{
    struct node *node = walk->top;
    if (node->first_child)
        return enter(walk, out);
    /* Members that are being probed hold the descriptors that look-ahead and ancestors do not. */
    if (walk->open_dirs >= walk->open_max)
        return -EAGAIN;
    node->next_ahead = node->next;
    return start_dir(node, SIZE_MAX);
}

static int pass_over(struct node *node, struct rt_member **out)
{
    const struct rt_prober *prober = &node->walk->prober;
    size_t index = node->next++;
    node->next_ahead = rt_max(node->next_ahead, node->next);
    if (!prober->options->whole_listings || node->listing.operands)
        return 0;
    if (!(*out = rt_listing_member(&node->listing, index)))
        return rt_job_no_memory(prober->job);
    (*out)->kind = RT_KIND_SKIP;
    (*out)->probed = true;
    return 1;
}

/* One step: returns 1 with a member, 0 to be called again, or a negative errno. */
static int step(struct walk *walk, struct rt_member **out)
{
    struct node *node = walk->top;
    if (node->next == node->listing.count) {
        walk->top = node->parent;
        free_node(node);
        return 0;
    }
    unsigned char kind = rt_listing_kind(&node->listing, node->next);
    if (kind == DT_DIR && node->first_child)
        return enter(walk, out);
    if (!node->dir && !node->listing.operands)
        return walk->open_dirs >= walk->open_max ? -EAGAIN : reopen(node);
    if (kind == RT_KIND_SKIP || (node->dir && node->dir->fd < 0))
        return pass_over(node, out);
    if (kind == DT_DIR)
        return yield_dir(walk, out);
    *out = new_member(node, node->next++);
    return *out ? 1 : rt_job_no_memory(walk->prober.job);
}

static int walk_next(struct rt_feed *feed, struct rt_member **out)
{
    struct walk *walk = RT_OWNER(feed, struct walk, feed);
    int result = 0;
    while (result == 0) {
        if (rt_job_stopped(walk->prober.job))
            return -ECANCELED;
        if (walk->top != &walk->root) {
            result = step(walk, out);
            continue;
        }
        take_operands(walk);
        if (!walk->root.first_child)
            return rt_job_stopped(walk->prober.job) ? -ECANCELED : 0;
        result = enter(walk, out);
    }
    return result;
}

static void walk_free(struct rt_feed *feed)
{
    struct walk *walk = RT_OWNER(feed, struct walk, feed);
    walk->waiting_max = 0;
    while (walk->in_flight)
        rt_job_wait(walk->prober.job, RT_STAGE_SCAN);
    for (struct node *node; (node = walk->top) != &walk->root;) {
        walk->top = node->parent;
        free_tree(node);
    }
    for (struct node *node; (node = walk->root.first_child);) {
        walk->root.first_child = node->sibling;
        free_tree(node);
    }
    free(walk);
}

struct rt_feed *rt_walk_new(struct rt_job *job, const struct rt_pack_options *options,
                            struct rt_operands *operands, unsigned fds)
{
    struct walk *walk = calloc(1, sizeof *walk);
    if (!walk)
        return NULL;
    walk->feed = (struct rt_feed){walk_next, walk_free, RT_STAGE_SCAN};
    walk->prober = (struct rt_prober){.job = job, .options = options};
    walk->operands.source = operands;
    walk->root.walk = walk;
    walk->top = walk->root.earlier = walk->root.later = &walk->root;
    /* Half is left for what listing opens in passing, such as ignore files. */
    walk->open_max = (unsigned)rt_clamp(fds / 2, 4, 3 * AHEAD_MAX);
    walk->waiting_max = walk->open_max / 3;
    walk->ancestors_max = (unsigned)rt_min(walk->open_max / 3, OPEN_ANCESTORS_MAX);
    return &walk->feed;
}
