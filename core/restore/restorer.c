/* The restorer: from members to ops.
 *
 * The job's thread resolves each member's name to a dirent, which is a directory and a leaf, and
 * queues an op there. Ops on different dirents commute, so the pool runs them in any order. Workers
 * never follow a symlink: safety does not rest on the order. */
#include <stdlib.h>
#include <unistd.h>

#include "core/names/owners.h"
#include "core/restore/apply_dumpdir.h"
#include "core/restore/clear.h"
#include "core/restore/consumer.h"
#include "core/restore/create.h"
#include "core/restore/deferred.h"
#include "core/restore/durable.h"
#include "core/restore/existing.h"
#include "core/restore/large.h"
#include "core/restore/link_data.h"
#include "core/restore/mac.h"
#include "core/restore/queue.h"
#include "core/restore/restorer.h"
#include "core/restore/tree.h"
#include "core/scan/place.h"

#define SMALL_FILE_MAX RT_MIB
#define LARGE_OPEN_MAX 64
/* A batch's directory, and a file or a link's directory, which takes two while it is opened. */
#define FDS_PER_TASK 3
/* The two roots, a spool, the mounts, and the job's thread acting as a task. */
#define FDS_OWN (3 + RT_MOUNTS_MAX + FDS_PER_TASK)

struct rt_restorer {
    struct rt_consumer consumer;
    struct rt_restore_context context;
    struct rt_queue *queue;
    struct rt_tree *tree;
    struct rt_durable *durable;
    struct rt_deferred deferred;
    struct rt_large_writer large;
    struct rt_dumpdir_applier dumpdirs;
    struct rt_clearer clearer;
    struct rt_notes notes;
    uint64_t offset; /* of the member that is being taken */
    bool restored;   /* the member that ended last is in place */
    struct rt_owner_ids owners;
    struct rt_buf leaves[2]; /* of a member's name, and of its link target */
};

static bool locate(struct rt_restorer *restorer, const struct rt_entry *entry, bool of_target,
                   struct rt_dirent *dirent)
{
    int result = rt_tree_locate(restorer->tree, of_target ? entry->link : entry->name,
                                of_target ? RT_WALK_EXISTING : RT_WALK_CREATE,
                                &restorer->leaves[of_target], dirent);
    if (result == -RT_EESCAPES)
        rt_report(restorer->context.job, RT_LOST, entry->name, 0,
                  "Cannot extract: a symlink in its %s leads outside the destination",
                  of_target ? "link target" : "path");
    else if (result < 0)
        rt_create_failed(restorer->context.job, entry, result);
    return result == 0;
}

static bool member_done(struct rt_op *op)
{
    struct rt_restorer *restorer = op->owner;
    const struct rt_entry *entry = &op->entry;
    const struct rt_unpack_options *options = restorer->context.options;
    if ((entry->type == RT_SYMLINK || entry->type == RT_HARDLINK) && op->ino &&
        rt_trusts_old_links(options))
        rt_tree_own_link(restorer->tree, op->dev, op->ino);
    if (entry->type == RT_FILE && op->restored && options->fflags &&
        rt_entry_attr(entry, RT_ATTR_FFLAGS))
        op->defer = RT_DEFER_FLAGS;
    if (op->restored && (entry->type == RT_FILE || entry->type == RT_HARDLINK))
        rt_durable_add(restorer->durable, op);
    restorer->restored = op->restored;
    if (restorer->deferred.notes && entry->type != RT_DIR && (op->restored || op->stamp))
        rt_notes_add_member(&restorer->notes, op);
    if (op->defer)
        rt_deferred_add(&restorer->deferred, op->defer, &op->dirent, entry, op->ino);
    return true;
}

