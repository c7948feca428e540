#include "core/archive/sound_parts.h"

#include <errno.h>

#include "core/format/scan_header.h"

void rt_sound_parts_add(struct rt_sound_parts *self, uint64_t offset, uint64_t end)
{
    struct rt_extent *last = self->count ? &self->items[self->count - 1] : NULL;
    if (last && last->offset + last->len == offset)
        last->len = end - last->offset;
    else if (offset < end &&
             rt_array_grow(&self->items, &self->cap, self->count + 1, sizeof *self->items) == 0)
        self->items[self->count++] = (struct rt_extent){offset, end - offset};
    else if (offset < end)
        self->no_memory = true;
}

static bool failed(struct rt_sound_parts *self, int result)
{
    self->no_memory |= result == -ENOMEM;
    return result < 0;
}

/* Returns where the members' bytes in the span end, or 0 if the index cannot be read. */
static uint64_t check_members(struct rt_sound_parts *self, const struct rt_archive_summary *summary,
                              struct rt_index_cursor *cursor, const char *data, uint64_t offset,
                              uint64_t end)
{
    uint64_t number, at = offset;
    if (failed(self, rt_index_member_at(cursor, summary, offset, &number)))
        return 0;
    for (; at < end && number < summary->first_member + summary->member_count; number++) {
        const struct rt_indexed *member;
        struct rt_stretch_sum stretch;
        if (failed(self, rt_index_member(cursor, number, &member)))
            return 0;
        for (at = rt_max(at, member->offset); at < rt_min(end, rt_indexed_end(member));
             at = stretch.end) {
            if (failed(self, rt_index_stretch(cursor, summary, member, at, &stretch)) ||
                stretch.offset != at)
                return 0;
            if (stretch.end > end || stretch.sum == RT_NO_SUM)
                self->cut_at = rt_min(self->cut_at, at);
            else if (rt_stretch_sum(data + (at - offset), stretch.end - at) == stretch.sum)
                rt_sound_parts_add(self, at, stretch.end);
        }
    }
    return at;
}

void rt_find_sound_parts(struct rt_sound_parts *self, const struct rt_archive *archive,
                         struct rt_index_cursor *cursor, struct rt_cursor data, uint64_t offset,
                         bool incomplete)
{
    uint64_t end = offset + rt_cursor_left(&data);
    self->count = 0;
    self->cut_at = end;
    self->no_memory = !cursor;
    uint64_t at = cursor && archive->summary.stretch_count
                      ? check_members(self, &archive->summary, cursor, data.at, offset, end)
                      : 0;
    /* The end marker has no checksum of its own, and needs none. */
    if (at && at < end && rt_all_zero(data.at + (at - offset), end - at))
        rt_sound_parts_add(self, at, end);
    if (!at || (!incomplete && self->count && self->items->len == end - offset)) {
        self->count = 0;
        self->cut_at = offset;
    }
}
