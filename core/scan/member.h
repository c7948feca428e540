/* A member on its way through the pipeline. */
#pragma once

#include <limits.h>

#include "core/job/job.h"
#include "core/names/filter.h"
#include "io/base/digest.h"

/* An open directory, shared by the entries that are yet to be opened in it. Only the job's thread
 * changes the counts. */
struct rt_open_dir {
    int fd;
    unsigned refs;
    unsigned *open_count;
};

/* What tells one state of a file from another. A moved ctime alone is no change. */
struct rt_stamp {
    uint64_t dev, ino, size;
    struct rt_time mtime;
};

/* Why an entry cannot be packed, or is not packed whole. Found on any thread, reported in order. */
enum rt_fault {
    RT_FAULT_NONE,
    RT_FAULT_STAT,
    RT_FAULT_OPEN,
    RT_FAULT_READLINK,
    RT_FAULT_SOCKET,
    RT_FAULT_LOOP,
    RT_FAULT_MEMORY,
    RT_FAULT_REPLACED, /* no longer the file that was planned */
    RT_FAULT_UNLISTED, /* it became a directory after the walk had passed it */
};

/* A member's kinds beyond the DT_ values. */
#define RT_KIND_SKIP 0xff      /* excluded */
#define RT_KIND_UNCHANGED 0xfd /* statted, and left out by --newer or the member filter */
#define RT_KIND_UNENTERED 0xfc /* a directory that is not listed */
#define RT_KIND_PARTIAL 0xfb   /* one whose listing failed */
#define RT_KIND_ELUSIVE 0xfa   /* it was gone, or had changed, when the walk looked */
#define RT_KIND_ARCHIVE 0xf9   /* an operand that stands for its members */

/* A file's digest, part of the way. */
struct rt_digesting {
    struct rt_digest *digest;
    uint64_t position; /* in the file */
    size_t extent;
};

/* Where a member's stored bytes are. */
struct rt_content {
    /* 0: in the file at its path. Otherwise they lie back to back from `offset` on, in the object
     * that has this number among the pack options' `sources`, and no file is opened or checked. */
    unsigned source;
    uint64_t offset;
    bool has_sum;
    uint64_t sum; /* of the bytes as they were first seen, by rt_content_sum */
};

/* A source that is no object: the packer draws the bytes from the options' `feeder`. */
#define RT_SOURCE_FEEDER UINT_MAX

/* A checksum of the bytes that start at `offset`, a multiple of RT_BLOCK, in some content. The
 * checksums of its parts, taken in any order, add up to that of the whole. */
uint64_t rt_content_sum(const char *data, size_t len, uint64_t offset);

/* For the stamp of content that is no file. */
static inline struct rt_time rt_time_of_sum(uint64_t sum)
{
    return (struct rt_time){(int64_t)(sum >> 1), 0, true};
}

/* A range of the plain stream that has been cloned into the sink, and so need not be written. */
struct rt_cloned {
    struct rt_cloned *next; /* in the ring's queue */
    uint64_t from, to;
    int fd; /* the sink's, to read the range back for its checksums; -1 if nobody needs the bytes */
    atomic_bool unreadable; /* so the ring has padding, which must take the clone's place */
};

struct rt_member {
    struct rt_member *next; /* in the one queue that holds it */
    struct rt_entry entry;

    /* Where it comes from. */
    struct rt_content content;
    const char *path;        /* as the user would name it: the end of `full` */
    struct rt_open_dir *dir; /* if not NULL, the way to it is `leaf` in this directory */
    const char *leaf;        /* the end of `full` */
    size_t trusted;     /* how much of `full` leads to the operand: only that may have symlinks */
    unsigned char kind; /* a DT_ value from the directory listing, or an RT_KIND_ one */
    bool given;         /* named by the user, not found by the walk */
    bool kept;          /* it only stays in a shard that is made again, and is not announced */
    bool probed;        /* the opener has nothing to do */
    const struct rt_filter *filter; /* in RT_KIND_ARCHIVE: the exclusions for its members */
    const char *tag; /* in a whole listing: the file that keeps this directory's contents out */
    enum rt_fault fault;
    int error;
    struct rt_stamp stamp;
    uint64_t nlink;
    struct rt_time atime, ctime;

