#include "core/volume/write.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "core/job/claim.h"
#include "core/volume/chain.h"
#include "core/volume/follow.h"
#include "core/volume/label.h"
#include "core/volume/media.h"
#include "core/volume/series.h"
#include "core/volume/shifts.h"

struct volume_sink {
    struct rt_sink sink;
    struct rt_follower follower; /* has seen what the volumes hold of the stream */
    struct rt_volume_series set; /* has no `archive` without -M */
    XXH3_state_t *chain; /* the hash of the current volume so far, for the next one's seal */
    struct rt_media media;
    const struct rt_format *format;
    struct rt_sink_options options;

    struct rt_sink *volume;
    size_t record;
    uint64_t written, room; /* on this volume; `room` is a disk's size, or unlimited */
    bool advanced;          /* it holds some of the stream, and not only its header */

    /* A volume's header shifts the stream against its records. This is what waits to be written:
     * `header_left` bytes of header, and then the stream. */
    struct rt_buf pending;
    size_t header_left;
    uint64_t offset; /* in the stream, of what the volumes hold */
    struct rt_shifts shifts;
};

static int from_volume(struct volume_sink *self, const char *what, int error)
{
    struct rt_buf *why = &self->sink.why;
    rt_buf_add_str(why, self->volume->why.len ? self->volume->why.data : what);
    return self->set.count > 1 ? rt_volume_series_blame(&self->set, error, why) : error;
}

static int name_last_member(struct volume_sink *self, int error)
{
    struct rt_buf *why = &self->sink.why;
    const char *name = rt_follower_complete(&self->follower);
    if (name)
        rt_buf_printf(why, "; the last complete member is %s", name);
    else
        rt_buf_add_str(why, "; no member is complete");
    return error;
}

/* A script may have copied a disk, as it may a file, but not a tape. */
static int claim_medium(struct volume_sink *self, struct rt_buf *why)
{
    int held =
        rt_media_find(&self->media, &self->options, !rt_volume_series_may_reuse(&self->set), why);
    if (held > 0)
        rt_buf_printf(why,
                      "It still holds volume %u, or starts just like it; load another, or erase it",
                      self->set.number - self->set.count + (unsigned)held);
    return held > 0 ? -RT_EEXPLAINED : held;
}

static int open_volume(struct volume_sink *self, struct rt_buf *why)
{
    self->options.where.path = rt_volume_path(&self->set);
    /* A later volume is no more readable than the first. */
    self->options.model = self->set.count > 1 ? self->set.archive->path : NULL;
    int result = rt_volume_series_claim(&self->set, why);
    if (result == 0)
        result = claim_medium(self, why);
    if (result == 0 && self->set.archive->volumes.only_copy && self->options.where.path)
        result = self->set.archive->volumes.only_copy(self->set.job, &self->options.where, why);
    if (result == 0)
        result = rt_sink_open(&self->volume, &self->options, why);
    const struct rt_target *file = result == 0 ? self->volume->target : NULL;
    if (file && (result = rt_files_note_opened(&self->set.job->files, RT_ROLE_ARCHIVE, file->path,
                                               file->part, &file->st)) < 0)
        rt_sink_free(self->volume);
    if (result == 0 && (result = rt_claim_backup(self->set.job, file, why)) < 0)
        rt_sink_free(self->volume);
    if (result == 0 && self->set.archive->volumes.only_copy && !self->volume->sync) {
        rt_sink_free(self->volume);
        rt_buf_add_str(why,
                       "--remove-files needs volumes that can be made durable: files or tapes");
        result = -RT_EEXPLAINED;
    }
    if (result < 0) {
        self->volume = NULL;
        if (!why->len)
            rt_buf_add_str(why, "Cannot open");
        return result;
    }
    const struct rt_sink *volume = self->volume;
    self->room = volume->capacity ? volume->capacity : UINT64_MAX;
    self->record = volume->block_size ? volume->block_size : self->options.record_size;
    self->written = 0;
    self->advanced = false;
    return 0;
}

static void add_header(struct rt_buf *out, const struct rt_format *format,
                       const struct rt_entry *entry)
{
    size_t len = rt_header_encode(format, entry, 0, NULL, 0);
    char *to = rt_buf_reserve(out, len);
    if (to)
        rt_buf_set_len(out, out->len + rt_header_encode(format, entry, 0, to, len));
}

/* Every later volume starts with a continuation, even between members. Otherwise nothing would show
 * that one is missing, and GNU tar would take the middle of a long name for a volume's header. */
