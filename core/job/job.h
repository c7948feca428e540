/* What every operation shares: the runtime, the way problems are reported, counters, its files,
 * and cancellation. */
#pragma once

#include <errno.h>

#include "core/format/entry.h"
#include "core/job/files.h"
#include "io/base/buf.h"
#include "io/base/cancel.h"
#include "io/fs/temporary.h"
#include "io/runtime/runtime.h"

enum rt_severity {
    RT_WARN,    /* the exit status stays 0 */
    RT_CHANGED, /* 1: a file changed or differs */
    RT_LOST,    /* 2: something failed or was left out, and the job goes on */
    RT_FATAL,   /* 2, and the job ends */
};

/* GNU tar's --warning keywords. */
enum rt_topic {
    RT_TOPIC_NONE, /* always shown */
    RT_TOPIC_ALONE_ZERO_BLOCK,
    RT_TOPIC_BAD_DUMPDIR,
    RT_TOPIC_CACHEDIR,
    RT_TOPIC_CONTIGUOUS_CAST,
    RT_TOPIC_DECOMPRESS_PROGRAM,
    RT_TOPIC_EXISTING_FILE,
    RT_TOPIC_FAILED_READ,
    RT_TOPIC_FILE_CHANGED,
    RT_TOPIC_FILE_IGNORED,
    RT_TOPIC_FILE_REMOVED,
    RT_TOPIC_FILE_SHRANK,
    RT_TOPIC_FILE_UNCHANGED,
    RT_TOPIC_FILENAME_WITH_NULS,
    RT_TOPIC_IGNORE_ARCHIVE,
    RT_TOPIC_IGNORE_NEWER,
    RT_TOPIC_NEW_DIRECTORY,
    RT_TOPIC_RECORD_SIZE,
    RT_TOPIC_RENAME_DIRECTORY,
    RT_TOPIC_SYMLINK_CAST,
    RT_TOPIC_TIMESTAMP,
    RT_TOPIC_UNKNOWN_CAST,
    RT_TOPIC_UNKNOWN_KEYWORD,
    RT_TOPIC_XATTR_WRITE,
    RT_TOPIC_XDEV,
    RT_TOPIC_LABEL,    /* not a keyword: the answer of --test-label, which its status gives too */
    RT_TOPIC_DELETION, /* not a keyword: what -xvG deletes, which goes with the listing */
    RT_TOPIC_RECALL, /* not a keyword: about a shard that is yet to be read, and will be missed then
                      */
    RT_TOPIC_DIFFERENCE, /* not a keyword: a line that goes with the listing, as those of -d do */
};

/* Shown as "ringtar: PATH: TEXT: strerror(errnum)". Both strings may hold any bytes. */
struct rt_problem {
    enum rt_severity severity;
    enum rt_topic topic;
    const char *path; /* or NULL */
    const char *text;
    int errnum; /* positive, or 0 */
};

/* What a line of the listing tells, if not that a member is being taken. */
enum rt_remark { RT_REMARK_NONE, RT_REMARK_VERIFIED, RT_REMARK_IMPLIED_DIR };

/* A member as -v and -t show it. */
struct rt_listed {
    const struct rt_entry *entry;
    /* The name before --transform and stripping, and after. A directory being packed has its
     * slash in both. */
    const char *original, *final;
    uint64_t offset; /* of its first header in the plain stream */
    /* These two are set only in a listing. */
    uint64_t data_offset;
    const char *shard; /* the base name of the one that holds it, or NULL */
    enum rt_remark remark;
    int64_t shift; /* from `offset` to what -R shows: past pax records and volumes' headers */
};

enum rt_shard_state { RT_SHARD_SOUND, RT_SHARD_DAMAGED, RT_SHARD_ABSENT };

/* What --check has found of a shard, or of a single archive. */
struct rt_checked {
    const char *name;
    uint64_t number;
    enum rt_shard_state state;
    uint64_t damaged_members;
    bool by_checksums; /* and not only by its structure */
};

