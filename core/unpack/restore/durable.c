#include "core/unpack/restore/durable.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "core/unpack/restore/beneath.h"
#include "core/unpack/restore/queue.h"
#include "io/base/fd.h"

void rt_durable_watch(struct rt_restorer *restorer, const struct rt_dir *dir)
{
    if (!restorer->sync)
        return;
    for (unsigned i = 0; i < restorer->filesystem_count; i++)
        if (restorer->filesystems[i].dev == dir->dev)
            return;
    if (restorer->filesystem_count == RT_FILESYSTEMS_MAX) {
        rt_queue_drain(restorer);
        rt_durable_sync(restorer);
    }
    int place = rt_queue_open_dir(restorer, dir);
    int fd = place < 0 ? place : rt_open_at(place, ".", O_RDONLY | O_DIRECTORY, 0);
    rt_dir_close(dir, place);
    restorer->filesystems[restorer->filesystem_count].dev = dir->dev;
    restorer->filesystems[restorer->filesystem_count++].fd = fd;
}

void rt_durable_sync(struct rt_restorer *restorer)
{
    struct rt_job *job = restorer->job;
    uint64_t start = rt_now();
    for (unsigned i = 0; i < restorer->filesystem_count; i++) {
        int fd = restorer->filesystems[i].fd;
        /* A drop box cannot be opened, which leaves only the sync of everything. */
        if (!rt_job_stopped(job) && fd < 0)
            sync();
        else if (!rt_job_stopped(job) && syncfs(fd) < 0)
            rt_report(job, RT_LOST, restorer->destination.path, -errno, "Cannot sync");
        rt_close(&fd);
    }
    restorer->filesystem_count = 0;
    job->counters.waited_ns[RT_STAGE_SYNC] += rt_now() - start;
}
