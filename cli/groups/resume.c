/* Carrying on after an interruption. */
#include "cli/groups/groups.h"

static const struct rt_option options[] = {
    {0, "resume", NULL, "a job starts from the beginning", RT_REFUSED, .own = true},
};

const struct rt_group rt_resume_group = {
    .title = "Interrupted jobs",
    .options = options,
    .count = RT_COUNT(options),
};
