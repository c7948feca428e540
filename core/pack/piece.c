#include "core/pack/piece.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

#include "core/scan/probe.h"
#include "io/base/compat.h"
#include "io/base/fd.h"
#include "io/fs/direct.h"

/* Checking and closing a file is a round trip on a network filesystem, and then goes to the pool.
 * Samples are capped so that one preemption does not look like that. */
#define CLOSING_SLOW_NS (40 * RT_US)
#define CLOSING_CAP_NS (160 * RT_US)

static char *place_of(const struct rt_piece *piece, uint64_t offset)
{
    return piece->run->data + (offset - piece->run->pieces[0].from);
}

static char *data_place(const struct rt_piece *piece, uint64_t data_offset)
{
    return place_of(piece, piece->member->offset + piece->member->header_len + data_offset);
}

static void finish_one(struct rt_run *run)
{
    if (atomic_fetch_sub(&run->unfinished, 1) == 1)
        rt_mailbox_send(&run->context->job->mailbox, &run->task);
}

static bool has_changed(const struct rt_member *member)
{
    /* Asking for the atime too would cost a round trip, since the read has just changed it. */
    struct statx now;
    if (rt_statx(member->fd, "", AT_EMPTY_PATH, STATX_SIZE | STATX_MTIME, &now) == 0)
        return now.stx_size != member->stamp.size ||
               now.stx_mtime.tv_sec != member->stamp.mtime.sec ||
               now.stx_mtime.tv_nsec != member->stamp.mtime.nsec;
    struct stat st;
    return fstat(member->fd, &st) < 0 || (uint64_t)st.st_size != member->stamp.size ||
           st.st_mtim.tv_sec != member->stamp.mtime.sec ||
           st.st_mtim.tv_nsec != member->stamp.mtime.nsec;
}

static void check_and_close(struct rt_task *task)
{
    struct rt_piece *piece = RT_OWNER(task, struct rt_piece, closing);
    struct rt_member *member = piece->member;
    struct rt_fill_context *context = piece->run->context;
    uint64_t start = rt_now();
    member->changed = has_changed(member);
    rt_restore_atime(context->job, context->options, member, member->fd);
    rt_close(&member->fd);
    uint64_t mean = atomic_load_explicit(&context->closing_ns, memory_order_relaxed);
    mean = (7 * mean + rt_min(rt_now() - start, CLOSING_CAP_NS)) / 8;
    atomic_store_explicit(&context->closing_ns, mean, memory_order_relaxed);
    finish_one(piece->run);
}

/* Zeros what was not read, and the padding, which an aligned read may have run into. */
static void finish_data(struct rt_piece *piece)
{
    struct rt_member *member = piece->member;
    struct rt_fill_context *context = piece->run->context;
    char *rest = data_place(piece, piece->data_at);
    memset(rest, 0, (size_t)(place_of(piece, piece->to) - rest));
    if (piece->data_at < piece->data_end) {
        uint64_t good = member->good_len;
        while (piece->data_at < good &&
               !atomic_compare_exchange_weak(&member->good_len, &good, piece->data_at))
            ;
    }
    if (member->content.has_sum) {
        uint64_t first = piece->data_end - piece->data_len;
        member->read_sum += rt_content_sum(data_place(piece, first), piece->data_len, first);
    }
    piece->closing.run = check_and_close;
    if (member->fault || member->content.source ||
        atomic_fetch_sub(&member->unread, piece->data_len) != piece->data_len)
        finish_one(piece->run);
    else if (atomic_load_explicit(&context->closing_ns, memory_order_relaxed) > CLOSING_SLOW_NS)
        rt_post_urgent(context->job->runtime, &piece->closing);
    else
        check_and_close(&piece->closing);
}

/* Sets the file offset and the length of the next stretch of stored data. */
static void locate_in_file(struct rt_piece *piece)
{
    const struct rt_entry *entry = &piece->member->entry;
    struct rt_request *request = &piece->read.io;
    request->offset = piece->data_at;
    request->need = piece->data_end - piece->data_at;
    if (!entry->sparse)
        return;
    const struct rt_extent *extent = &entry->extents[piece->extent];
    for (; piece->data_at >= piece->extent_start + extent->len; extent++, piece->extent++)
        piece->extent_start += extent->len;
    uint64_t into = piece->data_at - piece->extent_start;
    request->offset = extent->offset + into;
    request->need = rt_min(request->need, extent->len - into);
}

