/* Which members -t, -x and -d take, and what becomes of them. */
#pragma once

#include "core/job/job.h"
#include "core/names/transform.h"
#include "core/names/xattr_mask.h"
#include "io/fs/backup_name.h"

enum rt_unpack_mode { RT_UNPACK_LIST, RT_UNPACK_EXTRACT, RT_UNPACK_COMPARE };

/* What becomes of something that already has a member's name. */
enum rt_existing {
    RT_EXISTING_REPLACE,
    RT_EXISTING_OVERWRITE,
    RT_EXISTING_UNLINK_FIRST,
    RT_EXISTING_KEEP, /* -k: an error */
    RT_EXISTING_SKIP,
    RT_EXISTING_KEEP_NEWER,
};

struct rt_pax_options;

struct rt_unpack_options {
    enum rt_unpack_mode mode;
    bool ignore_zeros;
    bool lists_everything; /* --json: list a member only once what follows its data is known */
    bool shows_blocks;     /* -R: every header is read, and the end marker is shown */
    const struct rt_pax_options *pax; /* --pax-option, or NULL */

    uint64_t occurrence;       /* 0: all of them */
    const char *starting_file; /* -K: the members before this one are passed over; or NULL */
    bool shows_omitted_dirs;
    bool shares_input; /* others may read on from the archive's descriptor */
    bool absolute_names;
    unsigned strip_components;
    const struct rt_transform *transform;
    const char *one_top_level; /* the directory's name, or NULL */

    bool to_stdout; /* -O: contents go to `output_fd` */
    int output_fd;
    const char *to_command;
    bool ignore_command_error;

    enum rt_existing existing;
    struct rt_backup_naming backups;
    bool recursive_unlink; /* with RT_EXISTING_UNLINK_FIRST: a directory goes too, however full */
    bool resume;           /* an earlier run may have left drafts and read-only directories */
    bool salvage;          /* what is left of a damaged member is kept under another name */
    bool no_overwrite_dir;
    bool keep_directory_symlink;
    bool dereference;
    bool touch; /* -m */
    bool reflink;
    bool same_owner, same_permissions, numeric_owner;
    uint32_t umask; /* the process's, which the job never changes */
    bool xattrs, acls, selinux, fflags, mac_metadata;
    struct rt_xattr_mask xattr_mask;
    bool incremental;     /* -G: apply the renames and deletions of dumpdirs */
    bool explain;         /* -v: name what that deletes, and the backups */
    struct rt_time newer; /* if known, members modified before it are passed over */
    bool keep_atime;      /* --atime-preserve, for the files that -d reads */
};