    /* Its place in the plain stream. */
    uint64_t offset, header_len;

    /* Reading it. */
    int fd;
    unsigned *fd_budget, fd_charge; /* the job's thread gives the charge back after the close */
    uint32_t align;                 /* if not 0, direct reads may pay, and need this alignment */
    bool direct;                    /* the job's thread's record of O_DIRECT */
    _Atomic uint64_t unread;        /* whoever brings it to 0 checks and closes the file */
    _Atomic uint64_t good_len;      /* stored bytes before the first that could not be read */
    _Atomic uint64_t read_sum;      /* of what has been read, if its content has a sum */
    _Atomic int read_error;
    atomic_bool refuses_direct;
    bool changed;
    struct rt_cloned cloned;

    struct rt_digesting digesting; /* between the slots of a file that spans several */
    bool digested;
    unsigned char digest[RT_DIGEST_MAX];

    /* Owned allocations that the entry points into. A feed may set the first, to have the member
     * described under that name instead of its path. */
    char *name_memory, *link_memory;
    void *memory;
    char full[]; /* the path from the working directory */
};

/* `full` is `base` and `name` joined. The first `hidden` bytes of it, which -C supplied, are not
 * part of `path`. NULL: out of memory. */
struct rt_member *rt_member_new(const char *base, size_t base_len, const char *name, size_t hidden);
/* These three are for the job's thread. The first accepts NULL. */
void rt_member_free(struct rt_member *member);
void rt_member_leave_dir(struct rt_member *member);
void rt_member_refund(struct rt_member *member);
void rt_open_dir_release(struct rt_open_dir *dir);

/* The form in which a job spools a member, or sends it to another rank. It never outlives the job,
 * so it may change freely. */
void rt_member_store(struct rt_buf *out, const struct rt_member *member);
/* Returns 0, -RT_EMALFORMED or -ENOMEM. */
int rt_member_load(struct rt_member **out, struct rt_cursor *in, struct rt_buf *scratch);
/* For any stored form: loads the entry that ends it, and frees the member after a failure. */
int rt_member_load_entry(struct rt_member **member, struct rt_cursor *in, struct rt_buf *scratch);

static inline void rt_put_time(struct rt_buf *out, struct rt_time time)
{
    rt_put_int(out, time.sec);
    rt_put_uint(out, time.nsec);
}

static inline struct rt_time rt_get_time(struct rt_cursor *in)
{
    int64_t sec = rt_get_int(in);
    return (struct rt_time){sec, (uint32_t)rt_get_uint(in), true};
}

static inline uint64_t rt_member_end(const struct rt_member *member)
{
    return member->offset + member->header_len + rt_round_up(member->entry.stored_size, RT_BLOCK);
}

/* How many of a member's stored bytes lie in a range of the stream, and the first of them. */
uint64_t rt_member_data_in(const struct rt_member *member, uint64_t from, uint64_t to,
                           uint64_t *first);

/* Whether some of its data in the archive is padding rather than the file's. */
static inline bool rt_member_damaged(const struct rt_member *member)
{
    return member->fault || member->good_len < member->entry.stored_size;
}

/* The bytes that its sparse map and attributes take. */
static inline size_t rt_member_metadata_size(const struct rt_member *member)
{
    return member && member->memory ? rt_entry_room(&member->entry) : 0;
}

struct rt_member_queue {
    struct rt_member *head, *tail;
};

void rt_member_push(struct rt_member_queue *queue, struct rt_member *member);
struct rt_member *rt_member_pop(struct rt_member_queue *queue);
void rt_member_queue_free(struct rt_member_queue *queue);
