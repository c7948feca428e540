/* The names in one directory, or in a stretch of the operands: filtered, sorted and typed. The
 * functions block, and run on the pool. */
#pragma once

#include "core/names/operand.h"
#include "core/scan/probe.h"

struct rt_dir_names {
    const struct rt_dir_names *parent; /* NULL for operands */
    /* The directory from the working directory, and how much of that -C supplied. For operands,
     * `full` is where -C led, or empty. */
    char *full;
    size_t full_len, hidden;
    size_t trusted; /* as in its member */
    bool operands, recurse;
    const struct rt_filter *filter;

    struct rt_member *member; /* the directory itself, until the walk yields it */
    int fd;
    uint64_t dev, ino;
    struct rt_ignores *ignores;
    enum rt_tagged tagged;
    const char *tag;
    bool other_filesystem;
    int read_error;
    bool paused; /* it proved large, and the rest waits until the walk gets there */

    struct rt_buf text; /* for each name: its inode number if sorting by it, its kind, the name */
    char **names;       /* each points at a name; its kind is the byte before */
    size_t count;
    bool untyped; /* rt_dir_names_resolve has work to do */
};

static inline unsigned char rt_dir_names_kind(const struct rt_dir_names *listing, size_t index)
{
    return (unsigned char)listing->names[index][-1];
}

/* Opens and describes the listing's member, then reads it. Stops early, as `paused`, after `limit`
 * bytes of names; call it again to go on. If the member is no directory after all, it is left
 * unprobed. Returns 0 or -ENOMEM. */
int rt_dir_names_read(struct rt_dir_names *listing, struct rt_prober *prober, size_t limit);

/* An operand that was read but belongs to the next listing. */
struct rt_operand_queue {
    struct rt_operands *source;
    struct rt_operand next;
    bool has_next, ended;
};

/* Takes operands for as long as their options stay the same and they keep coming. Returns 0 or a
 * reported error. */
int rt_dir_names_take(struct rt_dir_names *listing, struct rt_job *job,
                      struct rt_operand_queue *queue);

/* Finds out which of the names from `first` to before `end` are directories. Several threads may
 * each do their own part. Returns 0 or -ENOMEM. */
int rt_dir_names_resolve(struct rt_dir_names *listing, const struct rt_pack_options *options,
                         size_t first, size_t end);

/* A new member for one of the names. NULL: out of memory. */
struct rt_member *rt_dir_names_member(const struct rt_dir_names *listing, size_t index);
void rt_dir_names_destroy(struct rt_dir_names *listing);
