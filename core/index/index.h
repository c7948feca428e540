/* What an index holds. docs/internals/layouts.md gives its bytes. */
#pragma once

#include "core/format/entry.h"
#include "core/job/archive_options.h"

#define RT_INDEX_VERSION 2

/* The plain stream has two sets of checksums. One in order reads whole spans, each of this size but
 * an archive's last. One by position reads stretches: a member, from its first header to the end of
 * its padding, is cut into those at each multiple of RT_STRETCH_MAX in the stream. Neither depends
 * on anything outside its span, so ranges can be packed apart. */
#define RT_SUM_SPAN RT_MIB
#define RT_STRETCH_MAX (64 * RT_KIB)
#define RT_STRETCH_SUM_SIZE 4
/* In place of a stretch's checksum: only that of its span can check it. */
#define RT_NO_SUM 0

/* In a zstd archive the index is cut into skippable frames, all but the last of this size. */
#define RT_INDEX_FRAME_MAGIC 0x184d2a52U
#define RT_INDEX_FRAME_PAYLOAD (64 * RT_MIB)
#define RT_PADDING_FRAME_MAGIC 0x184d2a50U

struct rt_indexed {
    struct rt_entry entry;
    uint64_t archive;             /* which archive of a set holds it */
    uint64_t offset, data_offset; /* of its first header and its data, in that plain stream */
    uint64_t first_stretch;       /* counted within its archive; the builder sets it */
    bool damaged;                 /* some of its data is padding, not the file's */
    bool inherits;                /* global pax records apply to it */
    bool padded_extents;          /* each extent of its data starts on a block */
};

/* Where its padding ends. */
uint64_t rt_indexed_end(const struct rt_indexed *member);

/* A part of the plain stream with its checksum. */
struct rt_stretch_sum {
    uint64_t offset, end;
    uint32_t sum; /* or RT_NO_SUM */
};

/* Where the stretch that has the byte at `offset` ends, in a member that ends at `end`. */
static inline uint64_t rt_stretch_end(uint64_t offset, uint64_t end)
{
    return rt_min(rt_round_down(offset, RT_STRETCH_MAX) + RT_STRETCH_MAX, end);
}

/* How many stretches a member has from `offset` to `end`, which is further on. */
static inline uint64_t rt_stretch_count(uint64_t offset, uint64_t end)
{
    return (end - 1) / RT_STRETCH_MAX - offset / RT_STRETCH_MAX + 1;
}

/* Stored in indexes: add values at the end only. */
enum rt_frame_kind { RT_FRAMES_NONE, RT_FRAMES_ZSTD, RT_FRAMES_GZIP };

/* The kind of the frames that a codec writes. */
static inline enum rt_frame_kind rt_frame_kind_of(const struct rt_codec *codec)
{
    return codec == &rt_codecs[RT_CODEC_ZSTD] ? RT_FRAMES_ZSTD
           : codec && codec->frames           ? RT_FRAMES_GZIP
                                              : RT_FRAMES_NONE;
}

/* A part of a compressed archive that can be decoded by itself. */
struct rt_indexed_frame {
    uint64_t archive;                    /* the builder sets it */
    uint64_t plain_offset, plain_size;   /* frames follow each other in the plain stream */
    uint64_t stored_offset, stored_size; /* neighbours may share a byte, or have a gap */
    unsigned bit;                        /* of the first stored byte, at which it starts */
    uint32_t sum;                        /* for gzip, the CRC-32 of its plain bytes */
    uint64_t window; /* the number of what it needs of earlier frames, plus one; or 0 */
};

/* A sample is those members in this range for which rt_sample_is_loaded holds. */
struct rt_indexed_sample {
    uint64_t first_member, member_count;
};

/* One archive. An index of a set of shards has several. */
struct rt_archive_summary {
    uint64_t stream_size;  /* plain, with the trailer */
    uint64_t archive_size; /* as stored; 0 if the index is inside it */
    uint64_t block_size;   /* on a tape: the size of its blocks; otherwise 0 */
    uint64_t tape_file;    /* on a tape: its file number plus one, if that is known */
    uint64_t generation; /* the run that added it to its set, from 1; the builder makes 0 into 1 */
    /* Two parts of the stored bytes, which tie an index file to its archive. For a plain one, the
     * builder takes the first stretch and the last. */
    struct rt_stored_end {
        uint64_t offset, end, sum; /* as rt_stretch_sum gives it, or RT_NO_SUM if unknown */
    } ends[2];
    enum rt_frame_kind frame_kind; /* ignored unless frames were added */
    bool past_zeros;               /* its members were found with -i */

    /* The builder sets the rest. First its share of each table, which in version 1 has no
     * stretches, samples or frames. `stretch_count` is also 0 if some of them were never taken. */
    uint64_t first_member, member_count, first_sum, sum_count, first_stretch, stretch_count;
    uint64_t first_sample, sample_count, first_frame, frame_count;
    /* These are 0 in version 1. */
    uint64_t members_end;   /* where the padding of its last member ends */
    uint64_t link_count;    /* of its members that are hard links */
    uint64_t largest_frame; /* plain size */
};

/* XXH3, 64 bits, seed 0. */
uint64_t rt_index_sum(const void *data, size_t len);
/* The low half of that, or 1 where that is RT_NO_SUM. */
uint32_t rt_stretch_sum(const void *data, size_t len);

/* Sets `key` to that under which a member's name is found: the name without empty or "."
 * components, so that every spelling of a path has one key. The root's is empty. */
void rt_index_key(struct rt_buf *key, const char *name);
