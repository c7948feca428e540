/* Entries to header bytes, in every format that we write. No I/O; safe on any thread. */
#pragma once

#include "core/format/entry.h"

enum rt_format_kind {
    RT_FORMAT_DEFAULT,
    RT_FORMAT_PAX,
    RT_FORMAT_GNU,
    RT_FORMAT_OLDGNU,
    RT_FORMAT_USTAR,
    RT_FORMAT_V7,
};

/* As --format takes them. */
extern const char *const rt_format_names[RT_FORMAT_V7 + 1];

enum rt_sparse_version { RT_SPARSE_1_0, RT_SPARSE_0_0, RT_SPARSE_0_1 };

struct rt_pax_options;

/* Zero is the default format. */
struct rt_format {
    enum rt_format_kind kind;
    enum rt_sparse_version sparse_version;
    bool incremental;   /* GNU and pax headers carry atime and ctime */
    bool numeric_owner; /* no owner is named, even in GNU's long-name headers */
    unsigned volume;    /* from 1, for the names of a volume's first headers; 0 counts as 1 */
    uint32_t align;     /* a boundary for the data of large files, or 0 */
    const struct rt_pax_options *pax; /* --pax-option, or NULL */
    const char *label;                /* of the first volume, or NULL */
    struct rt_time label_time;
    /* The fields (enum rt_in_pax) that get a record even where they fit, since an earlier global
     * header would replace them. Only for a format that has records. */
    unsigned inherited;
};

/* Whether the format can hold xattrs, ACLs, SELinux contexts and file flags. */
static inline bool rt_format_has_records(const struct rt_format *format)
{
    return format->kind == RT_FORMAT_DEFAULT || format->kind == RT_FORMAT_PAX;
}

/* Whether it is one of the two that have base-256 numbers and types D, M, S and V. */
static inline bool rt_format_is_gnu(const struct rt_format *format)
{
    return format->kind == RT_FORMAT_GNU || format->kind == RT_FORMAT_OLDGNU;
}

/* Drops the times, and parts of a second, that the format does not write. The header stays the
 * same; a stored entry gets smaller, and no longer changes when a file is merely read. */
void rt_entry_trim_times(const struct rt_format *format, struct rt_entry *entry);

/* NULL if the format can hold the entry; otherwise a static sentence that says why not. */
const char *rt_header_refusal(const struct rt_format *format, const struct rt_entry *entry);

/* A header is all that comes before a member's `stored_size` bytes of file data: pax records, long
 * names, the sparse map, a dumpdir. This writes its bytes from `skip` on, at most `cap` of them,
 * and returns its whole length, a multiple of RT_BLOCK. With `cap` 0 it only measures. It
 * allocates nothing and cannot fail for an entry that the format does not refuse.
 *
 * An RT_CONTINUED entry's `stored_size` is all that remains of the member. In a format with pax
 * records, its `link` may hold the volume's label, which then needs no RT_LABEL entry. */
uint64_t rt_header_encode(const struct rt_format *format, const struct rt_entry *entry,
                          uint64_t skip, char *out, size_t cap);

/* Smaller files are neither aligned nor cloned. */
#define RT_ALIGNED_SIZE_MIN (64 * RT_KIB)
/* The padding is in a pax header, and bsdtar refuses one that is larger than this. */
#define RT_ALIGN_MAX RT_MIB

static inline bool rt_is_aligned(const struct rt_format *format, const struct rt_entry *entry)
{
    return format->align && entry->stored_size >= rt_max(RT_ALIGNED_SIZE_MIN, format->align);
}

/* The length of a header that starts at `offset`, with the padding that the format's `align` asks
 * for. That is less than `align` plus two blocks. */
uint64_t rt_header_length_at(const struct rt_format *format, const struct rt_entry *entry,
                             uint64_t offset);
/* As rt_header_encode, for a header that was given the length `len`. */
void rt_header_encode_padded(const struct rt_format *format, const struct rt_entry *entry,
                             uint64_t len, uint64_t skip, char *out, size_t cap);

/* As rt_header_encode, for what comes before the first member: a label and a global pax header, if
 * any. */
uint64_t rt_preamble_encode(const struct rt_format *format, uint64_t skip, char *out, size_t cap);

static inline uint64_t rt_preamble_len(const struct rt_format *format)
{
    return rt_preamble_encode(format, 0, NULL, 0);
}
