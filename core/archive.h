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

struct rt_archive_options {
    const char *path;   /* NULL: use `fd`, which stays open */
    int fd;
    size_t record_size; /* -b or --record-size, a multiple of 512; 0 if not given */
    enum rt_compression compression;
    const char *program; /* RT_COMPRESS_PROGRAM: the command, as -I takes it */
    bool no_sync;
};

/* The archive's name in messages. */
static inline const char *rt_archive_name(const struct rt_archive_options *archive)
{
    return archive->path ? archive->path : "-";
}
