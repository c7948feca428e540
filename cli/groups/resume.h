/* What --resume and ringtar-mpi have in common. */
#pragma once

#include "cli/settings.h"

/* -c, as a job that is planned whole. */
extern const struct rt_operation rt_operation_create_planned;

/* Refuses, in the name of `who`, an archive that cannot be written by ranges. */
int rt_check_ranged(struct rt_settings *settings, const char *who);
