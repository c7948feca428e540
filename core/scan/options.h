/* What to pack and how to describe it. Zero is the default in every field. */
#pragma once

#include "core/format/encode.h"
#include "core/names/mode.h"
#include "core/names/transform.h"
#include "core/scan/capture.h"
#include "io/base/digest.h"
#include "io/base/map.h"
#include "io/codec/codec.h"
#include "io/fs/root.h"
#include "io/store/object.h"

enum rt_sort { RT_SORT_NAME, RT_SORT_NONE, RT_SORT_INODE };
enum rt_atime { RT_ATIME_TOUCH, RT_ATIME_REPLACE, RT_ATIME_SYSTEM };

/* --owner or --group. */
struct rt_owner_override {
    bool has_id;
    uint64_t id;
    const char *name; /* NULL: the name that goes with the id */
    /* --owner-map, or NULL: from a uint64_t id to the override that holds for it instead. */
    const struct rt_map *map;
};

struct rt_member;

/* Leaves out members that have been statted, before they are opened. Any thread may ask it. */
struct rt_member_filter {
    bool (*excludes)(const struct rt_member_filter *member_filter, const struct rt_member *member);
};

struct rt_archive_options;
struct rt_feeder;
struct rt_index_extent;

struct rt_pack_options {
    struct rt_format format;
    struct rt_capture_options capture;

    /* If not NULL, paths start here and cannot lead outside. Not with `dereference`. */
    const struct rt_root *root;
    struct rt_feeder *feeder;        /* or NULL: the operands are files */
    const struct rt_object *sources; /* of members whose content is not a file; the first is 1 */
    bool dereference;
    bool hard_dereference;
    bool for_samples; /* input archives give what their unpacked trees would */
    bool one_file_system;
    bool ignore_failed_read;
    bool check_links;  /* warn of files whose links were not all packed */
    bool explain;      /* -v: say why a mount point was not entered */
    bool shows_blocks; /* -R */
    enum rt_sort sort;
    enum rt_atime atime;

    struct rt_time newer; /* if known, files modified before it are left out, */
    bool newer_by_ctime;  /* unless their ctime is no earlier */
    const struct rt_member_filter *member_filter;
    /* For dumpdirs: the walk also yields what it passes over, marks directories that it does not
     * list whole (see the RT_KIND_ values), and lists an operand even without recursion. */
    bool whole_listings;

    bool absolute_names;
    const struct rt_transform *transform;
    struct rt_owner_override owner, group;
    const struct rt_mode_change *mode;
    struct rt_time mtime;  /* if known, it replaces each member's */
    bool clamp_mtime;      /* only where the member's is later */
    bool omit_other_times; /* no atime or ctime, even in a format that has room for them */

    struct rt_frame_options frames;
    const char *manifest;
    enum rt_digest_kind digest;
    struct rt_map *held_names; /* when adding to an archive: see rt_manifest_note_held */
    bool remove_files;
    bool reflink;
    /* -W, or NULL: reads the finished archive back against an index of what was written. Returns
     * 0 if they agree, or a negative errno after reporting. */
    int (*verify)(struct rt_job *job, const struct rt_archive_options *archive,
                  const struct rt_index_extent *index);
};
