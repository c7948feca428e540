/* Keeps what the program says out of the files that the job works on. */
#pragma once

#include "cli/settings.h"

/* What the regular file at `path` is to the job, such as "archive"; or NULL. */
const char *rt_use_of_path(const struct rt_settings *settings, const char *path);
/* The same for an open file, such as the one that the shell has sent stdout to. */
const char *rt_use_of_fd(const struct rt_settings *settings, int fd);
