/* An archive that is changed where it lies, which only a local regular file allows. */
#pragma once

#include "io/store/sink.h"

/* Zero-initialize it. */
struct rt_local_file {
    struct rt_object object;
    struct stat st; /* when it was opened, for the register of a job's files */
    int lock_fd;    /* if positive, as rt_lock_archive's `extra` */
};

/* One that is opened `to_change` is locked against other jobs. With -RT_EEXPLAINED, `why` has the
 * story. */
int rt_local_file_open(struct rt_local_file *file, const char *path, bool to_change,
                       struct rt_buf *why);
/* Takes over `fd`, which may be a negative errno. -ESPIPE: it is not a regular file that stands at
 * its start. */
int rt_local_file_adopt(struct rt_local_file *file, int fd);
void rt_local_file_close(struct rt_local_file *file);

#define RT_FENCE_LEN (3 * RT_HEAD_LEN)

/* A sink that replaces all of a file from `end` on. `fence` takes the place of its first bytes
 * until the rest is durable, so a reader that stops at the fence finds the file as it was after any
 * interruption. A stream that starts with the fence's first block changes nothing. The file
 * is borrowed. NULL: out of memory. */
struct rt_sink *rt_append_sink_new(const struct rt_local_file *file, uint64_t end,
                                   const char fence[RT_FENCE_LEN], bool sync,
                                   const struct rt_cancel *cancel);
/* Whether a commit has added anything. */
bool rt_append_sink_changed(const struct rt_sink *sink);
/* Takes back what was written without a commit, as freeing it does. Returns whether the file has
 * only what it had before. */
bool rt_append_sink_undo(struct rt_sink *sink);
