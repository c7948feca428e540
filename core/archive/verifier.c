#include "core/archive/verifier.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "core/archive/stale.h"
#include "core/archive/trust.h"
#include "core/format/scan_header.h"

void rt_verifier_free(struct rt_verifier *self)
{
    rt_index_cursor_free(self->sums);
    rt_buf_free(&self->span);
}

int rt_archive_members_end(const struct rt_archive *archive, uint64_t *end)
{
    const struct rt_archive_summary *summary = &archive->summary;
    *end = summary->members_end;
    if (*end || !summary->member_count)
        return 0;
    const struct rt_indexed *last;
    struct rt_index_cursor *cursor = rt_index_cursor_new(archive->index);
    int result =
        cursor ? rt_index_member(cursor, summary->first_member + summary->member_count - 1, &last)
               : -ENOMEM;
    if (result == 0)
        *end = rt_indexed_end(last);
    rt_index_cursor_free(cursor);
    return result;
}

/* Returns whether `len` bytes, filled up to `whole` with zeros, have the checksum; or -ENOMEM. */
static int matches_with_zeros(const char *data, size_t len, size_t whole, uint64_t sum)
{
    char *copy = calloc(1, whole);
    if (!copy)
        return -ENOMEM;
    memcpy(copy, data, len);
    bool matches = rt_index_sum(copy, whole) == sum;
    free(copy);
    return matches;
}

/* `tail` is what the span has behind the last member, starting `gap` bytes after that member. */
static int classify_tail(struct rt_verifier *self, const char *tail, size_t len, uint64_t gap)
{
    if (!gap && len >= RT_BLOCK && rt_block_kind((const void *)tail) == RT_BLOCK_HEADER) {
        self->tail_excused = true;
        return RT_SPAN_APPENDED;
    }
    uint64_t marker = 2 * (uint64_t)RT_BLOCK;
    if (gap <= marker && marker - gap + RT_BLOCK <= len &&
        !memcmp(tail + (marker - gap), RT_UNFINISHED_NOTE, sizeof RT_UNFINISHED_NOTE - 1))
        self->tail_excused = true;
    return self->tail_excused || self->archive->match == RT_INDEX_RESIZED || rt_all_zero(tail, len)
               ? RT_SPAN_SOUND
               : RT_SPAN_BAD_TAIL;
}

/* Whether the members in the last MiB, which is not the one at `offset`, are as they were. */
static bool ends_as_indexed(const struct rt_archive *archive, uint64_t offset)
{
    uint64_t end;
    if (!rt_object_is_open(&archive->object) || !rt_archive_indexed_plain(archive) ||
        rt_archive_members_end(archive, &end) < 0 || end <= offset + RT_SUM_SPAN)
        return false;
    struct rt_verifier verifier = {.archive = archive};
    int verdict = rt_verifier_load(&verifier, end - 1);
    rt_verifier_free(&verifier);
    return verdict >= 0 && verdict < RT_SPAN_CUT;
}

/* A copy that went wrong is a new file too, and may have a new size, so neither shows a rewrite.
 * Nor does an index whose members cannot be read. */
static int classify_mismatch(const struct rt_archive *archive, const char *data, size_t len,
                             uint64_t offset, bool cut)
{
    int damage = cut ? RT_SPAN_CUT : RT_SPAN_DAMAGED;
    if (archive->binding)
        return damage;
    /* Damage would not have left a seek table that fits a file of another size. */
    if (archive->match == RT_INDEX_RESIZED && archive->frame_map.count)
        return RT_SPAN_STALE;
    int sign = rt_shows_rewrite(archive, data, len, offset);
    if (sign == RT_SIGN_CHANGED || (sign == RT_SIGN_REPLACED && !ends_as_indexed(archive, offset)))
        return RT_SPAN_STALE;
    return sign == -ENOMEM ? sign : damage;
}

int rt_verify_span(struct rt_verifier *self, const char *data, size_t len, uint64_t offset,
                   uint64_t sum)
{
    const struct rt_archive *archive = self->archive;
    if (!self->sums && !(self->sums = rt_index_cursor_new(archive->index)))
        return -ENOMEM;
    uint64_t wanted, members_end;
    int result =
        rt_index_get_sum(self->sums, archive->summary.first_sum + offset / RT_SUM_SPAN, &wanted);
    if (result < 0)
        return result;
    size_t whole = rt_min(RT_SUM_SPAN, archive->summary.stream_size - offset);
    if (len > whole)
        sum = rt_index_sum(data, len = whole);
    if (len == whole && sum == wanted)
        return RT_SPAN_SOUND;
    if (archive->mode == RT_VERIFY_WRITTEN)
        return RT_SPAN_DAMAGED;

    /* The index knew zeros behind the last member, so the members can be checked without them. */
    if ((result = rt_archive_members_end(archive, &members_end)) < 0)
        return result == -ENOMEM ? result : RT_SPAN_DAMAGED;
    size_t used = rt_clamp(members_end, offset, offset + whole) - offset;
    if (used < whole && used <= len && (result = matches_with_zeros(data, used, whole, wanted)))
        return result < 0
                   ? result
                   : classify_tail(self, data + used, len - used, offset + used - members_end);
    return classify_mismatch(archive, data, len, offset, len < used);
}

int rt_verifier_load(struct rt_verifier *self, uint64_t offset)
{
    const struct rt_archive *archive = self->archive;
    if (offset >= archive->summary.stream_size)
        return -RT_EMALFORMED;
    offset = rt_round_down(offset, RT_SUM_SPAN);
    size_t len = rt_min(RT_SUM_SPAN, archive->summary.stream_size - offset);
    char *data = rt_buf_reserve(&self->span, len);
    ssize_t got = data ? rt_object_read(&archive->object, data, len, offset) : -ENOMEM;
    self->read_error = got < 0 ? (int)got : 0;
    if (got < 0)
        return got == -ENOMEM ? -ENOMEM : RT_SPAN_DAMAGED;
    return rt_verify_span(self, data, (size_t)got, offset, rt_index_sum(data, (size_t)got));
}

int rt_verify_before_change(const struct rt_archive *archive, struct rt_job *job, uint64_t kept,
                            uint64_t *at, int *read_error)
{
    if (!rt_archive_indexed_plain(archive))
        return RT_SPAN_STALE;
    struct rt_verifier verifier = {.archive = archive};
    int verdict = RT_SPAN_SOUND;
    /* Old damage can stay under its old checksums, unless those are a set's or may be stale. */
    uint64_t tolerated = archive->set || archive->match == RT_INDEX_RESIZED ? 0 : kept;
    bool damaged = false;
    bool trusted = rt_archive_trusts_index(archive) && rt_archive_confirm(archive);
    for (*at = trusted ? kept : 0; *at < archive->summary.stream_size; *at += RT_SUM_SPAN) {
        verdict = rt_job_stopped(job) ? -ECANCELED : rt_verifier_load(&verifier, *at);
        if (verdict == RT_SPAN_DAMAGED && *at < tolerated)
            damaged = true;
        else if (verdict != RT_SPAN_SOUND)
            break;
    }
    *read_error = verifier.read_error;
    rt_verifier_free(&verifier);
    return verdict > RT_SPAN_APPENDED && (verdict != RT_SPAN_STALE || damaged) ? RT_SPAN_DAMAGED
                                                                               : verdict;
}
