/* --checkpoint and --checkpoint-action. */
#pragma once

#include "cli/report/console.h"

/* Set `console`, and zero the rest. */
struct rt_checkpoints {
    struct rt_console *console;
    uint64_t passed; /* the number of the last one */
    bool failed;     /* for lack of memory */
};

bool rt_checkpoint_action_valid(const char *action);
/* Acts for each checkpoint up to this offset in the plain stream. Calls must not overlap. */
void rt_checkpoints_advance(struct rt_checkpoints *checkpoints, uint64_t offset);
