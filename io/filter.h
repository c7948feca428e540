/* Compression through other programs. */
#pragma once

#include "io/child.h"
#include "io/sink.h"

enum rt_filter_kind { RT_FILTER_GZIP, RT_FILTER_XZ, RT_FILTER_BZIP2, RT_FILTER_PROGRAM };

struct rt_filter {
    enum rt_filter_kind kind;
    const char *program; /* RT_FILTER_PROGRAM: the command, as -I takes it */
    unsigned threads;    /* for a program that can use several; 0: one for each CPU */
};

/* Starts the program between two descriptors, which stay open. Returns as rt_child_start does. */
int rt_filter_compress(struct rt_child *child, const struct rt_filter *filter, int in, int out,
                       struct rt_buf *why);
int rt_filter_decompress(struct rt_child *child, const struct rt_filter *filter, int in, int out,
                         struct rt_buf *why);

/* A sink that pipes what is written through the compressor and into `inner`, which must have
 * `write` and which it owns from here on, even if this fails. The program's failure is the sink's.
 * If `inner` has a block_size, it gets whole blocks, the last padded with zeros. `stored`, unless
 * NULL, counts the bytes given to `inner`. Write and commit on a thread that blocks or ignores
 * SIGPIPE. Returns 0 or a negative errno, as rt_sink_open does. */
int rt_filter_sink_open(struct rt_sink **out, const struct rt_filter *filter, struct rt_sink *inner,
                        const struct rt_cancel *cancel, _Atomic uint64_t *stored,
                        struct rt_buf *why);