static struct rt_op *new_op(struct rt_restorer *restorer, const struct rt_entry *entry,
                            const struct rt_dirent *dirent, const struct rt_dirent *target)
{
    /* A large file sees to its own writeback. */
    bool syncs = rt_durable_watch(restorer->durable, dirent->dir,
                                  entry->stored_size <= SMALL_FILE_MAX ? entry->stored_size : 0);
    struct rt_op *op = rt_op_new(restorer->queue, entry, dirent, target);
    if (op) {
        op->owner = restorer;
        op->syncs = syncs;
        op->offset = restorer->offset;
        op->in_our_dir = dirent->dir->ours;
        op->run = rt_create_whole;
        op->done = member_done;
    }
    return op;
}

static void restore_dir(struct rt_restorer *restorer, const struct rt_entry *entry,
                        const struct rt_dirent *dirent)
{
    const struct rt_unpack_options *options = restorer->context.options;
    struct rt_dir *dir = rt_tree_find(restorer->tree, dirent);
    if (dir && dir->parent == dirent->dir && rt_queue_await_dir(restorer->queue, dir) < 0) {
        rt_tree_forget(restorer->tree, dirent->dir);
        dir = NULL;
    }
    bool keeps_link = rt_trusts_old_links(options) || options->existing == RT_EXISTING_KEEP ||
                      options->existing == RT_EXISTING_SKIP;
    if (!dir && keeps_link && rt_tree_leads_to_dir(restorer->tree, dirent))
        return;
    struct rt_op *op = new_op(restorer, entry, dirent, NULL);
    if (op && rt_tree_make(restorer->tree, op, &dir) == 0)
        rt_durable_watch(restorer->durable, dir, 0);
}

static void restore_file(struct rt_restorer *restorer, const struct rt_entry *entry,
                         const struct rt_dirent *dirent, struct rt_reader *reader)
{
    struct rt_op *op = new_op(restorer, entry, dirent, NULL);
    if (!op)
        return;
    uint64_t left = entry->stored_size;
    bool small = left <= SMALL_FILE_MAX && !rt_large_may_clone(&restorer->large, op, reader);
    while (left && small && op->slice_count < RT_OP_SLICES) {
        struct rt_slice *slice = &op->slices[op->slice_count];
        int more = rt_reader_data(reader, slice);
        if (more < 0) {
            rt_op_free(op);
            return;
        }
        op->slice_count += more > 0;
        left = more ? left - slice->len : 0;
    }
    op->damaged = entry->stored_size && !left && !rt_reader_is_whole(reader);
    if (left)
        rt_large_restore(&restorer->large, op, reader);
    else
        rt_queue_submit(op);
}

static void restore_mac_file(struct rt_restorer *restorer, const struct rt_entry *entry,
                             const struct rt_dirent *dirent, struct rt_reader *reader)
{
    struct rt_buf data = {0};
    struct rt_op *op =
        rt_mac_absorb(restorer->context.job, &restorer->deferred, entry, dirent, reader, &data)
            ? NULL
            : new_op(restorer, entry, dirent, NULL);
    if (op) {
        op->slices[op->slice_count++] = (struct rt_slice){.data = data.data, .len = data.len};
        rt_queue_run_now(op);
        rt_op_free(op);
    }
    rt_buf_free(&data);
}

/* Anything but a directory or a regular file. */
static void restore_node(struct rt_restorer *restorer, const struct rt_entry *entry,
                         const struct rt_dirent *dirent, const struct rt_dirent *target)
{
    if (entry->type == RT_SYMLINK || entry->type == RT_HARDLINK)
        rt_tree_expect_link(restorer->tree, dirent);
    struct rt_op *op = new_op(restorer, entry, dirent, target);
    if (op)
        rt_queue_submit(op);
}

/* Waits for it, and returns whether it has the name: it may have failed, or an old file stayed. */
static bool restore_file_now(struct rt_restorer *restorer, const struct rt_entry *entry,
                             const struct rt_dirent *dirent, struct rt_reader *reader)
{
    rt_queue_drain(restorer->queue);
    restorer->restored = false;
    restore_file(restorer, entry, dirent, reader);
    rt_queue_drain(restorer->queue);
    return restorer->restored;
}

