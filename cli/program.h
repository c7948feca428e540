/* A whole run of the program, from its arguments to its exit status. */
#pragma once

#include "cli/settings.h"

/* `adapt`, unless NULL, sees the checked settings before the job starts. It may replace their
 * operation, or return the result of rt_refuse. Does not return if a signal ended the job. */
int rt_program_main(int argc, char **argv, int (*adapt)(struct rt_settings *settings));