/* The job calls one hook at a time, but from any thread. Each may be NULL. */
struct rt_hooks {
    void *context;
    void (*problem)(void *context, const struct rt_problem *problem);
    /* In archive order, for each member packed, listed, restored or compared. */
    void (*member)(void *context, const struct rt_listed *member);
    /* The plain stream has been written or read up to `offset`. */
    void (*advance)(void *context, uint64_t offset);
    void (*checked)(void *context, const struct rt_checked *shard);
};

enum rt_stage {
    RT_STAGE_SCAN,
    RT_STAGE_OPEN,
    RT_STAGE_FILL,
    RT_STAGE_SEAL,
    RT_STAGE_FLUSH,
    RT_STAGE_SOURCE,
    RT_STAGE_RESTORE,
    RT_STAGE_SYNC,
    RT_STAGE_COMMAND, /* --shard-command or --fetch-command */
    RT_STAGE_COUNT
};

/* For display only: core writes them, and decides nothing by them. Any thread may read them while
 * the job runs. They order nothing else. */
struct rt_counters {
    _Atomic uint64_t members;
    _Atomic uint64_t by_type[RT_CONTINUED + 1];
    _Atomic uint64_t data_bytes;    /* file content */
    _Atomic uint64_t stream_bytes;  /* plain tar stream, written or read */
    _Atomic uint64_t archive_bytes; /* the same as stored, after compression */
    _Atomic uint64_t stream_total;  /* what stream_bytes will reach, once known; else 0 */
    _Atomic uint64_t archive_total; /* the same for archive_bytes */
    _Atomic uint64_t direct_read_bytes, direct_write_bytes;
    _Atomic uint64_t cloned_bytes;
    _Atomic uint64_t shards, shards_total;       /* those that are done, and all that will be */
    _Atomic uint64_t samples;                    /* in those that are done */
    _Atomic uint64_t largest_shard, spool_bytes; /* what a dry run foresees */
    atomic_bool of_pieces;                       /* and whether the set is one of pieces */
    _Atomic uint64_t underruns;                  /* times that a drive had to stop for data */
    _Atomic uint64_t problems[RT_FATAL + 1];
    _Atomic uint64_t waited_ns[RT_STAGE_COUNT]; /* how long the job stood waiting for a stage */
};

struct rt_peers;

struct rt_job {
    struct rt_runtime *runtime; /* borrowed */
    struct rt_peers *peers;     /* borrowed: the other processes that share the work; or NULL */
    struct rt_hooks hooks;
    struct rt_counters counters;
    struct rt_counters *input_counters; /* set while it reads an archive to pack it again */
    struct rt_files files;
    struct rt_cancel cancel; /* set by rt_job_cancel, and by a fatal problem */
    atomic_bool cancel_requested;
    atomic_uint severities;  /* a bit for each that has been reported */
    _Atomic uint64_t losses; /* reports of RT_LOST or worse, but for RT_TOPIC_RECALL */
    bool losses_are_fatal;   /* and so are changed files; set it before the work starts */
    atomic_bool gave_cause;  /* some problem has had a cause from io/base/cause.h */
    bool reached_end;        /* set by rt_job_conclude */
    bool explains;           /* -v: the hook for members gets remarks too */
    /* If not 0, the `advance` hook may stop the job each time that so many bytes of the stream have
     * passed. No file is then handled ahead of the stream. */
    uint64_t pause_every;
    struct rt_mailbox mailbox;
    /* For warnings that come once: what the inputs' filesystem lacks, and the last device that was
     * found to have xattrs. */
    atomic_bool lacks_acls, lacks_xattrs;
    _Atomic uint64_t xattr_device;
    unsigned fd_budget;        /* descriptors that the job may hold; the caller may lower it */
    pthread_mutex_t hook_lock; /* held while a hook runs, and guards `listener` */
    struct rt_hooks listener;  /* see rt_job_listen */
};

int rt_job_init(struct rt_job *job, struct rt_runtime *runtime, const struct rt_hooks *hooks);
void rt_job_destroy(struct rt_job *job);
/* Stops the job for a reason that the caller knows and, if need be, tells. Safe in a signal handler
 * and on any thread. */
