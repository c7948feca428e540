#include "core/pack/lanes.h"

#include <string.h>
#include <xxhash.h>

void rt_lanes_add(struct rt_lanes *lanes, struct rt_lane_task *task, const char *path)
{
    const char *slash = strrchr(path, '/');
    task->lane = (unsigned)(XXH3_64bits(path, slash ? (size_t)(slash - path) : 0) % RT_LANES);
    task->serial = lanes->added++;
    rt_task_push(&lanes->waiting[task->lane], &task->task);
}

static bool comes_before(const struct rt_lanes *lanes, const struct rt_lane_task *a,
                         const struct rt_lane_task *b)
{
    unsigned ahead_of_a = lanes->running[a->lane], ahead_of_b = lanes->running[b->lane];
    return ahead_of_a != ahead_of_b ? ahead_of_a < ahead_of_b : a->serial < b->serial;
}

struct rt_lane_task *rt_lanes_take(struct rt_lanes *lanes)
{
    struct rt_lane_task *best = NULL;
    for (size_t i = 0; i < RT_LANES && lanes->taken < lanes->added; i++) {
        struct rt_task *head = lanes->waiting[i].head;
        struct rt_lane_task *task = head ? RT_OWNER(head, struct rt_lane_task, task) : NULL;
        if (task && (!best || comes_before(lanes, task, best)))
            best = task;
    }
    if (best) {
        rt_task_pop(&lanes->waiting[best->lane]);
        lanes->running[best->lane]++;
        lanes->taken++;
    }
    return best;
}

void rt_lanes_done(struct rt_lanes *lanes, const struct rt_lane_task *task)
{
    lanes->running[task->lane]--;
}
