#include "core/restore/large.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "core/archive/clone.h"
#include "core/format/encode.h"
#include "core/restore/create.h"
#include "io/base/fd.h"
#include "io/fs/clone.h"
#include "io/fs/direct.h"

/* Below this, allocating ahead and direct I/O cost more than they save. */
#define DIRECT_SIZE_MIN (4 * RT_MIB)
#define EARLY_WRITEBACK_MIN (256 * RT_KIB)
#define CLONE_UNIT_MIN (4 * RT_KIB)
#define FIRST_TRIAL_NS (600 * RT_MS)

enum state { OPENING, WRITING, CLOSING };

struct rt_large {
    struct rt_large_writer *writer;
    struct rt_op *op;
    /* The op's own, which it gets back at the end. */
    bool (*done)(struct rt_op *op);
    void *owner;
    /* Set by the opening, and constant while pieces are written. */
    bool opened;
    struct rt_draft draft;
    int direct_fd;
    bool in_order; /* it may take only appends, so a piece has the draft to itself */
    size_t memory_align, block;
    struct rt_data_place place; /* its `archive` is NULL unless clones are to be tried */
    uint64_t clone_unit;        /* 0 if they turn out not to work */
    uint64_t cloned;            /* stored bytes that the opening has put in place */

    enum state state;
    struct rt_task_queue waiting;
    size_t pieces, writing;
    uint64_t stored; /* bytes that the pieces so far have covered */
    bool fed;        /* no more pieces will come */
    int error;
};

struct piece {
    struct rt_task task;
    struct rt_request request; /* its whole blocks, if they go by direct I/O */
    struct rt_large *large;
    struct rt_slice slice;
    uint64_t stored_at; /* the slice's place within the member's stored data */
    size_t cloned;
    int error;
};

/* Direct writes run in parallel only into space that is already part of the file. */
static void prepare_direct(struct rt_large *large, int dir)
{
    const struct rt_restore_context *context = large->op->context;
    const struct rt_entry *entry = &large->op->entry;
    enum rt_direct direct = rt_runtime_options(context->job->runtime)->direct;
    bool worthwhile = context->sync && entry->size >= DIRECT_SIZE_MIN;
    if (direct == RT_DIRECT_OFF || (direct == RT_DIRECT_AUTO && !worthwhile) || entry->sparse ||
        large->draft.reused || context->options->salvage || entry->size > INT64_MAX)
        return;
    large->memory_align = rt_direct_alignment(large->draft.fd, direct == RT_DIRECT_ON);
    if (!large->memory_align)
        return;
    /* A page is written one way or the other, never both. */
    large->block = rt_max((uint64_t)sysconf(_SC_PAGESIZE), large->memory_align);
    int fd = large->draft.fd;
    bool allocated = fallocate(fd, 0, 0, (off_t)entry->size) == 0;
    /* A failure keeps what it got, which may be all the space that other members have. */
    if (!allocated && errno != EOPNOTSUPP && ftruncate(fd, 0) < 0)
        return;
    if (allocated || (direct == RT_DIRECT_ON && large->op->dirent.dir->filesystem.posix_writes))
        large->direct_fd =
            openat(dir, rt_draft_name(&large->draft, large->op), RT_WRITE_FLAGS | O_DIRECT);
}

/* Data that has no checksums is cloned unread. The rest waits for the reader to check it. */
static void prepare_clones(struct rt_large *large)
{
    const struct rt_op *op = large->op;
    struct rt_clone_pair pair = {large->draft.fd, large->place.archive->fd, large->place.offset,
                                 rt_clone_unit(large->draft.fd), false};
    if (!pair.unit || !rt_can_clone(pair.archive, pair.file))
        return;
    large->clone_unit = pair.unit;
    if (!large->place.checked)
        large->cloned =
            rt_clone_stored(op->context->job, &pair, &op->entry, 0, op->entry.stored_size);
}

/* Returns how much of the slice's start is in place. The archive's bytes are the ones that were
 * checked only if it is still unchanged after the clone; otherwise the slice is written over it. */
