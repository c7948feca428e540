/* Where an archive's bytes go: an object of a store, from its creation to its commit or abort. */
#pragma once

#include "io/base/cancel.h"
#include "io/base/wire.h"
#include "io/store/store.h"
#include "io/store/target.h"

#define RT_HEAD_LEN 512

/* Each returns 0 or a negative errno. All but `write_at` and `sync` may explain it in `why`. */
struct rt_sink_ops {
    /* Appends bytes; may block. NULL in a sink that is written by position. */
    int (*write)(struct rt_sink *sink, const char *data, size_t len);
    /* Makes the `size` bytes written complete and durable, and closes what it wrote to. */
    int (*commit)(struct rt_sink *sink, uint64_t size);
    /* Frees the sink. Without a commit it aborts, and leaves nothing that passes for a whole
     * archive. */
    void (*free)(struct rt_sink *sink);
    /* Comes before the first write by position; may be NULL. Until then, a file that is to be
     * overwritten in place is untouched. */
    int (*begin)(struct rt_sink *sink);
    /* Writes by position; may block. Calls come in any order, from many threads at once. */
    int (*write_at)(struct rt_sink *sink, const char *data, size_t len, uint64_t offset);
    /* Hears the final size after `begin`, if that is known; may be NULL. */
    int (*expect)(struct rt_sink *sink, uint64_t size);
    /* Makes the writes that have ended durable for a later run to adopt, while others go on. Only a
     * sink that has a token needs it. */
    int (*sync)(struct rt_sink *sink);
    /* Comes before any write, and may be NULL. Gives the local file that has the archive's bytes
     * at their own offsets, so that data can be cloned into it from `*least` on. `write` then takes
     * NULL for the bytes that were. */
    int (*expose)(struct rt_sink *sink, int *fd, uint64_t *least);
    /* These two are an upload's. Its `sync` only waits for the parts under way, between writes. */
    /* Appends the ticket by which a later run adopts it. */
    void (*describe)(const struct rt_sink *sink, struct rt_buf *ticket);
    /* Once adopted: keeps the whole parts before `kept`. The writes will start at `from`, which is
     * no later. Without this call it starts again. */
    void (*carry_on)(struct rt_sink *sink, uint64_t from, uint64_t kept);
};

struct rt_sink {
    const struct rt_sink_ops *ops;
    /* What failed, such as "Cannot close". A sink that returns -RT_ECHILD or -RT_EEXPLAINED has put
     * the whole story here, and the errno is not shown. */
    struct rt_buf why;
    /* If not 0, each write is exactly this long, but for the last. */
    size_t block_size;
    bool discards; /* /dev/null: the bytes do not matter */
    bool sync;     /* after a commit the bytes are durable, which they never are in a pipe */
    bool streams;  /* a tape: it loses time and life whenever it has to stop for data */
    bool paced;    /* a pipe or a socket that is taken to lead to one */
    /* After a write has failed for lack of tape: it is sound and may be committed. */
    bool full;
    /* The bytes that it holds when it is full, or held when it was adopted; or those that an
     * outside compressor has made, after the commit. */
    uint64_t stored;
    uint64_t capacity; /* of a disk or an upload; otherwise 0 */
    /* Not 0 in an upload, which is written in order and becomes durable in parts of this size. Its
     * `expect` takes an upper bound, by which it chooses the size. */
    uint64_t part_size;
    _Atomic uint64_t uploaded; /* from its start, without a gap */

    /* Of an object that was opened by name. */
    const char *path;  /* where its bytes are, valid until the commit; NULL in any other sink */
    bool hidden;       /* what has its name stays as it is until then */
    uint64_t old_size; /* of that */
    const struct rt_target *target; /* NULL unless it is a local file */
    /* These two are its owner's to set. */
    bool keep;             /* an abort leaves the bytes for a later run to adopt */
    struct timespec mtime; /* unless 0, what the commit gives it, if the store can */

    /* The fast path of writing by position; `fd` is -1 without it. */
    int fd, direct_fd;   /* the second has O_DIRECT, or is negative */
    size_t direct_align; /* of offsets and lengths on direct_fd */
    bool extends;        /* a regular file, whose end no other sink writes */
    bool preallocates;   /* its direct writes gain from space allocated ahead, at no other cost */
    /* The first `head_len` bytes go here instead, to be written by `commit` once the rest is
     * durable. Until then the file starts with an invalid block. NULL in a sink that needs none. */
    char *head;
    size_t head_len;
};

