#include "core/scan/lookahead.h"

#include <dirent.h>
#include <stdlib.h>
#include <string.h>

/* Limits on directories listed before the walk needs them. */
#define AHEAD_MAX 512
#define AHEAD_IN_FLIGHT 64
#define AHEAD_BYTES (8 * RT_MIB)
#define AHEAD_BYTES_EACH (256 * RT_KIB)
#define SLICE_NAMES 8
#define SLICES_MAX 256

struct slice {
    struct rt_task task;
    struct rt_node *node;
    size_t first, end;
};

static bool ready(const struct rt_node *node)
{
    return !node->tasks && !node->listing.paused;
}

static void unlist(struct rt_node *node)
{
    if (!node->later)
        return;
    node->earlier->later = node->later;
    node->later->earlier = node->earlier;
    node->earlier = node->later = NULL;
}

void rt_node_free(struct rt_node *node)
{
    unlist(node);
    rt_open_dir_release(node->dir);
    rt_dir_names_destroy(&node->listing);
    free(node->slices);
    free(node);
}

static void post(struct rt_node *node, struct rt_task *task)
{
    node->tasks++;
    node->ahead->in_flight++;
    rt_post_urgent(node->ahead->prober.job->runtime, task);
}

static void run_slice(struct rt_task *task)
{
    struct slice *slice = RT_OWNER(task, struct slice, task);
    const struct rt_prober *prober = &slice->node->ahead->prober;
    if (!rt_job_stopped(prober->job) &&
        rt_dir_names_resolve(&slice->node->listing, prober->options, slice->first, slice->end) < 0)
        rt_job_no_memory(prober->job);
    rt_mailbox_send(&prober->job->mailbox, task);
}

static void slice_done(struct rt_task *task)
{
    struct rt_node *node = RT_OWNER(task, struct slice, task)->node;
    node->ahead->in_flight--;
    if (!--node->tasks)
        rt_lookahead_advance(node->ahead);
}