static int put_header_first(struct volume_sink *self)
{
    struct rt_format format = *self->format;
    format.volume = self->set.count;
    struct rt_buf label = {0}, pending = {0};
    struct rt_entry entry = rt_follower_continuation(&self->follower);
    entry.mtime = format.label_time;
    if (self->set.archive->volumes.label)
        rt_label_number(&label, self->set.archive->volumes.label, self->set.count);
    if (label.len && rt_format_is_gnu(&format))
        add_header(&pending, &format,
                   &(struct rt_entry){.type = RT_LABEL, .name = label.data, .mtime = entry.mtime});
    entry.link = label.data;
    add_header(&pending, &format, &entry);
    size_t header_len = pending.len;
    if (header_len)
        rt_seal_put(pending.data, XXH3_64bits_digest(self->chain));
    XXH3_64bits_reset(self->chain);
    rt_buf_add(&pending, rt_buf_str(&self->pending) + self->header_left,
               self->pending.len - self->header_left);
    bool failed = label.failed || pending.failed;
    rt_buf_free(&label);
    rt_buf_free(&self->pending);
    self->pending = pending;
    self->header_left = header_len;
    return failed ? -ENOMEM : rt_shifts_add(&self->shifts, self->offset, (int64_t)header_len);
}

static int change_volume(struct volume_sink *self)
{
    struct rt_buf *why = &self->sink.why;
    const struct rt_source_stop stop = {.job = self->options.cancel};
    rt_buf_set_len(&self->volume->why, 0);
    if (!self->advanced)
        return from_volume(self, "It has no room for any of the archive", -ENOSPC);
    int result = self->volume->ops->commit(self->volume, self->written);
    if (result < 0)
        return from_volume(self, "Cannot write", result);
    rt_sink_free(self->volume);
    self->volume = NULL;
    self->options.on_tape = NULL;
    result = rt_media_note(&self->media, self->set.count);
    if (result == 0)
        result = rt_volume_series_note_finished(&self->set, why);
    if (result == 0)
        result = rt_volume_series_next(&self->set, self->record, &stop, why);
    while (result == 0 && (result = open_volume(self, why)) < 0)
        result = rt_volume_series_retry(&self->set, result, &stop, why);
    return result < 0 ? name_last_member(self, result) : put_header_first(self);
}

/* As in GNU tar, -L ends a volume with the first record that reaches it. */
static uint64_t room_left(const struct volume_sink *self)
{
    uint64_t limit = self->set.archive ? self->set.archive->volumes.size : 0;
    uint64_t least = self->advanced ? 0 : self->written + self->header_left + 1;
    limit = limit ? rt_round_up(rt_max(limit, least), self->record) : UINT64_MAX;
    return rt_min(limit, self->room) - rt_min(self->written, limit);
}

static void count_written(struct volume_sink *self, const char *data, size_t len)
{
    size_t header = rt_min(self->header_left, len);
    self->header_left -= header;
    self->advanced |= len > header;
    self->written += len;
    self->offset += len - header;
    if (self->set.archive)
        XXH3_64bits_update(self->chain, data, len);
    if (self->set.archive && (self->volume->streams || self->room != UINT64_MAX))
        rt_media_add(&self->media, data, len);
    rt_follow(&self->follower, data + header, len - header);
}

/* Writes the whole records of `data`, and sets *done to what the volume took. Returns 1 if it is
 * full, 0 if not, or a negative errno. */
static int write_records(struct volume_sink *self, const char *data, size_t len, size_t *done)
{
    struct rt_sink *volume = self->volume;
    for (*done = 0; len - *done >= self->record;) {
        size_t part = volume->block_size ? self->record : rt_round_down(len - *done, self->record);
        if (!(part = rt_min(part, room_left(self))))
            return 1;
        int result = volume->ops->write(volume, data + *done, part);
        part = result == 0 ? part : volume->full ? volume->stored - self->written : 0;
        count_written(self, data + *done, part);
        *done += part;
        /* Having lost its place, it could take a member's zeros for the end of the archive. */
        if (self->follower.failed)
            return -ENOMEM;
        /* A file is cut back to its whole writes when it is committed. */
        bool full = volume->full ? part % RT_BLOCK == 0 : result == -ENOSPC && volume->extends;
        if (full && self->set.archive)
            return 1;
        if (result < 0)
            return name_last_member(self, from_volume(self, "Cannot write", result));
    }
    return 0;
}

static int write_pending(struct volume_sink *self)
{
    struct rt_buf *pending = &self->pending;
    int result = 0;
    while (result == 0 && pending->len >= self->record && self->follower.state != RT_FOLLOW_ENDED) {
        size_t done;
        result = write_records(self, pending->data, pending->len, &done);
        memmove(pending->data, pending->data + done, pending->len - done);
        rt_buf_set_len(pending, pending->len - done);
        if (result > 0 && self->follower.state == RT_FOLLOW_ENDED)
            return 0;
        if (result > 0)
            result = change_volume(self);
    }
    return result;
}

