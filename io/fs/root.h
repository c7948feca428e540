/* A directory that lookups cannot leave. Each lookup is confined by itself, so it does not matter
 * what is renamed or replaced between two of them.
 *
 * A relative symlink that stays inside is followed. Where the kernel has no openat2, none is. */
#pragma once

#include "io/base/fd.h"

struct rt_root {
    int fd;
    bool has_openat2;
};

void rt_root_destroy(struct rt_root *root);

/* These take a path of any length, and fail with -EXDEV if it leads outside. With a NULL root, they
 * are rt_open_at and rt_at_path_open from the working directory. */
int rt_root_open(const struct rt_root *root, const char *path, int flags);
/* The place's name may be a symlink to anywhere: the caller must not follow it. */
int rt_root_at_path(const struct rt_root *root, struct rt_at_path *place, const char *path);

/* Needs no root: rt_at_path_open from the working directory, but a symlink among the directories
 * after the path's first `trusted` bytes gives -ENOTDIR. */
int rt_at_path_nofollow(struct rt_at_path *place, const char *path, size_t trusted);

/* openat2 with O_CLOEXEC; `resolve` holds RT_RESOLVE_ flags. A failure is a negative errno. */
int rt_open_resolving(int dir, const char *path, int flags, uint64_t resolve);
/* False on kernels before 5.6, and under seccomp filters that do not know the call. */
bool rt_has_openat2(void);
