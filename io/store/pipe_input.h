/* Reading an archive from a pipe or a socket, whose end need not be the archive's.
 *
 * The sender may be unable to close it, and another program may read on from it. For the second,
 * bytes are copied out with tee(2), and taken from the pipe only once they are known to be the
 * archive's. What follows is handed out too, so that it can be searched for more members. */
#pragma once

#include "io/store/source.h"

/* Set `fd`, and zero the rest. */
struct rt_pipe_input {
    int fd;
    uint64_t position;
    struct rt_end_finder *finder; /* NULL unless it is being shared */
    size_t left;                  /* bytes that were handed out, and are still in the pipe */
    int copy[2], null;            /* open while it is being shared */
};

/* As a source's `read`, with no explanation. */
ssize_t rt_pipe_input_read(struct rt_pipe_input *self, const struct rt_source *source, char *data,
                           size_t cap);
/* Does nothing in a socket, or without the descriptors for it. */
void rt_pipe_input_share(struct rt_pipe_input *self, struct rt_end_finder *finder);
/* Stops sharing, and leaves the pipe as it is. */
void rt_pipe_input_end(struct rt_pipe_input *self);
