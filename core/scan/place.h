/* Gives each member its place: picks hard-link targets, sizes the header and assigns the offset.
 * Members that the format cannot hold are reported and dropped. */
#pragma once

#include "core/scan/feed.h"
#include "core/scan/options.h"

/* The first member goes at `start`, after the format's preamble if that is 0. Takes over `source`,
 * which may be NULL. NULL: out of memory. */
struct rt_feed *rt_placer_new(struct rt_job *job, const struct rt_pack_options *options,
                              uint64_t start, struct rt_feed *source);

static inline void rt_place_at(const struct rt_format *format, struct rt_member *member,
                               uint64_t offset)
{
    member->offset = offset;
    member->header_len = rt_header_length_at(format, &member->entry, offset);
}

/* The most bytes that a placed member could take at any other offset. */
static inline uint64_t rt_member_room(const struct rt_format *format,
                                      const struct rt_member *member)
{
    uint64_t len = rt_member_end(member) - member->offset;
    if (!rt_is_aligned(format, &member->entry))
        return len;
    uint64_t bare = rt_header_encode(format, &member->entry, 0, NULL, 0);
    return len - member->header_len + bare + format->align + RT_BLOCK;
}

/* The length of an archive whose last member ends at `end`: two zero blocks, in whole records. */
static inline uint64_t rt_archive_length(uint64_t end, uint64_t record_size)
{
    return rt_round_up(end + 2 * (uint64_t)RT_BLOCK, record_size);
}

/* Counts a member that has its place, and shows it to -v. `shift` is as in rt_listed. */
void rt_announce(struct rt_job *job, const struct rt_member *member, int64_t shift);

/* Makes an entry a hard link to `target`, which is borrowed. */
void rt_entry_make_link(struct rt_entry *entry, const char *target);
/* Whether two members are extracted to one place. */
bool rt_same_member_name(const char *a, const char *b);

/* For two stamps of one inode: it has not changed, nor been given to a new file. */
static inline bool rt_stamp_unchanged(const struct rt_stamp *a, const struct rt_stamp *b)
{
    return a->size == b->size && !rt_time_compare(a->mtime, b->mtime);
}

/* Whether another name may turn up as a hard link to it. Under -h, symlinks give a file with one
 * link several names. */
static inline bool rt_may_be_linked(const struct rt_pack_options *options,
                                    const struct rt_member *member)
{
    return member->entry.type != RT_DIR && !options->hard_dereference &&
           (member->nlink > 1 || (member->nlink && options->dereference));
}