/* Some writers repeat the data with each name, and some give it with the last name only. Nothing
 * is written through the link, since the file may have further names outside. So the data becomes
 * a file of its own, and then one of the two gives way to a link. */
static void restore_link_with_data(struct rt_restorer *restorer, const struct rt_entry *entry,
                                   const struct rt_dirent *dirent, const struct rt_dirent *target,
                                   struct rt_reader *reader)
{
    struct rt_entry file = *entry, back = *entry;
    file.type = RT_FILE;
    file.size = file.sparse ? file.size : file.stored_size;
    rt_queue_drain(restorer->queue);
    size_t noted = restorer->notes.written.len;
    if (!restore_file_now(restorer, &file, dirent, reader))
        return;
    enum rt_link_data verdict =
        rt_link_data_compare(restorer->context.job, restorer->queue, dirent, target);
    if (verdict == RT_LINK_DATA_NO_TARGET || rt_job_stopped(restorer->context.job))
        return;
    if (verdict == RT_LINK_DATA_SAME) {
        rt_buf_set_len(&restorer->notes.written, noted);
        rt_link_data_drop_copy(restorer->queue, dirent);
        restore_node(restorer, entry, dirent, target);
        return;
    }
    if (verdict == RT_LINK_DATA_DIFFER_SHARED)
        rt_report(restorer->context.job, RT_LOST, entry->name, 0,
                  "Its data does not reach the other names of '%s'", entry->link);
    back.name = entry->link;
    back.link = entry->name;
    restore_node(restorer, &back, target, dirent);
}

static void restore_other(struct rt_restorer *restorer, const struct rt_entry *entry,
                          const struct rt_dirent *dirent, struct rt_reader *reader)
{
    struct rt_dirent target;
    if (entry->type != RT_HARDLINK) {
        if (restorer->context.options->mac_metadata && rt_mac_candidate(entry, dirent))
            restore_mac_file(restorer, entry, dirent, reader);
        else if (entry->type == RT_FILE)
            restore_file(restorer, entry, dirent, reader);
        else
            restore_node(restorer, entry, dirent, NULL);
    } else if (locate(restorer, entry, true, &target)) {
        /* The way to the target may have led through the directory that this replaces. */
        bool replaces_dir = rt_tree_find(restorer->tree, dirent);
        if (entry->stored_size)
            restore_link_with_data(restorer, entry, dirent, &target, reader);
        else
            restore_node(restorer, entry, dirent, &target);
        if (replaces_dir)
            rt_tree_forget(restorer->tree, dirent->dir);
    }
}

/* On a local filesystem it is cheap to ask here whether a file stays, and the messages then come
 * in the archive's order. */
static bool existing_stays(struct rt_restorer *restorer, const struct rt_entry *entry,
                           const struct rt_dirent *dirent)
{
    struct rt_op op = {.context = &restorer->context, .dirent = *dirent, .entry = *entry};
    rt_queue_await(restorer->queue, dirent);
    int dir = rt_queue_open_dir(restorer->queue, dirent->dir);
    int result = dir < 0 ? 0 : rt_existing_check(&op, dir);
    rt_dir_close(dirent->dir, dir);
    if (result < 0)
        rt_create_failed(restorer->context.job, entry, result);
    return result != 0;
}

