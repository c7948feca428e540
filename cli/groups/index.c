/* Proving an archive intact. */
#include "cli/groups/groups.h"

static const struct rt_option options[] = {
    {'W', "verify", NULL, "compare the archive with -d afterwards", RT_REFUSED},
    {0, "remove-files", NULL, "packed files are never removed", RT_REFUSED},
};

const struct rt_group rt_index_group = {
    .title = "Index and checks",
    .options = options,
    .count = RT_COUNT(options),
};
