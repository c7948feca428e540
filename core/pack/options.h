/* What to pack and how to describe it. Zero is the default in every field. */
#pragma once

#include "core/format/encode.h"
#include "core/names/mode.h"
#include "core/names/transform.h"
#include "core/pack/capture.h"

enum rt_sort { RT_SORT_NAME, RT_SORT_NONE, RT_SORT_INODE };
enum rt_atime { RT_ATIME_TOUCH, RT_ATIME_REPLACE, RT_ATIME_SYSTEM };

/* --owner or --group. */
struct rt_owner_override {
    bool has_id;
    uint64_t id;
    const char *name; /* NULL: the name that goes with the id */
};

struct rt_pack_options {
    struct rt_format format;
    struct rt_capture_options capture;

    bool dereference;
    bool hard_dereference;
    bool one_file_system;
    bool ignore_failed_read;
    bool check_links; /* warn of files whose links were not all packed */
    bool explain;     /* -v: say why a mount point was not entered */
    enum rt_sort sort;
    enum rt_atime atime;

    bool absolute_names;
    const struct rt_transform *transform;
    bool numeric_owner;
    struct rt_owner_override owner, group;
    const struct rt_mode_change *mode;
    struct rt_time mtime; /* if known, it replaces each member's */
    bool clamp_mtime;     /* only where the member's is later */
    bool omit_other_times; /* no atime or ctime, even in a format that has room for them */
};
