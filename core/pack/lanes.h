/* Decides which waiting task goes to the pool next, so that those in flight are spread over
 * directories. Some filesystems, FUSE among them, look up one name at a time in each directory;
 * taken in order, the tasks would all queue on a few. Zero-initialize it. */
#pragma once

#include "io/task.h"

#define RT_LANES 256

struct rt_lane_task {
    struct rt_task task;
    unsigned lane;
    uint64_t serial;
};

struct rt_lanes {
    struct rt_task_queue waiting[RT_LANES];
    unsigned running[RT_LANES];
    uint64_t added, taken;
};

/* `path` is that of an entry that the task will look up. */
void rt_lanes_add(struct rt_lanes *lanes, struct rt_lane_task *task, const char *path);
/* The oldest task of the least busy directories, or NULL. */
struct rt_lane_task *rt_lanes_take(struct rt_lanes *lanes);
void rt_lanes_done(struct rt_lanes *lanes, const struct rt_lane_task *task);
