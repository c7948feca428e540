/* Jobs too large for one archive or one run. */
#include "cli/groups/groups.h"

static const struct rt_option options[] = {
    {0, "shard-size", "SIZE", "a job writes one archive", RT_REFUSED, .own = true},
};

const struct rt_group rt_shard_group = {
    .title = "Large jobs",
    .options = options,
    .count = RT_COUNT(options),
};
