#include "core/archive/end_finder.h"

#include <string.h>

#include "core/format/scan_header.h"
#include "core/format/scan_number.h"

#define NO_HEADER UINT64_MAX

static void pass_header(struct rt_tar_end_finder *self)
{
    const struct rt_block *block = &self->block;
    uint64_t size;
    if (rt_all_zero((const char *)block, RT_BLOCK)) {
        self->finder.end = rt_round_up(self->header + 2 * RT_BLOCK, self->record_size);
        self->header = NO_HEADER;
    } else if (rt_scan_size_field(block->size, sizeof block->size, &size) &&
               size < INT64_MAX - self->header - RT_MIB) {
        self->header += RT_BLOCK + rt_round_up(size, RT_BLOCK);
    } else {
        self->header = NO_HEADER;
    }
}

static void see(struct rt_end_finder *finder, const char *data, size_t len)
{
    struct rt_tar_end_finder *self = RT_OWNER(finder, struct rt_tar_end_finder, finder);
    uint64_t start = self->seen;
    self->seen += len;
    while (self->header < self->seen) {
        uint64_t from = rt_max(self->header, start);
        uint64_t to = rt_min(self->header + RT_BLOCK, self->seen);
        memcpy((char *)&self->block + (from - self->header), data + (from - start), to - from);
        if (to < self->header + RT_BLOCK)
            return;
        pass_header(self);
    }
}

void rt_tar_end_finder_init(struct rt_tar_end_finder *self, uint64_t record_size)
{
    *self = (struct rt_tar_end_finder){.finder = {see, UINT64_MAX}, .record_size = record_size};
}