static size_t clone_checked(const struct piece *piece)
{
    const struct rt_large *large = piece->large;
    const struct rt_object *archive = large->place.archive;
    size_t len = rt_round_down(piece->slice.len, large->clone_unit);
    struct stat st;
    if (rt_clone(archive->fd, large->place.offset + piece->stored_at, large->draft.fd,
                 piece->slice.file_offset, len) < 0 ||
        fstat(archive->fd, &st) < 0)
        return 0;
    return rt_same_time(st.st_mtim, archive->info.mtime) ? len : 0;
}

static void open_file(struct rt_op *op, const struct rt_batch_dir *batch_dir)
{
    struct rt_large *large = op->owner;
    large->opened = rt_draft_open(&large->draft, op, batch_dir, true);
    if (large->opened && large->place.archive)
        prepare_clones(large);
    if (large->opened && !large->clone_unit)
        prepare_direct(large, batch_dir->fd);
    large->in_order = !op->dirent.dir->filesystem.posix_writes && large->direct_fd < 0;
}

/* A length of 0 reaches to the end. Where direct I/O is the rival, it waits for the disk too, so
 * that the tuner compares fairly. */
static int write_back(const struct rt_large *large, uint64_t offset, size_t len)
{
    unsigned wait = large->direct_fd >= 0 || !len ? SYNC_FILE_RANGE_WAIT_AFTER : 0;
    int result =
        sync_file_range(large->draft.fd, (off_t)offset, (off_t)len, SYNC_FILE_RANGE_WRITE | wait);
    return result < 0 && (errno == EIO || errno == ENOSPC || errno == EDQUOT) ? -errno : 0;
}

static void close_file(struct rt_op *op, const struct rt_batch_dir *batch_dir)
{
    struct rt_large *large = op->owner;
    if (!large->opened)
        return;
    /* Even a cancelled job has to remove the draft. */
    int dir = batch_dir->fd < 0 ? rt_dir_open(op->dirent.dir) : batch_dir->fd;
    /* Only part of it is cached, so a later sync could not tell whether an error has been lost. */
    bool ends_cloned = large->clone_unit && op->entry.stored_size % large->clone_unit == 0;
    op->written_back = (large->direct_fd >= 0 || ends_cloned) && op->context->sync && !op->syncs;
    if (op->written_back && !large->error)
        large->error = write_back(large, 0, 0);
    int closed = rt_close(&large->direct_fd);
    rt_draft_close(&large->draft, op, dir, large->error ? large->error : dir < 0 ? dir : closed);
    if (batch_dir->fd < 0)
        rt_dir_close(op->dirent.dir, dir);
}

static int write_around(const struct piece *piece, size_t written)
{
    const struct rt_slice *slice = &piece->slice;
    int fd = piece->large->draft.fd;
    size_t head = written ? piece->request.offset - slice->file_offset : 0, tail = head + written;
    int result = rt_pwrite_all(fd, slice->data, head, slice->file_offset);
    return result < 0 ? result
                      : rt_pwrite_all(fd, slice->data + tail, slice->len - tail,
                                      slice->file_offset + tail);
}

/* Writes what direct I/O has not, and starts its way to the disk. */
static void write_buffered(struct rt_task *task)
{
    struct piece *piece = RT_OWNER(task, struct piece, task);
    const struct rt_restore_context *context = piece->large->op->context;
    const struct rt_slice *slice = &piece->slice;
    size_t written = piece->request.error ? 0 : piece->request.moved;
    if (piece->large->clone_unit && piece->large->place.checked) {
        piece->request.offset = slice->file_offset;
        written = piece->cloned = clone_checked(piece);
    }
    piece->error = rt_job_stopped(context->job) ? -ECANCELED
                   : piece->large->in_order
                       ? rt_draft_append(&piece->large->draft, piece->large->op, slice)
                       : write_around(piece, written);
    if (!piece->error && context->sync && !written && slice->len >= EARLY_WRITEBACK_MIN)
        piece->error = write_back(piece->large, slice->file_offset, slice->len);
    rt_mailbox_send(&context->job->mailbox, task);
}

