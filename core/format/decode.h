/* The plain stream as members, in every dialect.
 *
 * The decoder pulls bytes through a table of functions and does no I/O of its own, so it runs as
 * well on a buffer in memory as on an archive. */
#pragma once

#include "core/format/pax_state.h"
#include "core/format/scan_acl.h"
#include "core/format/scan_header.h"

/* Past these, and those in pax_state.h and block.h, an archive is refused. */
#define RT_NAME_MAX RT_MIB /* a name, a link's target or an owner's name */
#define RT_PAX_HEADER_MAX (64 * RT_MIB)
#define RT_ACL_MEMBER_MAX RT_MIB
#define RT_DUMPDIR_MAX (256 * RT_MIB)

enum rt_notice {
    RT_NOTICE_ERROR,
    RT_NOTICE_WARNING,
    RT_NOTICE_LONE_ZERO_BLOCK,
    RT_NOTICE_UNKNOWN_KEYWORD,
};

/* What made rt_decoder_next return 0. */
enum rt_ending {
    RT_ENDING_INPUT,     /* the input ended under ignore_zeros, or in damage that was reported */
    RT_ENDING_MARKER,    /* two zero blocks */
    RT_ENDING_LONE_ZERO, /* only one */
    RT_ENDING_UNMARKED,  /* the input ended between members */
};

struct rt_decoder;

struct rt_decoder_ops {
    /* Copies `len` bytes, two blocks at most, from the decoder's `offset`, which never goes back.
     * Returns their number, which falls short only where the stream ends or fails. */
    size_t (*peek)(struct rt_decoder *decoder, void *to, size_t len);
    /* After a short peek: where the stream stops. Returns 0 if that is its end, or else a negative
     * errno, and then reports the failure for `member`, which may be NULL. */
    int (*stopped)(struct rt_decoder *decoder, const char *member, uint64_t *end);
    /* `member` is NULL if the notice is about the archive. */
    void (*notice)(struct rt_decoder *decoder, enum rt_notice notice, const char *member,
                   const char *text);
};

struct rt_decoder_options {
    bool ignore_zeros;
    bool trailing_acls; /* pass a member's data before returning it, to find its AIX ACL */
    const struct rt_pax_options *pax;
    bool any_offset; /* after damage, look for a header between the blocks too */
};

struct rt_decoder {
    const struct rt_decoder_ops *ops;
    struct rt_decoder_options options;
    uint64_t offset; /* of the first byte that is still needed */

    /* The current member. */
    struct rt_entry entry;
    uint64_t start, data_offset; /* of its first header and its data */
    uint64_t end;                /* of its padding */
    bool padded_extents;
    uint64_t pax_len;       /* of its extended headers */
    struct rt_extent zeros; /* the blocks of zeros before it, or before the end */

    bool saw_aix_acl;
    enum rt_ending ending;

    /* The rest is the decoder's own. */
    struct rt_block block;
    struct rt_header_text text;
    struct rt_pax_state pax;
    struct rt_buf long_name, long_link, extended, body, aix_acl;
    struct rt_buf label, volume_name, volume_offset;
    struct rt_solaris_acl solaris_acl;
    bool has_extended, has_prelude; /* an x header, or any header, waits for its member */
    bool saw_pax, searching;
};

/* Returns 0 or a negative errno. Free the decoder either way. */
int rt_decoder_init(struct rt_decoder *decoder, const struct rt_decoder_ops *ops,
                    const struct rt_decoder_options *options);
/* Passes what is left of the current member and decodes the next. Returns 1, 0 at the end, or a
 * negative errno, after which it must not be called again. Only -ENOMEM comes without a notice. */
int rt_decoder_next(struct rt_decoder *decoder);
/* The current member's format, as --format names it. */
const char *rt_decoder_format(const struct rt_decoder *decoder);
/* Makes the member whose first header is at `offset`, further on, the next one. */
void rt_decoder_jump(struct rt_decoder *decoder, uint64_t offset);
/* The same for the first header at or after `offset`. */
void rt_decoder_search(struct rt_decoder *decoder, uint64_t offset);
/* Reports that the stream stops inside `member`, which may be NULL. Returns a negative errno. */
int rt_decoder_cut_off(struct rt_decoder *decoder, const char *member);
void rt_decoder_free(struct rt_decoder *decoder);
