/* Where an archive is and how it is wrapped: the options that reading and writing share. */
#pragma once

#include <sys/stat.h>

#include "io/codec/codec.h"
#include "io/fs/backup_name.h"
#include "io/store/source.h"

#define RT_INDEX_SUFFIX ".rtidx"
#define RT_JOURNAL_SUFFIX ".journal"

#define RT_RECORD_DEFAULT 10240
#define RT_RECORD_MAX (64 * RT_MIB)

enum rt_index_use {
    RT_INDEX_AUTO, /* a zstd archive is given one; reading uses one that it finds */
    RT_INDEX_WITH,
    RT_INDEX_NONE,
};

struct rt_job;

struct rt_volume_options {
    bool multi;
    uint64_t size;            /* -L, in bytes; 0: until a volume is full */
    const char *const *names; /* every -f, the archive's `path` first; "-" is its `fd` */
    size_t name_count;
    const char *label;       /* -V: the text to write, or the pattern that it must match */
    const char *number_file; /* --volno-file */
    /* Set if the originals will be removed, so that every volume must last: rt_only_copy_check. */
    int (*only_copy)(struct rt_job *job, const struct rt_location *where, struct rt_buf *why);

    const char *script;                   /* -F */
    const char *subcommand, *format_name; /* for its environment */
    bool stdout_taken;                    /* so what it prints goes to stderr */
    /* Has an operator make a volume ready, who may put another name for it in `new_name`. Returns
     * 0, or a negative errno with the story in `why`. Runs on any thread. NULL: there is nobody. */
    int (*prompt)(unsigned number, const char *name, const struct rt_source_stop *stop,
                  struct rt_buf *new_name, struct rt_buf *why);
};

struct rt_archive_options {
    const struct rt_store *store; /* of the archive and its side files; NULL: the local one */
    const char *path;             /* NULL: use `fd`, which stays open */
    int fd;
    size_t record_size;           /* -b or --record-size, a multiple of 512; 0 if not given */
    const struct rt_codec *codec; /* NULL: none or, when reading, recognize it by content */
    const char *program;          /* RT_CODEC_PROGRAM: the command, as -I takes it */
    int program_level;            /* as in rt_filter */
    bool no_sync;
    bool only_new; /* it was missing, so one that is there by now is another job's */
    struct rt_backup_naming backups; /* for the one that -c replaces */
    uint64_t pause_records;          /* if not 0, as the job's `pause_every`, in records */
    enum rt_index_use index;
    const char *index_path; /* NULL: inside a zstd archive, or else beside it as PATH.rtidx */
    uint64_t generation;    /* for reading a set: the last run that counts; 0: all do */

    struct rt_volume_options volumes;
    const struct rt_remote_options *remote; /* NULL: every name is local */
    bool small_blocks; /* without a record size, a tape gets RT_RECORD_DEFAULT too */
    struct rt_tape_position
        on_tape; /* for reading: where on a tape it is, if an index or -W knows */
};

/* The name of an archive's index file, to be freed: `given` unless that is NULL. NULL: out of
 * memory. */
char *rt_index_path(const char *archive, const char *given);

/* The archive's name in messages. */
static inline const char *rt_archive_name(const struct rt_archive_options *archive)
{
    return archive->path ? archive->path : "-";
}

static inline struct rt_location rt_archive_location(const struct rt_archive_options *archive)
{
    return (struct rt_location){archive->store, archive->path, archive->fd, archive->remote};
}

/* As rt_store_stat. */
static inline int rt_archive_info(const struct rt_archive_options *archive,
                                  struct rt_object_info *info)
{
    struct rt_location where = rt_archive_location(archive);
    return rt_store_stat(&where, info);
}

static inline uint64_t rt_record_size(const struct rt_archive_options *archive)
{
    return archive->record_size ? archive->record_size : RT_RECORD_DEFAULT;
}
