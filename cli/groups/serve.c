/* The HTTP server. */
#include "cli/groups/groups.h"

static const struct rt_option options[] = {
    {0, "serve", "DIR", "this build has no server", RT_REFUSED, .own = true},
};

const struct rt_group rt_serve_group = {
    .title = "Server",
    .options = options,
    .count = RT_COUNT(options),
};
