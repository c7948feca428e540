/* Finds where a plain archive ends, on the thread that reads it and ahead of the decoder. It goes
 * by the sizes in the headers alone. A wrong answer only leaves a shared pipe at another place. */
#pragma once

#include "core/format/block.h"
#include "io/store/source.h"

struct rt_tar_end_finder {
    struct rt_end_finder finder;
    uint64_t record_size;
    uint64_t seen, header; /* offsets: of the next byte, and of the next header */
    struct rt_block block; /* what has come of that header */
};

void rt_tar_end_finder_init(struct rt_tar_end_finder *self, uint64_t record_size);