void rt_job_cancel(struct rt_job *job);
/* Takes the result of the job's operation: 0 if it reached its end, even with members lost on the
 * way, or else a negative errno. A failure or a stop that nobody has reported or requested becomes
 * a fatal problem. Returns rt_job_status. */
int rt_job_conclude(struct rt_job *job, int result);
/* The exit status: 0, 1 or 2. It is 2 until rt_job_conclude has seen the end reached. */
int rt_job_status(const struct rt_job *job);

/* Any thread may report. `error` is a negative errno, or 0. A fatal problem cancels the job;
 * from then on -ECANCELED is not shown, since it only follows from the stop. Returns `error`. */
int rt_report_topic(struct rt_job *job, enum rt_severity severity, enum rt_topic topic,
                    const char *path, int error, const char *format, ...) RT_PRINTF(6, 7);
/* The same for a problem that --warning cannot silence. */
#define rt_report(job, severity, ...) rt_report_topic(job, severity, RT_TOPIC_NONE, __VA_ARGS__)
/* Reports a fatal problem that has no errno behind it, and gives -EINVAL. */
#define rt_fail(job, path, ...) (rt_report(job, RT_FATAL, path, 0, __VA_ARGS__), -EINVAL)
/* Reports as fatal a failure that a sink, a source or a child may have explained in `why`. `what`
 * is used if it has not. Returns `error`. */
int rt_report_why(struct rt_job *job, const char *path, const struct rt_buf *why, const char *what,
                  int error);
/* The same if `result` is a failure, for a `why` of the caller's own, which it frees. */
int rt_check_why(struct rt_job *job, const char *path, struct rt_buf *why, const char *what,
                 int result);
/* Reports as fatal a failure of a temporary file or a spool, as "`what` in a temporary file" with
 * the places that were tried. Returns `error`. */
int rt_report_temporary(struct rt_job *job, const char *path, int error, const char *what);
/* The error to show after such an explanation: with -RT_ECHILD or -RT_EEXPLAINED, it is the whole
 * story. */
int rt_error_shown(int error);
/* Reports a fatal lack of memory. Returns -ENOMEM. */
int rt_job_no_memory(struct rt_job *job);

/* Lets a stage hear each problem that has a path, as a hook does, until it passes NULL. */
void rt_job_listen(struct rt_job *job, void (*problem)(void *, const struct rt_problem *),
                   void *context);

/* Counts a shard that has been checked, and shows it. */
void rt_job_checked(struct rt_job *job, const struct rt_checked *shard);
/* Counts a member and shows it. */
void rt_job_member(struct rt_job *job, const struct rt_listed *member);
/* The same for one that keeps its stored name. */
void rt_job_entry(struct rt_job *job, const struct rt_entry *entry, uint64_t offset);
/* Shows a remark, if the job explains itself, and counts nothing. */
void rt_job_remark(struct rt_job *job, enum rt_remark remark, const struct rt_entry *entry,
                   uint64_t offset);
/* Sets stream_bytes and calls the hook. */
void rt_job_advance(struct rt_job *job, uint64_t offset);
/* The same for `len` more bytes. */
void rt_job_advance_by(struct rt_job *job, uint64_t len);
/* Takes delivery of finished tasks, sleeping briefly if there are none, and books the time to
 * `stage`. It may return with nothing done, so call it in a loop. */
void rt_job_wait(struct rt_job *job, enum rt_stage stage);
/* Sleeps, unless the job stops, and books the time to `stage`. Any thread may call it. */
void rt_job_doze(struct rt_job *job, enum rt_stage stage, int ms);

/* Where the reading of an archive is counted. */
static inline struct rt_counters *rt_job_reading(struct rt_job *job)
{
    return job->input_counters ? job->input_counters : &job->counters;
}

static inline bool rt_job_stopped(const struct rt_job *job)
{
    return rt_cancelled(&job->cancel);
}

/* Whether a problem of exactly this severity has been reported. */
static inline bool rt_job_has(const struct rt_job *job, enum rt_severity severity)
{
    return job->severities >> severity & 1;
}
