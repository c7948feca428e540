/* An output file that replaces its predecessor only when it is complete.
 *
 * It is written as NAME.part, locked against a second job, and renamed. Where a rename would lose
 * something (other links, an owner, striping set on an empty file) or cannot work, it is NAME
 * itself, opened but not yet truncated. */
#pragma once

#include <sys/stat.h>

#include "io/base/buf.h"

#define RT_PART_SUFFIX ".part"

struct rt_target {
    int fd;
    int lock_fd;      /* a duplicate that holds the lock from the checked close until the rename */
    char *path;       /* NAME, with symlinks followed */
    char *part;       /* NULL when writing in place, and once published */
    struct stat st;   /* of `fd`, when it was opened */
    struct stat old;  /* of what had the name; st_nlink is 0 if nothing did */
    const char *note; /* or NULL */
    bool keep;        /* an unfinished part file stays, for a later job to adopt */
};

/* These return 0 or a negative errno, and may say in `why` what failed. With -EPROTO, `why` has the
 * whole story. Call rt_target_free even if opening fails. */
int rt_target_open(struct rt_target *target, const char *path, struct rt_buf *why);
/* The same for a file that starts with `note` until it is complete. A NAME.part that does not is
 * somebody else's, and is refused instead of replaced. */
int rt_target_open_noted(struct rt_target *target, const char *path, const char *note,
                         struct rt_buf *why);
/* Takes over what an earlier job left: NAME.part or, if `in_place`, NAME. The caller must make sure
 * that it is that job's file. -ENOENT: there is no such regular file. */
int rt_target_adopt(struct rt_target *target, const char *path, bool in_place, struct rt_buf *why);
/* Syncs if asked, closes, and gives the file its name. */
int rt_target_publish(struct rt_target *target, bool sync, struct rt_buf *why);
/* Removes a part file that was not published, unless it is to be kept. */
void rt_target_free(struct rt_target *target);
