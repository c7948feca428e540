/* The lock that keeps two jobs from writing one archive.
 *
 * It is no flock, since scripts run `flock a.tar tar -rf a.tar`. It is a record lock on one byte
 * that no archive reaches, and ends when the file's last descriptor is closed. */
#pragma once

#include <stdbool.h>

/* For a descriptor that is open for writing. Returns false if another job has the file. A further
 * descriptor may be needed to hold the lock: *extra gets that, or -1, and the caller closes it. */
bool rt_lock_archive(int fd, const char *path, int *extra);
/* For a part file that is locked already, so that the lock still counts under its final name. */
void rt_lock_successor(int fd);
/* For an archive that a part file is going to replace. Returns false if another job is changing it.
 * *fd gets the descriptor that keeps such jobs out, or a negative number; the caller closes it. */
bool rt_lock_predecessor(const char *path, int *fd);
