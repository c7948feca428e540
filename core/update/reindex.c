#include "core/update/reindex.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "core/archive/verifier.h"

static int check(const struct rt_reindex *self, int result)
{
    if (result < 0 && !rt_job_stopped(self->update->job))
        rt_report(self->update->job, RT_FATAL, self->path, result, "Cannot renew the index");
    return result;
}

int rt_reindex_mark_damaged(struct rt_reindex *self, uint64_t offset)
{
    return rt_map_put(&self->damaged, &offset, sizeof offset, 0)
               ? 0
               : rt_job_no_memory(self->update->job);
}

static int carry_marks(struct rt_reindex *self, const struct rt_archive *old,
                       struct rt_index_cursor *cursor, const struct rt_extent *gap, size_t left)
{
    uint64_t deleted = 0;
    int result = 0;
    for (uint64_t i = 0; i < old->summary.member_count && result == 0; i++) {
        const struct rt_indexed *member;
        if ((result = rt_index_member(cursor, old->summary.first_member + i, &member)) < 0)
            break;
        for (; left && gap->offset + gap->len <= member->offset; left--)
            deleted += gap++->len;
        if (member->damaged && !(left && gap->offset <= member->offset))
            result = rt_reindex_mark_damaged(self, member->offset - deleted);
    }
    return result;
}

static int carry_sums(struct rt_reindex *self, const struct rt_archive *old,
                      struct rt_index_cursor *cursor, uint64_t end)
{
    int result = 0;
    for (uint64_t sum; result == 0 && self->summed < end; self->summed += RT_SUM_SPAN)
        if ((result = rt_index_get_sum(cursor, old->summary.first_sum + self->summed / RT_SUM_SPAN,
                                       &sum)) == 0)
            result = rt_index_add_sum(self->builder, sum);
    return result;
}

/* Returns RT_SPAN_SOUND, RT_SPAN_APPENDED, RT_SPAN_STALE or a negative errno. */
static int verify_old(const struct rt_reindex *self, const struct rt_archive *old, uint64_t kept)
{
    struct rt_job *job = self->update->job;
    uint64_t at = 0;
    int read_error = 0;
    int result = rt_archive_lost_sums(old) ? -RT_EMALFORMED
                 : old->index ? rt_verify_before_change(old, job, kept, &at, &read_error)
                              : RT_SPAN_STALE;
    if (result == -RT_EMALFORMED)
        return rt_report(job, RT_FATAL, old->options.path, -RT_EDAMAGED,
                         "Its checksums are unreadable, so nothing was changed; to do without "
                         "them, remove the file that has them");
    if (result != RT_SPAN_DAMAGED)
        return result;
    if (read_error)
        return rt_report(job, RT_FATAL, old->options.path, read_error,
                         "Cannot read the MiB at offset %" PRIu64, at);
    return rt_report(
        job, RT_FATAL, old->options.path, -RT_EDAMAGED,
        "Damaged in the MiB at offset %" PRIu64
        ", as its index shows, so nothing was changed; if it was rewritten instead, %s",
        at, old->set ? "use --no-index" : "remove the index");
}

static int carry_over(struct rt_reindex *self, const struct rt_archive *old, uint64_t unchanged,
                      const struct rt_extent *gaps, size_t gap_count)
{
    /* If the index cannot tell where its members end, all of the archive is verified. */
    uint64_t members_end = 0;
    if (old->index && rt_archive_members_end(old, &members_end) == -ENOMEM)
        return -ENOMEM;
    uint64_t kept = rt_round_down(rt_min(unchanged, members_end), RT_SUM_SPAN);
    int result = verify_old(self, old, kept);
    if (result < 0)
        return result;
    self->current = result == RT_SPAN_SOUND && rt_archive_trusts_index(old) &&
                    rt_index_version(old->index) == RT_INDEX_VERSION && !old->newer &&
                    !strcmp(old->index_name, self->path);
    if (result != RT_SPAN_SOUND && (old->index || old->problems.count))
        rt_report(self->update->job, RT_WARN, self->path, 0, "Stale or damaged; making it anew");
    if (result == RT_SPAN_STALE)
        return 0;
    struct rt_index_cursor *cursor = self->old_cursor = rt_index_cursor_new(old->index);
    result = cursor ? carry_marks(self, old, cursor, gaps, gap_count) : -ENOMEM;
    if (result == -RT_EMALFORMED)
        rt_report(self->update->job, RT_WARN, self->path, 0, "Damaged; making it anew");
    if (result == 0 || result == -RT_EMALFORMED)
        result = carry_sums(self, old, cursor, kept);
    self->kept = self->summed;
    return result;
}

