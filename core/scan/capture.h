/* Reads the metadata that stat does not give: xattrs, ACLs, labels, flags and holes. */
#pragma once

#include <sys/stat.h>

#include "core/job/job.h"
#include "core/names/xattr_mask.h"
#include "core/scan/capture_holes.h"

struct rt_capture_options {
    bool xattrs, acls, selinux, fflags, sparse;
    enum rt_hole_detection hole_detection;
    bool numeric_owner; /* ACLs name nobody */
    struct rt_xattr_mask xattr_mask;
};

static inline bool rt_capture_wanted(const struct rt_capture_options *options)
{
    return options->xattrs || options->acls || options->selinux || options->fflags ||
           options->sparse;
}

struct rt_capture_target {
    int fd;           /* open for reading if it is a regular file or a directory; otherwise -1 */
    int dir;          /* with `name`, the way to an entry that has no `fd` */
    const char *name; /* shorter than PATH_MAX */
    bool follow;      /* -h: whether `name` may be a symlink to the entry */
    const struct stat *st;
    const char *path;         /* for messages */
    enum rt_severity failure; /* how to report metadata that cannot be read */
};

/* Sets the entry's attrs and, if the file has holes, sparse, extents and stored_size. They live in
 * *memory, which the caller frees and which is NULL if there was nothing to keep. Blocks; safe on
 * any thread. It may move the descriptor's position. Reports what it cannot read and goes on.
 * Returns 0 or -ENOMEM. */
int rt_capture(struct rt_job *job, const struct rt_capture_options *options,
               const struct rt_capture_target *target, struct rt_entry *entry, void **memory);