/* Small files tend to lie back to back on the disk. If each read takes in its file's last block
 * whole, the kernel can merge them into one request. */
static void read_whole_block(struct rt_piece *piece)
{
    struct rt_request *request = &piece->read.io;
    struct rt_run *run = piece->run;
    uint64_t end = request->offset + request->len;
    if (request->direct && run->spill && end >= piece->member->entry.size)
        request->spill = (struct iovec){run->spill + (size_t)(piece - run->pieces) * RT_DISK_BLOCK,
                                        rt_round_up(end, RT_DISK_BLOCK) - end};
}

/* Members start on 512-byte boundaries. A device that wants more is read through a buffer. */
static bool align_read(struct rt_piece *piece, uint64_t align)
{
    struct rt_request *request = &piece->read.io;
    if (align == RT_BLOCK) {
        request->len = rt_round_up(request->need, RT_BLOCK);

        read_whole_block(piece);
        return true;
    }
    piece->bounce_skip = request->offset % align;
    request->offset -= piece->bounce_skip;
    request->need += piece->bounce_skip;
    request->len = rt_round_up(request->need, align);
    request->data = piece->bounce = aligned_alloc(align, request->len);
    return piece->bounce;
}

static void read_done(struct rt_request *request, struct rt_worker *worker);

static void read_next(struct rt_piece *piece, struct rt_worker *worker, bool aligned);

static void read_back_done(struct rt_request *request, struct rt_worker *worker)
{
    struct rt_piece *piece = RT_OWNER(request, struct rt_piece, read.io);
    struct rt_member *member = piece->member;
    piece->data_at += request->moved;
    if (request->moved == request->len) {
        read_next(piece, worker, false);
        return;
    }
    member->read_error = request->error ? request->error : -EIO;
    member->cloned.unreadable = true;
    finish_data(piece);
}

/* Checksums are taken of the sink's bytes, since the file may have changed after it was cloned. */
static void pass_cloned(struct rt_piece *piece, struct rt_worker *worker, uint64_t offset)
{
    const struct rt_member *member = piece->member;
    struct rt_request *request = &piece->read.io;
    *request = (struct rt_request){
        .op = RT_IO_READ,
        .fd = member->cloned.fd,
        .data = place_of(piece, offset),
        .len = rt_min(member->cloned.to - offset, piece->data_end - piece->data_at),
        .offset = offset,
        .complete = read_back_done};
    if (request->fd >= 0) {
        rt_worker_submit(worker, request);
        return;
    }
    request->moved = request->len;
    read_back_done(request, worker);
}

static void read_next(struct rt_piece *piece, struct rt_worker *worker, bool aligned)
{
    struct rt_member *member = piece->member;
    struct rt_job *job = piece->run->context->job;
    struct rt_request *request = &piece->read.io;
    if (piece->data_at == piece->data_end || member->fault || rt_job_stopped(job)) {
        finish_data(piece);
        return;
    }
    uint64_t offset = member->offset + member->header_len + piece->data_at;
    if (offset >= member->cloned.from && offset < member->cloned.to) {
        pass_cloned(piece, worker, offset);
        return;
    }
    *request = (struct rt_request){.op = RT_IO_READ,
                                   .fd = member->fd,
                                   .direct = aligned && piece->direct,
                                   .data = data_place(piece, piece->data_at),
                                   .complete = read_done};
    if (member->content.source) {
        request->offset = member->content.offset + piece->data_at;
        request->len = request->need = piece->data_end - piece->data_at;
        piece->read.object = &piece->run->context->options->sources[member->content.source - 1];
        piece->read.runtime = job->runtime;
        if ((request->fd = piece->read.object->fd) < 0) {
            rt_object_queue(&piece->read);
            return;
        }
        request->offset += piece->read.object->base;
        rt_worker_submit(worker, request);
        return;
    }
    locate_in_file(piece);
    if (offset < member->cloned.from)
        request->need = rt_min(request->need, member->cloned.from - offset);
    request->len = request->need;
    /* Always aligned for a cold file: another of its pieces may turn O_DIRECT on meanwhile. */
    if (aligned && !align_read(piece, member->align)) {
        rt_job_no_memory(job);
        finish_data(piece);
        return;
    }
    rt_worker_submit(worker, request);
}

