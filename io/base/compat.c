#include "io/base/compat.h"

#include <errno.h>

#include "io/base/util.h"

/* Of stx_dio_mem_align and stx_dio_offset_align, which are padding in older headers. */
#define DIRECT_ALIGNMENTS_OFFSET 0x98

int rt_statx(int dir, const char *path, int flags, unsigned needed, struct statx *info)
{
    if (statx(dir, path, flags, needed, info) < 0)
        return -errno;
    return (info->stx_mask & needed) == needed ? 0 : -ENODATA;
}

uint32_t rt_statx_direct_alignment(const struct statx *info)
{
    struct {
        uint32_t memory, offset;
    } alignment;
    memcpy(&alignment, (const char *)info + DIRECT_ALIGNMENTS_OFFSET, sizeof alignment);
    return alignment.offset ? (uint32_t)rt_max(alignment.offset, alignment.memory) : 0;
}