static int volume_write(struct rt_sink *sink, const char *data, size_t len)
{
    struct volume_sink *self = RT_OWNER(sink, struct volume_sink, sink);
    if (self->follower.state == RT_FOLLOW_ENDED && (self->pending.len || self->set.count > 1))
        return 0; /* only padding is left, and the last record has had its own */
    size_t done = 0;
    bool unsealed = self->set.archive && self->set.count == 1 && !self->written;
    int result = self->pending.len || unsealed ? 0 : write_records(self, data, len, &done);
    if (result < 0)
        return result;
    rt_buf_add(&self->pending, data + done, len - done);
    if (self->pending.failed)
        return -ENOMEM;
    if (unsealed && self->pending.len >= RT_BLOCK)
        rt_seal_put(self->pending.data, 0);
    if (result > 0)
        result = self->follower.state == RT_FOLLOW_ENDED ? 0 : change_volume(self);
    return result < 0 ? result : write_pending(self);
}

static int volume_commit(struct rt_sink *sink, uint64_t size)
{
    (void)size;
    struct volume_sink *self = RT_OWNER(sink, struct volume_sink, sink);
    struct rt_buf *pending = &self->pending;
    int result = 0;
    while (result == 0 && pending->len && self->follower.state != RT_FOLLOW_ENDED) {
        size_t padding = self->record - pending->len;
        char *to = rt_buf_reserve(pending, padding);
        if (!to)
            return -ENOMEM;
        memset(to, 0, padding);
        rt_buf_set_len(pending, self->record);
        result = write_pending(self);
    }
    if (result < 0)
        return result;
    rt_buf_set_len(&self->volume->why, 0);
    if ((result = self->volume->ops->commit(self->volume, self->written)) < 0)
        return from_volume(self, "Cannot write", result);
    return self->set.archive ? rt_volume_series_save(&self->set, &sink->why) : 0;
}

static void volume_free(struct rt_sink *sink)
{
    struct volume_sink *self = RT_OWNER(sink, struct volume_sink, sink);
    rt_sink_free(self->volume);
    rt_follower_free(&self->follower);
    rt_volume_series_free(&self->set);
    XXH3_freeState(self->chain);
    rt_media_free(&self->media);
    rt_shifts_free(&self->shifts);
    rt_buf_free(&self->pending);
    free(self);
}

static struct volume_sink *new_sink(void)
{
    static const struct rt_sink_ops ops = {
        .write = volume_write, .commit = volume_commit, .free = volume_free};
    struct volume_sink *self = malloc(sizeof *self);
    if (!self)
        return NULL;
    *self = (struct volume_sink){.sink = {.ops = &ops, .fd = -1, .direct_fd = -1}};
    rt_shifts_init(&self->shifts);
    return self;
}

static struct rt_sink *copy_volume_traits(struct volume_sink *self)
{
    self->sink.block_size = self->volume->block_size;
    self->sink.streams = self->volume->streams;
    self->sink.paced = self->volume->paced;
    self->sink.sync = self->volume->sync;
    return &self->sink;
}

struct rt_shifts *rt_volume_sink_shifts(struct rt_sink *sink)
{
    return &RT_OWNER(sink, struct volume_sink, sink)->shifts;
}

int rt_volume_sink_wrap(struct rt_sink **sink)
{
    struct volume_sink *self = new_sink();
    if (!self)
        return -ENOMEM;
    self->volume = *sink;
    self->record = self->volume->block_size;
    self->room = UINT64_MAX;
    *sink = copy_volume_traits(self);
    return 0;
}

int rt_volume_sink_open(struct rt_sink **out, struct rt_job *job,
                        const struct rt_archive_options *archive, const struct rt_format *format,
                        const struct rt_sink_options *options, struct rt_buf *why)
{
    struct volume_sink *self = new_sink();
    if (!self)
        return -ENOMEM;
    self->format = format;
    self->options = *options;
    self->options.ordered = true;
    int result = rt_volume_series_init(&self->set, job, archive, why);
    if (result == 0 && (!(self->chain = XXH3_createState()) || XXH3_64bits_reset(self->chain)))
        result = -ENOMEM;
    if (result == 0)
        result = open_volume(self, why);
    if (result < 0)
        rt_sink_free(&self->sink);
    else
        *out = copy_volume_traits(self);
    return result;
}