static void direct_written(struct rt_request *request, struct rt_worker *worker)
{
    (void)worker;
    struct piece *piece = RT_OWNER(request, struct piece, request);
    struct rt_job *job = piece->large->op->context->job;
    /* EINVAL: the filesystem wants another alignment after all. */
    piece->error = request->error == -EINVAL ? 0 : request->error;
    piece->task.run = write_buffered;
    if (piece->error || request->moved == piece->slice.len)
        rt_mailbox_send(&job->mailbox, &piece->task);
    else
        rt_post_urgent(job->runtime, &piece->task);
}

static void write_direct(struct rt_task *task)
{
    rt_worker_submit(task->worker, &RT_OWNER(task, struct piece, task)->request);
}

static bool plan_direct(struct piece *piece)
{
    const struct rt_large *large = piece->large;
    const struct rt_slice *slice = &piece->slice;
    if (large->direct_fd < 0 || !rt_tuner_begin(&large->writer->tuner, slice->len))
        return false;
    uint64_t start = rt_round_up(slice->file_offset, large->block);
    uint64_t end = rt_round_down(slice->file_offset + slice->len, large->block);
    if (start >= end)
        return false;
    char *data = (char *)slice->data + (start - slice->file_offset);
    piece->request = (struct rt_request){.op = RT_IO_WRITE,
                                         .fd = large->direct_fd,
                                         .direct = true,
                                         .data = data,
                                         .len = end - start,
                                         .offset = start,
                                         .complete = direct_written};
    return (uintptr_t)data % large->memory_align == 0;
}

static void close_if_complete(struct rt_large *large)
{
    if (large->state != WRITING || !large->fed || large->pieces)
        return;
    large->state = CLOSING;
    large->op->run = close_file;
    rt_queue_again(large->op);
}

static void free_piece(struct piece *piece)
{
    piece->large->pieces--;
    rt_queue_account(piece->large->op->queue, 0, -(ssize_t)sizeof *piece);
    rt_slice_release(&piece->slice);
    free(piece);
}

static void start_pieces(struct rt_large *large);

static void piece_done(struct rt_task *task)
{
    struct piece *piece = RT_OWNER(task, struct piece, task);
    struct rt_large *large = piece->large;
    rt_queue_account(large->op->queue, -1, 0);
    large->writing--;
    large->op->context->job->counters.direct_write_bytes += piece->request.moved;
    large->op->context->job->counters.cloned_bytes += piece->cloned;
    if (large->direct_fd >= 0)
        rt_tuner_finish(&large->writer->tuner, piece->slice.len, rt_now());
    if (!large->error)
        large->error = piece->error;
    free_piece(piece);
    start_pieces(large);
    close_if_complete(large);
}

static void start_piece(struct piece *piece)
{
    struct rt_restore_context *context = piece->large->op->context;
    if (piece->large->error) {
        free_piece(piece);
        return;
    }
    bool direct = plan_direct(piece);
    piece->task =
        (struct rt_task){.run = direct ? write_direct : write_buffered, .done = piece_done};
    rt_queue_account(piece->large->op->queue, 1, 0);
    piece->large->writing++;
    (direct ? rt_post_io : rt_post_blocking)(context->job->runtime, &piece->task);
}

static void start_pieces(struct rt_large *large)
{
    while (large->state == WRITING && large->waiting.head && !(large->in_order && large->writing))
        start_piece(RT_OWNER(rt_task_pop(&large->waiting), struct piece, task));
}

static void add_piece(struct rt_large *large, struct rt_slice slice)
{
    struct rt_restore_context *context = large->op->context;
    struct piece *piece = malloc(sizeof *piece);
    if (!piece) {
        rt_slice_release(&slice);
        rt_job_no_memory(context->job);
        large->error = -RT_EREPORTED;
        return;
    }
    *piece = (struct piece){.large = large, .slice = slice, .stored_at = large->stored};
    large->stored += slice.len;
    large->pieces++;
    rt_queue_account(large->op->queue, 0, sizeof *piece);
    rt_task_push(&large->waiting, &piece->task);
    start_pieces(large);
}