static void restore_at(struct rt_restorer *restorer, const struct rt_entry *entry,
                       struct rt_dirent dirent, struct rt_reader *reader)
{
    const struct rt_unpack_options *options = restorer->context.options;
    if (entry->type == RT_FILE && options->existing == RT_EXISTING_OVERWRITE &&
        options->dereference)
        rt_tree_follow(restorer->tree, &restorer->leaves[1], &dirent);
    if (entry->type == RT_DIR) {
        bool fresh = dirent.dir->ours && !rt_tree_find(restorer->tree, &dirent);
        restore_dir(restorer, entry, &dirent);
        rt_apply_dumpdir_deletions(&restorer->dumpdirs, entry, &dirent, fresh);
        return;
    }
    /* Whether it can replace a directory depends on all that goes into that. */
    if (rt_tree_find(restorer->tree, &dirent))
        rt_tree_forget(restorer->tree, dirent.dir);
    bool in_order = rt_existing_may_stay(options) && !dirent.dir->ours &&
                    dirent.dir->filesystem.local && !options->mac_metadata;
    /* A hard link may be in place already, which only the attempt shows. */
    bool tries = entry->type == RT_HARDLINK && options->existing != RT_EXISTING_KEEP_NEWER;
    if (!in_order || tries || !existing_stays(restorer, entry, &dirent))
        restore_other(restorer, entry, &dirent, reader);
    if (in_order && entry->type == RT_HARDLINK)
        rt_queue_drain(restorer->queue);
}

static void restore(struct rt_restorer *restorer, const struct rt_entry *entry,
                    struct rt_reader *reader)
{
    struct rt_dirent dirent;
    rt_tree_trim(restorer->tree);
    if (!locate(restorer, entry, false, &dirent))
        return;
    if (!rt_clears_names(restorer->context.options)) {
        restore_at(restorer, entry, dirent, reader);
    } else if (rt_clear_name(&restorer->clearer, entry, &dirent)) {
        restore_at(restorer, entry, dirent, reader);
        rt_clear_end(&restorer->clearer, entry, &restorer->leaves[0]);
    }
}

/* The target may be missing, or an older file that was kept. So the member is restored as it is,
 * and gives way to a link only if that changes nothing else. */
static void restore_copy(struct rt_restorer *restorer, const struct rt_entry *entry,
                         const char *same_as, struct rt_reader *reader)
{
    rt_queue_drain(restorer->queue);
    restorer->restored = false;
    restore(restorer, entry, reader);
    rt_queue_drain(restorer->queue);
    struct rt_dirent dirent, target;
    if (!restorer->restored || !locate(restorer, entry, false, &dirent) ||
        rt_tree_locate(restorer->tree, same_as, RT_WALK_EXISTING, &restorer->leaves[1], &target) <
            0 ||
        !rt_link_data_is_copy(restorer->context.job, restorer->queue, &dirent, &target,
                              !restorer->context.options->touch))
        return;
    struct rt_entry link = *entry;
    rt_entry_make_link(&link, same_as);
    rt_link_data_drop_copy(restorer->queue, &dirent);
    restore_node(restorer, &link, &dirent, &target);
}

static void take(struct rt_consumer *self, const struct rt_selected *member)
{
    struct rt_restorer *restorer = RT_OWNER(self, struct rt_restorer, consumer);
    const struct rt_unpack_options *options = restorer->context.options;
    struct rt_entry entry = *member->listed.entry;
    if (rt_job_stopped(restorer->context.job) || rt_tree_enter(restorer->tree, member->dir) < 0)
        return;
    restorer->offset = member->listed.offset;
    rt_apply_dumpdir_renames(&restorer->dumpdirs, &entry);
    if (!*entry.name)
        return;
    if (!member->unlisted)
        rt_job_member(restorer->context.job, &member->listed);
    bool by_name = options->same_owner && !options->numeric_owner;
    int error = by_name ? rt_owner_ids_apply(&restorer->owners, entry.uname, &entry.uid,
                                             entry.gname, &entry.gid)
                        : 0;
    if (entry.type == RT_CONTINUED)
        rt_report(restorer->context.job, RT_LOST, entry.name, 0,
                  "Cannot extract -- file is continued from another volume");
    else if (error) /* the archive's id may be someone else's here */
        rt_report(restorer->context.job, RT_LOST, entry.name, error, "Cannot look up its owner");
    else if (member->same_as)
        restore_copy(restorer, &entry, member->same_as, member->reader);
    else if (entry.type != RT_LABEL)
        restore(restorer, &entry, member->reader);
}

static void drain(struct rt_consumer *self)
{
    rt_queue_drain(RT_OWNER(self, struct rt_restorer, consumer)->queue);
}

