/* Changing an existing archive. */
#include "cli/groups/groups.h"

#define WHY "an existing archive cannot be changed"

static const struct rt_option options[] = {
    {'r', "append", NULL, WHY, RT_REFUSED},
    {'u', "update", NULL, WHY, RT_REFUSED},
    {'A', "catenate concatenate", NULL, WHY, RT_REFUSED},
    {0, "delete", NULL, WHY, RT_REFUSED},
};

const struct rt_group rt_update_group = {
    .title = "Changing an archive",
    .options = options,
    .count = RT_COUNT(options),
};
