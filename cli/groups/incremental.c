/* Packing only what has changed. */
#include "cli/groups/groups.h"

#define WHY "there are no incremental backups"

static const struct rt_option options[] = {
    {'g', "listed-incremental", "FILE", WHY, RT_REFUSED},
    {'G', "incremental", NULL, WHY, RT_REFUSED},
    {0, "level", "N", WHY, RT_REFUSED},
    {0, "check-device", NULL, WHY, RT_REFUSED},
    {0, "no-check-device", NULL, WHY, RT_REFUSED},
    {'N', "newer after-date", "DATE-OR-FILE", WHY, RT_REFUSED},
    {0, "newer-mtime", "DATE", WHY, RT_REFUSED},
    {0, "show-snapshot-field-ranges", NULL, WHY, RT_REFUSED},
};

const struct rt_group rt_incremental_group = {
    .title = "Incremental backups",
    .options = options,
    .count = RT_COUNT(options),
};