static void free_restorer(struct rt_restorer *restorer)
{
    rt_notes_free(&restorer->notes);
    free(restorer->durable);
    rt_tree_free(restorer->tree);
    rt_queue_free(restorer->queue);
    rt_buf_free(&restorer->leaves[0]);
    rt_buf_free(&restorer->leaves[1]);
    rt_owner_ids_free(&restorer->owners);
    free(restorer);
}

static void finish(struct rt_consumer *self)
{
    struct rt_restorer *restorer = RT_OWNER(self, struct rt_restorer, consumer);
    rt_queue_drain(restorer->queue);
    rt_tree_open_up(restorer->tree, NULL, NULL);
    rt_deferred_finish(&restorer->deferred);
    rt_durable_sync(restorer->durable, true);
    free_restorer(restorer);
}

struct rt_notes *rt_restorer_notes(struct rt_consumer *self)
{
    struct rt_restorer *restorer = RT_OWNER(self, struct rt_restorer, consumer);
    return restorer->deferred.notes = &restorer->notes;
}

void rt_restorer_sync(struct rt_consumer *self)
{
    struct rt_restorer *restorer = RT_OWNER(self, struct rt_restorer, consumer);
    rt_queue_drain(restorer->queue);
    rt_durable_sync(restorer->durable, false);
}

/* Unless a member brings another, the directory gets its mode back at the end. */
static void dir_opened_up(void *context, const struct rt_dirent *dirent, const struct stat *st)
{
    struct rt_restorer *restorer = context;
    struct rt_entry entry = {.type = RT_DIR,
                             .name = dirent->leaf,
                             .mode = st->st_mode & ALLPERMS,
                             .mtime = rt_time_of(st->st_mtim)};
    rt_deferred_add(&restorer->deferred, RT_DEFER_MODE, dirent, &entry, 0);
}

struct rt_consumer *rt_restorer_new(struct rt_job *job, const struct rt_archive_options *archive,
                                    const struct rt_unpack_options *options)
{
    struct rt_restorer *restorer = malloc(sizeof *restorer);
    if (!restorer)
        return NULL;
    unsigned fds = job->fd_budget > FDS_OWN ? job->fd_budget - FDS_OWN : 0;
    unsigned large_max = (unsigned)rt_clamp(fds / 8, 1, LARGE_OPEN_MAX);
    fds -= (unsigned)rt_min(fds, (uint64_t)large_max * RT_FDS_PER_LARGE);
    *restorer = (struct rt_restorer){
        .consumer = {take, drain, finish},
        .context = {.job = job,
                    .archive = archive,
                    .options = options,
                    .sync = !archive->no_sync,
                    .uid = geteuid(),
                    .gid = getegid(),
                    .temporaries = rt_clock_ns(CLOCK_REALTIME) ^ (uint64_t)getpid() << 40},
    };
    struct rt_restore_context *context = &restorer->context;
    context->stage = RT_STAGE_RESTORE;
    struct rt_queue *queue = restorer->queue = rt_queue_new(context, fds / FDS_PER_TASK);
    struct rt_tree *tree = restorer->tree = rt_tree_new(context, queue);
    struct rt_durable *durable = restorer->durable = rt_durable_new(context, queue, tree);
    restorer->deferred = (struct rt_deferred){context, queue, tree, .durable = durable};
    rt_large_writer_init(&restorer->large, job, large_max);
    restorer->dumpdirs = (struct rt_dumpdir_applier){context, queue, tree, .durable = durable};
    restorer->clearer = (struct rt_clearer){context, queue, tree, .durable = durable};
    restorer->notes =
        (struct rt_notes){context, queue, tree, durable, .deferred = &restorer->deferred};
    if (tree && options->resume)
        rt_tree_open_up(tree, restorer, dir_opened_up);
    if (queue && tree && durable)
        return &restorer->consumer;
    free_restorer(restorer);
    return NULL;
}
