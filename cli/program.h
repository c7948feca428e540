/* A whole run of the program, from its arguments to its exit status. */
#pragma once

#include "cli/settings.h"

enum { RT_STATUS_FAILURE = 2, RT_STATUS_SYNTAX = 64 };

/* Sees the checked settings before the job starts. It may replace their operation, or return the
 * result of rt_refuse. */
struct rt_adapter {
    int (*adapt)(struct rt_adapter *self, struct rt_settings *settings);
};

/* `adapter` may be NULL. Does not return if a signal ended the job. */
int rt_program_main(int argc, char **argv, struct rt_adapter *adapter);