int rt_reindex_prepare(struct rt_reindex *self, const struct rt_update *update,
                       const struct rt_plain *archive, const struct rt_extent *gaps,
                       size_t gap_count)
{
    const struct rt_archive_options *options = update->archive;
    self->update = update;
    if (options->index == RT_INDEX_NONE || !options->path)
        return 0;
    self->path = rt_index_path(options->path, options->index_path);
    if (!self->path || !(self->builder = rt_index_builder_new(options->path)))
        return rt_job_no_memory(update->job);
    struct rt_object_info info;
    int result = rt_store_stat_fresh(&(struct rt_location){.path = self->path}, &info);
    bool unindexed =
        (result == -ENOENT || result == -ENAMETOOLONG) && options->index == RT_INDEX_AUTO;
    struct rt_archive *old = self->old =
        rt_archive_open(options, &(struct rt_archive_access){.mode = RT_VERIFY_REINDEX,
                                                             .object = &archive->file.object});
    if (!old)
        return rt_job_no_memory(update->job);
    /* A shard gets an index of its own, since its set's will no longer describe it. */
    if (unindexed && !old->set && !rt_archive_lost_sums(old)) {
        free(self->path);
        self->path = NULL;
        return 0;
    }
    result = old->problems.gravest > RT_WARN || rt_archive_lost_sums(old)
                 ? rt_archive_report(old, update->job)
                 : 0;
    struct rt_plain shard = *archive;
    if (result == 0 && *old->listed.checksum)
        result = rt_plain_scan(&shard, update->unpack, true, NULL, NULL);
    if (result == 0)
        result = check(
            self, carry_over(self, old, gap_count ? gaps->offset : archive->end, gaps, gap_count));
    return result < 0 ? result
                      : rt_side_file_open_for(&self->file, update->job, RT_ROLE_INDEX, self->path,
                                              options);
}

/* Reads and sums the spans that start before `end`. */
static int add_new_sums(struct rt_reindex *self, uint64_t end)
{
    const struct rt_plain *archive = &self->changed;
    int result = 0;
    for (; self->summed < rt_min(end, archive->file.object.info.size) && result == 0;
         self->summed += RT_SUM_SPAN) {
        rt_buf_set_len(&self->span, 0);
        char *span = rt_buf_reserve(&self->span, RT_SUM_SPAN);
        ssize_t len = rt_job_stopped(archive->job) ? -ECANCELED
                      : span
                          ? rt_object_read(&archive->file.object, span, RT_SUM_SPAN, self->summed)
                          : -ENOMEM;
        if (len < 0)
            return (int)len;
        rt_buf_set_len(&self->span, (size_t)len);
        result = rt_index_add_sum(self->builder, rt_index_sum(span, (size_t)len));
    }
    return result;
}

/* The bytes were not read, so only the old index can give their checksum. */
static uint32_t kept_sum(struct rt_reindex *self, const struct rt_indexed *member, uint64_t offset)
{
    const struct rt_archive_summary *summary = &self->old->summary;
    const struct rt_indexed *was;
    struct rt_stretch_sum stretch;
    bool known =
        self->members < summary->member_count &&
        rt_index_member(self->old_cursor, summary->first_member + self->members, &was) == 0 &&
        was->offset == member->offset && rt_indexed_end(was) == rt_indexed_end(member) &&
        rt_index_stretch(self->old_cursor, summary, was, offset, &stretch) == 0;
    return known ? stretch.sum : RT_NO_SUM;
}

static int add_stretches(struct rt_reindex *self, const struct rt_indexed *member)
{
    uint64_t end = rt_min(rt_indexed_end(member), self->changed.file.object.info.size);
    int result = 0;
    for (uint64_t at = member->offset, next; at < end && result == 0; at = next) {
        next = rt_stretch_end(at, end);
        if ((result = add_new_sums(self, next)) < 0)
            break;
        size_t skip = at % RT_SUM_SPAN;
        result = rt_index_add_stretch(self->builder,
                                      at < self->kept ? kept_sum(self, member, at)
                                      : skip + (next - at) <= self->span.len
                                          ? rt_stretch_sum(self->span.data + skip, next - at)
                                          : RT_NO_SUM);
    }
    return result;
}

static int add_member(void *context, const struct rt_found *found)
{
    struct rt_reindex *self = context;
    struct rt_indexed member = rt_reader_indexed(self->changed.reader);
    member.damaged = rt_map_get(&self->damaged, &found->offset, sizeof found->offset);
    int result = add_stretches(self, &member);
    self->members++;
    return check(self, result < 0 ? result : rt_index_add_member(self->builder, &member));
}

static void close_old(struct rt_reindex *self)
{
    rt_index_cursor_free(self->old_cursor);
    rt_archive_close(self->old);
    self->old_cursor = NULL;
    self->old = NULL;
}

static int publish(struct rt_reindex *self, const struct rt_plain *archive)
{
    const struct rt_update *update = self->update;
    uint64_t size = (uint64_t)archive->file.st.st_size;
    struct rt_archive_summary summary = {
        .stream_size = size, .archive_size = size, .past_zeros = update->unpack->ignore_zeros};
    close_old(self);
    return rt_publish_index(self->builder, &summary, &self->file);
}

int rt_reindex_finish(struct rt_reindex *self, bool changed)
{
    const struct rt_update *update = self->update;
    if (!self->path || (self->current && !changed))
        return 0;
    struct rt_plain *archive = &self->changed;
    int result = rt_plain_open(archive, update->job, update->archive->path, false);
    if (result == 0 &&
        (result = rt_plain_scan(archive, update->unpack, false, add_member, self)) == 0 &&
        (result = add_new_sums(self, UINT64_MAX)) == 0)
        result = publish(self, archive);
    if (result == 0)
        rt_index_remove_stale_mark(NULL, self->path);
    rt_plain_close(archive);
    return check(self, result);
}

void rt_reindex_free(struct rt_reindex *self)
{
    rt_side_file_free(&self->file);
    rt_index_builder_free(self->builder);
    close_old(self);
    rt_buf_free(&self->span);
    rt_map_free(&self->damaged);
    free(self->path);
}
