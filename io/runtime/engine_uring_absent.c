/* Takes the place of the io_uring engine in a build without liburing. */
#include <errno.h>

#include "io/runtime/engine.h"

bool rt_uring_is_built(void)
{
    return false;
}

int rt_uring_probe(bool quiet)
{
    (void)quiet;
    return -ENOSYS;
}

struct rt_engine *rt_uring_start(unsigned depth)
{
    (void)depth;
    return NULL;
}