static void resolve(struct rt_node *node)
{
    size_t names = node->listing.count;
    size_t most = rt_min(SLICES_MAX, node->ahead->open_max / 2);
    size_t count = rt_clamp(names / SLICE_NAMES, 1, most);
    if (!(node->slices = calloc(count, sizeof *node->slices))) {
        rt_job_no_memory(node->ahead->prober.job);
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

static void run_listing(struct rt_task *task)
{
    struct rt_node *node = RT_OWNER(task, struct rt_node, task);
    struct rt_prober prober = node->ahead->prober;
    if (node->listing.operands) {
        if (rt_dir_names_take(&node->listing, prober.job, &node->ahead->operands) < 0)
            rt_cancel_set(&prober.job->cancel);
    } else if (!rt_job_stopped(prober.job) &&
               rt_dir_names_read(&node->listing, &prober, node->limit) < 0) {
        rt_job_no_memory(prober.job);
    }
    rt_mailbox_send(&prober.job->mailbox, task);
}

static void listing_done(struct rt_task *task)
{
    struct rt_node *node = RT_OWNER(task, struct rt_node, task);
    struct rt_dir_names *listing = &node->listing;
    struct rt_lookahead *ahead = node->ahead;
    node->tasks--;
    ahead->in_flight--;
    if (listing->operands) {
        ahead->taking = false;
    } else {
        node->dir->fd = listing->fd;
        if (listing->member->probed)
            rt_member_leave_dir(listing->member);
    }
    size_t bytes = listing->text.cap + rt_member_metadata_size(listing->member);
    ahead->waiting_bytes += bytes - node->charged_bytes;
    node->charged_bytes = bytes;
    listing->untyped |= listing->operands && ahead->prober.options->whole_listings;
    if (listing->untyped && !listing->paused && !rt_job_stopped(ahead->prober.job))
        resolve(node);
    rt_lookahead_advance(ahead);
}

struct rt_open_dir *rt_lookahead_new_dir(struct rt_lookahead *ahead)
{
    struct rt_open_dir *dir = malloc(sizeof *dir);
    if (dir) {
        *dir = (struct rt_open_dir){-1, 1, &ahead->open_dirs};
        ahead->open_dirs++;
    }
    return dir;
}

struct rt_member *rt_node_member(struct rt_node *node, size_t index)
{
    struct rt_member *member = rt_dir_names_member(&node->listing, index);
    if (member && (member->dir = node->dir))
        node->dir->refs++;
    return member;
}

/* A child goes just before its parent in the list, after the children started earlier. */
static void start(struct rt_node *parent, struct rt_node *node)
{
    node->task = (struct rt_task){.run = run_listing, .done = listing_done};
    node->ahead = parent->ahead;
    node->parent = parent;
    *(parent->first_child ? &parent->last_child->sibling : &parent->first_child) = node;
    parent->last_child = node;
    parent->child_count++;
    node->later = parent;
    node->earlier = parent->earlier;
    node->earlier->later = parent->earlier = node;
    post(node, &node->task);
}

static int start_dir(struct rt_node *parent, size_t limit)
{
    struct rt_lookahead *ahead = parent->ahead;
    struct rt_node *node = calloc(1, sizeof *node);
    if (!node)
        return rt_job_no_memory(ahead->prober.job);
    struct rt_member *member = node->listing.member = rt_node_member(parent, parent->next_ahead++);
    if (!member || !(node->listing.full = strdup(member->full)) ||
        !(node->dir = rt_lookahead_new_dir(ahead))) {
        rt_node_free(node);
        return rt_job_no_memory(ahead->prober.job);
    }
    node->listing.parent = &parent->listing;
    node->listing.full_len = strlen(member->full);
    node->listing.hidden = (size_t)(member->path - member->full);
    node->listing.recurse = parent->listing.recurse;
    node->listing.filter = parent->listing.filter;
    node->listing.fd = -1;
    node->limit = limit;
    ahead->waiting++;
    start(parent, node);
    return 0;
}

void rt_lookahead_take_operands(struct rt_lookahead *ahead)
{
    if (ahead->taking || ahead->operands.ended || ahead->root.child_count >= 2)
        return;
    struct rt_node *node = calloc(1, sizeof *node);
    if (!node) {
        rt_job_no_memory(ahead->prober.job);
        return;
    }
    node->listing.operands = true;
    ahead->taking = true;
    start(&ahead->root, node);
}

static bool find_dir(struct rt_node *node)
{
    while (node->next_ahead < node->listing.count &&
           rt_dir_names_kind(&node->listing, node->next_ahead) != DT_DIR)
        node->next_ahead++;
    return node->next_ahead < node->listing.count;
}

static bool may_look_ahead(const struct rt_lookahead *ahead)
{
    return ahead->waiting < ahead->waiting_max && ahead->open_dirs < ahead->open_max &&
           ahead->in_flight < AHEAD_IN_FLIGHT && ahead->waiting_bytes < AHEAD_BYTES &&
           !rt_job_stopped(ahead->prober.job);
}

void rt_lookahead_advance(struct rt_lookahead *ahead)
{
    if (!rt_job_stopped(ahead->prober.job))
        rt_lookahead_take_operands(ahead);
    for (struct rt_node *node = ahead->root.later, *later;
         node != &ahead->root && may_look_ahead(ahead); node = later) {
        later = node->later;
        if (!ready(node))
            continue;
        /* One directory may not take all the room: those under its first child come sooner. */
        while (find_dir(node) && (node->dir || node->listing.operands) && may_look_ahead(ahead) &&
               node->child_count < ahead->waiting_max - ahead->waiting)
            start_dir(node, AHEAD_BYTES_EACH);
        if (!find_dir(node))
            unlist(node);
    }
}

int rt_node_start_next(struct rt_node *node)
{
    node->next_ahead = node->next;
    return start_dir(node, SIZE_MAX);
}

struct rt_node *rt_node_take_child(struct rt_node *parent)
{
    struct rt_node *node = parent->first_child;
    if (!node->tasks && node->listing.paused) {
        node->limit = SIZE_MAX;
        post(node, &node->task);
    }
    if (node->tasks)
        return NULL;
    parent->first_child = node->sibling;
    parent->child_count--;
    parent->next++;
    node->ahead->waiting -= !node->listing.operands;
    node->ahead->waiting_bytes -= node->charged_bytes;
    return node;
}

void rt_lookahead_init(struct rt_lookahead *ahead, struct rt_job *job,
                       const struct rt_pack_options *options, struct rt_operands *operands,
                       unsigned fds)
{
    ahead->prober = (struct rt_prober){.job = job, .options = options};
    ahead->operands.source = operands;
    ahead->root.ahead = ahead;
    ahead->root.earlier = ahead->root.later = &ahead->root;
    /* Half is left for what listing opens in passing, such as ignore files. */
    ahead->open_max = (unsigned)rt_clamp(fds / 2, fds < 4 ? 2 : 4, 3 * AHEAD_MAX);
    ahead->waiting_max = job->pause_every ? 0 : ahead->open_max / 3;
}

static void free_tree(struct rt_node *top)
{
    for (struct rt_node *node = top; node;) {
        struct rt_node *child = node->first_child, *parent = node == top ? NULL : node->parent;
        if (child) {
            node->first_child = child->sibling;
            node = child;
        } else {
            rt_node_free(node);
            node = parent;
        }
    }
}

void rt_lookahead_destroy(struct rt_lookahead *ahead, struct rt_node *top)
{
    ahead->waiting_max = 0;
    while (ahead->in_flight)
        rt_job_wait(ahead->prober.job, RT_STAGE_SCAN);
    for (struct rt_node *node; (node = top) != &ahead->root;) {
        top = node->parent;
        free_tree(node);
    }
    for (struct rt_node *node; (node = ahead->root.first_child);) {
        ahead->root.first_child = node->sibling;
        free_tree(node);
    }
}
