/* A list of file digests, as `sha256sum -c`, `md5sum -c` and `xxhsum -c` take it. */
#pragma once

#include "core/pack/side_file.h"
#include "io/base/map.h"

/* Zero-initialize it, set `options`, and open `file`. */
struct rt_manifest {
    const struct rt_pack_options *options;
    struct rt_side_file file;
    struct rt_map linked; /* digests of files that may get further names, by device and inode */
};

/* Lists the member if it is a file or a hard link to one. A file must have its digest. */
void rt_manifest_add(struct rt_manifest *manifest, const struct rt_member *member);
void rt_manifest_free(struct rt_manifest *manifest);
