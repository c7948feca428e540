#include "core/shard/courier.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>

#include "io/base/fd.h"

bool rt_courier_admits(const struct rt_courier *self, uint64_t number)
{
    uint64_t ahead = self->options->ahead ? self->options->ahead : RT_SHARDS_AHEAD_DEFAULT;
    return !self->options->command || number < self->done + ahead;
}

static const struct rt_part *next_part(const struct rt_courier *self)
{
    return rt_parts_get(self->parts, self->done);
}

static void fail(struct rt_courier *self, int error, struct rt_buf *why)
{
    if (!rt_job_stopped(self->job))
        rt_report(self->job, RT_FATAL, next_part(self)->path, error == -ECHILD ? 0 : error, "%s",
                  why->len ? why->data : "Cannot run --shard-command");
}

static void start(struct rt_courier *self)
{
    struct rt_buf shard = {0}, index = {0}, why = {0};
    bool indexed = self->options->dali_index;
    char *index_path = indexed ? rt_shard_dali_path(self->pattern, self->done) : NULL;
    rt_buf_printf(&shard, "RINGTAR_SHARD=%s", next_part(self)->path);
    rt_buf_printf(&index, "RINGTAR_DALI_INDEX=%s", index_path ? index_path : "");
    const char *env[] = {shard.data, index.data, NULL};
    struct rt_child_options options = {.command = self->options->command,
                                       .in = rt_open_at(AT_FDCWD, "/dev/null", O_RDONLY, 0),
                                       .out = -1,
                                       .env = env};
    int result = shard.failed || index.failed || (indexed && !index_path) ? -ENOMEM : options.in;
    if (result >= 0)
        result = rt_child_start(&self->child, &options, &why);
    if (result < 0)
        fail(self, result, &why);
    /* The command line may hold credentials, so messages name the option instead. */
    strcpy(self->child.name, "--shard-command");
    rt_close(&options.in);
    free(index_path);
    rt_buf_free(&shard);
    rt_buf_free(&index);
    rt_buf_free(&why);
}

static bool has_ended(const struct rt_child *child)
{
    siginfo_t info = {0};
    return waitid(P_PID, (id_t)child->pid, &info, WEXITED | WNOHANG | WNOWAIT) < 0 || info.si_pid;
}

static void await(struct rt_courier *self, const struct rt_cancel *cancel)
{
    struct rt_buf why = {0};
    int result = rt_child_wait(&self->child, cancel, &why);
    if (result < 0)
        fail(self, result, &why);
    else if (rt_parts_hand_over(self->parts, self->done) == 0)
        self->done++;
    rt_buf_free(&why);
}

void rt_courier_step(struct rt_courier *self)
{
    if (self->child.pid && has_ended(&self->child))
        await(self, NULL);
    while (self->options->command && !self->child.pid && self->done < self->durable &&
           !rt_job_stopped(self->job)) {
        if (next_part(self)->handed_over)
            self->done++;
        else
            start(self);
    }
}

void rt_courier_finish(struct rt_courier *self)
{
    for (rt_courier_step(self); self->child.pid; rt_courier_step(self))
        await(self, self->job->counters.problems[RT_FATAL] ? NULL : &self->job->cancel);
}
