/* What other parts of the program may know of the shard options. */
#pragma once

#include "cli/settings.h"
#include "core/shard/pattern.h"

/* NULL unless the job writes or reads a set of shards. */
const struct rt_shard_pattern *rt_set_pattern(const struct rt_settings *settings);
