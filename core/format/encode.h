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

enum rt_sparse_version { RT_SPARSE_1_0, RT_SPARSE_0_0, RT_SPARSE_0_1 };

struct rt_pax_options;

/* Zero is the default format. */
struct rt_format {
    enum rt_format_kind kind;
    enum rt_sparse_version sparse_version;
    bool incremental; /* GNU headers carry atime and ctime */
    const struct rt_pax_options *pax; /* --pax-option, or NULL */
};

/* NULL if the format can hold the entry; otherwise a static sentence that says why not. */
const char *rt_header_refusal(const struct rt_format *format, const struct rt_entry *entry);

/* A header is all that comes before a member's `stored_size` bytes of file data: pax records, long
 * names, the sparse map, a dumpdir. This writes its bytes from `skip` on, at most `cap` of them,
 * and returns its whole length, a multiple of RT_BLOCK. With `cap` 0 it only measures. It
 * allocates nothing and cannot fail for an entry that the format does not refuse. */
uint64_t rt_header_encode(const struct rt_format *format, const struct rt_entry *entry,
                          uint64_t skip, char *out, size_t cap);

/* The same for what comes before the first member: a global pax header, or nothing. */
uint64_t rt_preamble_encode(const struct rt_format *format, uint64_t skip, char *out, size_t cap);