enum rt_sink_use {
    RT_SINK_ARCHIVE,
    RT_SINK_SIDE_FILE, /* it is written in order, and is neither a tape nor marked as incomplete */
    /* An archive that an earlier run kept unfinished, with that run's mark. -ENOENT: there is
     * none. */
    RT_SINK_ADOPTED,
    /* A range of an archive, given the `path` and the token of the sink that will commit it. Its
     * own commit only syncs and closes, and leaves its share of the first block in `head`. */
    RT_SINK_RANGE,
};

/* What tells an archive that is written in ranges from any other of its name. */
struct rt_file_mark {
    uint64_t token; /* not 0 */
    /* What it has once it is committed; `size` is 0 until that is imminent. */
    uint64_t size;
    struct timespec mtime;
};

struct rt_sink_options {
    struct rt_location where; /* its descriptor stays open */
    enum rt_sink_use use;
    /* With a token, a new archive takes ranges after its `begin`. Where writes must be sequential
     * it has `write` instead, and all of the archive must go through that. */
    struct rt_file_mark mark;
    struct rt_cursor ticket; /* of an upload to adopt */
    bool hold;               /* an upload appears by rt_store_release, after its commit */
    bool checkpoints;        /* of a range: `sync` will be called */
    size_t record_size;      /* the unit for devices that keep write boundaries */
    bool no_sync;
    enum rt_direct direct;
    bool ordered;  /* the sink must have `write`, even for a regular file */
    bool paced;    /* as in rt_sink, if it is of that kind */
    bool only_new; /* what has its name by now is another job's, and must not be replaced */
    /* Unless NULL, an empty file of this name gets a local file's final mtime just before the
     * commit gives that file its name. The caller removes it. */
    const char *commit_mark;
    const struct rt_cancel *cancel;
    const struct rt_write_limits *limits; /* NULL: find them out */
    bool stage;                           /* as for a target */
    struct rt_backup_naming backups;      /* the same */
    bool has_lock;                        /* the same */
    const char *model; /* unless NULL, a file whose permissions the new one gets */

    size_t tape_block;                /* 0: 1 MiB, or as much of that as the drive takes */
    struct rt_tape_position *on_tape; /* unless NULL, a tape keeps it up to date */
};

/* On failure `why` may say what failed. */
int rt_sink_open(struct rt_sink **out, const struct rt_sink_options *options, struct rt_buf *why);
/* Accepts NULL. */
void rt_sink_free(struct rt_sink *sink);

/* Writes the bytes that belong at `offset`, in either kind of sink. It blocks, and may change
 * `data`. */
int rt_sink_put(struct rt_sink *sink, char *data, size_t len, uint64_t offset);

struct rt_sink_request {
    struct rt_task task; /* comes back through `mailbox`; its `done` is the caller's to set */
    /* The caller sets `data`, which may get changed, `len`, `offset` and `direct`. That last is
     * cleared if the file refuses it. */
    struct rt_request io;
    struct rt_sink *sink;
    struct rt_runtime *runtime;
    struct rt_mailbox *mailbox;
};

/* Starts a write by position, on a worker's engine if the sink has a descriptor and on the pool if
 * not. */
void rt_sink_queue(struct rt_sink_request *request);
/* For a sink that `preallocates`. A failure is no loss: the writes will say if there is room. */
void rt_sink_reserve(struct rt_sink *sink, uint64_t offset, uint64_t len);
/* For the sink that commits an archive, once its ranges have written `size` bytes. */
int rt_sink_take_back(struct rt_sink *sink, uint64_t size);
/* Durably takes away what has the sink's name, ahead of the commit. */
int rt_sink_withdraw(struct rt_sink *sink, const struct rt_location *where);

/* Moves what belongs to the sink's `head` out of bytes that are about to be written at `offset`,
 * and leaves the invalid block in their place. */
void rt_sink_divert_head(struct rt_sink *sink, char *data, size_t len, uint64_t offset);
/* Whether a file still starts with that invalid block. */
bool rt_is_unfinished_archive(const struct rt_location *where);
/* Whether an object is the committed archive that has this mark. */
bool rt_mark_matches(const struct rt_file_mark *mark, const struct rt_object_info *info);
