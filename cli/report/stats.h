/* --stats. docs/reference/options.md lists the fields. */
#pragma once

#include "cli/report/console.h"

#define RT_STATS_VERSION 1

/* Opens the file before the job, so that a bad name costs no work. Returns its descriptor, or a
 * negative number if none was asked for or the failure has been reported. */
int rt_stats_open(struct rt_console *console);
/* Describes the finished job and closes `fd`. Reports a failure to the job. */
void rt_stats_write(const struct rt_console *console, int fd);