static bool step_done(struct rt_op *op)
{
    struct rt_large *large = op->owner;
    if (large->state == CLOSING) {
        op->done = large->done;
        op->owner = large->owner;
        large->writer->open--;
        free(large);
        return !op->done || op->done(op);
    }
    large->state = WRITING;
    if (!large->opened)
        large->error = -RT_EREPORTED;
    start_pieces(large);
    close_if_complete(large);
    return false;
}

static void read_pieces(struct rt_large *large, struct rt_reader *reader)
{
    struct rt_restore_context *context = large->op->context;
    int more = 1;
    while (more > 0 && !large->error && !rt_job_stopped(context->job)) {
        struct rt_slice slice;
        rt_queue_make_room(large->op->queue);
        /* The reader may pause, and what it has given must be written by then. */
        while (context->job->pause_every && (large->state == OPENING || large->pieces))
            rt_job_wait(context->job, RT_STAGE_RESTORE);
        more = rt_reader_data(reader, &slice);
        if (more > 0)
            add_piece(large, slice);
    }
    if (more != 0 && !large->error)
        large->error = -RT_EREPORTED;
    large->op->damaged = !rt_reader_is_whole(reader);
    large->fed = true;
    close_if_complete(large);
}

void rt_large_writer_init(struct rt_large_writer *writer, const struct rt_job *job,
                          unsigned open_max)
{
    *writer = (struct rt_large_writer){.open_max = open_max};
    rt_tuner_init(&writer->tuner, rt_runtime_options(job->runtime)->direct, FIRST_TRIAL_NS);
}

bool rt_large_may_clone(const struct rt_large_writer *writer, const struct rt_op *op,
                        const struct rt_reader *reader)
{
    const struct rt_dir *dir = op->dirent.dir;
    struct rt_data_place place;
    return op->context->options->reflink && op->entry.stored_size >= RT_ALIGNED_SIZE_MIN &&
           !op->slice_count && dir->filesystem.posix_writes && rt_reader_locate(reader, &place) &&
           place.offset % CLONE_UNIT_MIN == 0 &&
           (writer->refused[0] != place.archive->info.identity[0] ||
            writer->refused[1] != dir->dev);
}

/* What is left to read is known only once the file is open. */
static void skip_cloned(struct rt_large *large, struct rt_reader *reader)
{
    struct rt_job *job = large->op->context->job;
    while (large->state == OPENING)
        rt_job_wait(job, RT_STAGE_RESTORE);
    rt_reader_skip(reader, large->cloned);
    job->counters.cloned_bytes += large->cloned;
    if (large->opened && !large->clone_unit) {
        large->writer->refused[0] = large->place.archive->info.identity[0];
        large->writer->refused[1] = large->op->dirent.dir->dev;
    }
}

void rt_large_restore(struct rt_large_writer *writer, struct rt_op *op, struct rt_reader *reader)
{
    struct rt_restore_context *context = op->context;
    while (writer->open >= writer->open_max)
        rt_job_wait(context->job, RT_STAGE_RESTORE);
    struct rt_large *large = malloc(sizeof *large);
    if (!large) {
        rt_job_no_memory(context->job);
        rt_op_free(op);
        return;
    }
    *large = (struct rt_large){writer, op, op->done, op->owner, .direct_fd = -1};
    writer->open++;
    if (rt_large_may_clone(writer, op, reader))
        rt_reader_locate(reader, &large->place);
    for (unsigned i = 0; i < op->slice_count; i++)
        add_piece(large, op->slices[i]);
    op->slice_count = 0;
    op->owner = large;
    op->run = open_file;
    op->done = step_done;
    rt_queue_submit(op);
    if (large->place.archive)
        skip_cloned(large, reader);
    read_pieces(large, reader);
}