static void read_done(struct rt_request *request, struct rt_worker *worker)
{
    struct rt_piece *piece = RT_OWNER(request, struct rt_piece, read.io);
    struct rt_member *member = piece->member;
    struct rt_fill_context *context = piece->run->context;
    size_t got = rt_min(request->moved, request->need);
    bool whole = got == request->need;
    if (piece->bounce) {
        got -= rt_min(got, piece->bounce_skip);
        memcpy(data_place(piece, piece->data_at), piece->bounce + piece->bounce_skip, got);
        free(piece->bounce);
        piece->bounce = NULL;
    }
    piece->data_at += got;
    if (request->direct)
        context->job->counters.direct_read_bytes += got;
    if (whole) {
        read_next(piece, worker, false);
    } else if (request->error == -EINVAL && member->align && !piece->retried) {
        /* The filesystem took O_DIRECT, and refuses the read. */
        piece->retried = true;
        member->refuses_direct = true;
        rt_set_direct(member->fd, false, rt_input_status_flags(context->options));
        read_next(piece, worker, false);
    } else {
        if (request->error)
            member->read_error = request->error;
        finish_data(piece);
    }
}

static void make_piece(struct rt_piece *piece, struct rt_worker *worker)
{
    const struct rt_format *format = &piece->run->context->options->format;
    const struct rt_member *member = piece->member;
    char *out = place_of(piece, piece->from);
    size_t len = piece->to - piece->from;
    if (!member) {
        memset(out, 0, len);
        rt_preamble_encode(format, piece->from, out, len);
        finish_one(piece->run);
        return;
    }
    uint64_t skip = piece->from - member->offset;
    if (skip < member->header_len)
        rt_header_encode_padded(format, &member->entry, member->header_len, skip, out,
                                rt_min(len, member->header_len - skip));
    piece->data_len = rt_member_data_in(member, piece->from, piece->to, &piece->data_at);
    piece->data_end = piece->data_at + piece->data_len;
    if (piece->data_len && member->content.source == RT_SOURCE_FEEDER) {
        piece->data_at = piece->data_end; /* the filler has put it there */
        finish_data(piece);
    } else if (piece->data_len) {
        read_next(piece, worker, member->align);
    } else {
        finish_one(piece->run);
    }
}

static uint64_t disk_rank(const struct rt_piece *piece)
{
    return piece->direct ? piece->member->stamp.ino : 0;
}

/* Files lie on the disk roughly in the order of their inodes, and the kernel merges a read with the
 * one before it. Most runs are in that order already, which an insertion sort sees at once. */
void rt_run_order(struct rt_run *run, struct rt_piece *order[RT_RUN_PIECES])
{
    for (unsigned i = 0, at; i < run->count; i++) {
        struct rt_piece *piece = &run->pieces[i];
        for (at = i; at && disk_rank(order[at - 1]) > disk_rank(piece); at--)
            order[at] = order[at - 1];
        order[at] = piece;
    }
}

static void make_run(struct rt_task *task)
{
    struct rt_run *run = RT_OWNER(task, struct rt_run, task);
    unsigned count = run->count;
    run->unfinished = count + 1;
    struct rt_piece *order[RT_RUN_PIECES];
    rt_run_order(run, order);
    for (unsigned i = 0; i < count; i++) {
        order[i]->run = run;
        make_piece(order[i], task->worker);
    }
    finish_one(run);
}

void rt_run_start(struct rt_run *run)
{
    run->task.run = make_run;
    rt_post_io(run->context->job->runtime, &run->task);
}
