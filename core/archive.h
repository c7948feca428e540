/* Where an archive is and how it is wrapped: the options that reading and writing share. */
#pragma once

#include "io/base/util.h"

enum rt_compression {
    RT_COMPRESS_NONE, /* when reading: recognize it by content */
    RT_COMPRESS_GZIP,
    RT_COMPRESS_XZ,
    RT_COMPRESS_BZIP2,
    RT_COMPRESS_ZSTD,
    RT_COMPRESS_PROGRAM,
};

#define RT_RECORD_DEFAULT 10240
#define RT_RECORD_MAX (64 * RT_MIB)

enum rt_index_use {
    RT_INDEX_AUTO, /* a zstd archive is given one; reading uses one that it finds */
    RT_INDEX_WITH,
    RT_INDEX_NONE,
};

struct rt_archive_options {
    const char *path; /* NULL: use `fd`, which stays open */
    int fd;
    size_t record_size; /* -b or --record-size, a multiple of 512; 0 if not given */
    enum rt_compression compression;
    const char *program; /* RT_COMPRESS_PROGRAM: the command, as -I takes it */
    bool no_sync;
    enum rt_index_use index;
    const char *index_path; /* NULL: inside a zstd archive, or else beside it as PATH.rtidx */
};

/* The archive's name in messages. */
static inline const char *rt_archive_name(const struct rt_archive_options *archive)
{
    return archive->path ? archive->path : "-";
}
