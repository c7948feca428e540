#include "core/job/job.h"

#include <errno.h>
#include <poll.h>

#include "io/base/cause.h"
#include "io/base/machine.h"

/* How soon a sleeping job notices a cancellation, which cannot signal its mailbox. */
#define WAKE_INTERVAL (20 * RT_MS)
/* Nor can a message from a peer. */
#define PEER_INTERVAL RT_MS
/* Left for the archive, spools, child processes and the C library. */
#define FDS_RESERVED 16

int rt_job_init(struct rt_job *job, struct rt_runtime *runtime, const struct rt_hooks *hooks)
{
    *job = (struct rt_job){.runtime = runtime};
    if (hooks)
        job->hooks = *hooks;
    int result = rt_cancel_init(&job->cancel);
    if (result < 0)
        return result;
    rt_mailbox_init(&job->mailbox);
    rt_files_init(&job->files);
    pthread_mutex_init(&job->hook_lock, NULL);
    unsigned available = rt_fds_available();
    const struct rt_engine_options *engine = rt_runtime_options(runtime);
    unsigned reserved = FDS_RESERVED;
    if (engine->kind == RT_ENGINE_URING)
        reserved += engine->threads * RT_FDS_PER_WORKER;
    unsigned least = available < RT_FDS_SCARCE ? 4 : 8;
    job->fd_budget = available > reserved + least ? available - reserved : least;
    return 0;
}

void rt_job_destroy(struct rt_job *job)
{
    pthread_mutex_destroy(&job->hook_lock);
    rt_files_destroy(&job->files);
    rt_mailbox_destroy(&job->mailbox);
    rt_cancel_destroy(&job->cancel);
}

void rt_job_cancel(struct rt_job *job)
{
    job->cancel_requested = true;
    rt_cancel_set(&job->cancel);
}

int rt_job_conclude(struct rt_job *job, int result)
{
    bool stopped = rt_job_stopped(job);
    job->reached_end = result >= 0 && !stopped;
    bool explained = job->cancel_requested || rt_job_has(job, RT_FATAL) ||
                     (!stopped && rt_job_has(job, RT_LOST));
    if (!job->reached_end && !explained)
        rt_report(job, RT_FATAL, NULL, result >= 0 || result == -ECANCELED ? 0 : result,
                  "Stopped before the work was complete");
    return rt_job_status(job);
}

int rt_job_status(const struct rt_job *job)
{
    if (!job->reached_end || rt_job_stopped(job) || rt_job_has(job, RT_LOST))
        return 2;
    return rt_job_has(job, RT_CHANGED) ? 1 : 0;
}

int rt_report_topic(struct rt_job *job, enum rt_severity severity, enum rt_topic topic,
                    const char *path, int error, const char *format, ...)
{
    if (error == -ECANCELED && rt_job_stopped(job))
        return error;
    if (job->losses_are_fatal && severity > RT_WARN)
        severity = RT_FATAL;
    struct rt_problem problem = {severity, topic, path, NULL, -rt_error_shown(error)};
    job->severities |= 1U << severity;
    if (rt_cause_text(error))
        job->gave_cause = true;
    job->losses += severity >= RT_LOST && topic != RT_TOPIC_RECALL;
    job->counters.problems[severity]++;
    if (job->hooks.problem || path) {
        struct rt_buf text = {0};
        va_list args;
        va_start(args, format);
        rt_buf_vprintf(&text, format, args);
        va_end(args);
        if (rt_error_is_own(error))
            rt_buf_add_cause(&text, error);
        rt_name_limits(&text, -problem.errnum);
        problem.text = text.failed ? "Out of memory" : rt_buf_str(&text);
        pthread_mutex_lock(&job->hook_lock);
        if (job->hooks.problem)
            job->hooks.problem(job->hooks.context, &problem);
        if (job->listener.problem && path)
            job->listener.problem(job->listener.context, &problem);
        pthread_mutex_unlock(&job->hook_lock);
        rt_buf_free(&text);
    }
    if (severity == RT_FATAL)
        rt_cancel_set(&job->cancel);
    return error;
}

int rt_report_temporary(struct rt_job *job, const char *path, int error, const char *what)
{
    struct rt_buf places = {0};
    rt_name_temporary_places(&places);
    rt_report(job, RT_FATAL, path, error, "%s in a temporary file (tried %s)", what,
              rt_buf_str(&places));
    rt_buf_free(&places);
    return error;
}

int rt_error_shown(int error)
{
    return rt_error_is_own(error) ? 0 : error;
}

int rt_report_why(struct rt_job *job, const char *path, const struct rt_buf *why, const char *what,
                  int error)
{
    int shown = why->len && !rt_cause_text(error)        ? rt_error_shown(error)
                : why->failed && error == -RT_EEXPLAINED ? -ENOMEM
                                                         : error;
    rt_report(job, RT_FATAL, path, shown, "%s", why->len ? why->data : what);
    return error;
}

int rt_check_why(struct rt_job *job, const char *path, struct rt_buf *why, const char *what,
                 int result)
{
    if (result < 0)
        rt_report_why(job, path, why, what, result);
    rt_buf_free(why);
    return result;
}

int rt_job_no_memory(struct rt_job *job)
{
    if (!rt_job_stopped(job))
        rt_report(job, RT_FATAL, NULL, -ENOMEM, "Cannot continue");
    return -ENOMEM;
}

void rt_job_listen(struct rt_job *job, void (*problem)(void *, const struct rt_problem *),
                   void *context)
{
    pthread_mutex_lock(&job->hook_lock);
    job->listener = (struct rt_hooks){.context = context, .problem = problem};
    pthread_mutex_unlock(&job->hook_lock);
}

void rt_job_checked(struct rt_job *job, const struct rt_checked *shard)
{
    job->counters.shards += job->counters.shards_total > 0;
    if (!job->hooks.checked)
        return;
    pthread_mutex_lock(&job->hook_lock);
    job->hooks.checked(job->hooks.context, shard);
    pthread_mutex_unlock(&job->hook_lock);
}

static void show(struct rt_job *job, const struct rt_listed *member)
{
    if (!job->hooks.member)
        return;
    pthread_mutex_lock(&job->hook_lock);
    job->hooks.member(job->hooks.context, member);
    pthread_mutex_unlock(&job->hook_lock);
}

void rt_job_member(struct rt_job *job, const struct rt_listed *member)
{
    job->counters.members++;
    job->counters.by_type[member->entry->type]++;
    job->counters.data_bytes += member->entry->stored_size;
    show(job, member);
}

void rt_job_remark(struct rt_job *job, enum rt_remark remark, const struct rt_entry *entry,
                   uint64_t offset)
{
    if (job->explains)
        show(job, &(struct rt_listed){entry, entry->name, entry->name, offset, .remark = remark});
}

void rt_job_entry(struct rt_job *job, const struct rt_entry *entry, uint64_t offset)
{
    rt_job_member(job, &(struct rt_listed){entry, entry->name, entry->name, .offset = offset});
}

void rt_job_advance(struct rt_job *job, uint64_t offset)
{
    atomic_store_explicit(&job->counters.stream_bytes, offset, memory_order_relaxed);
    if (!job->hooks.advance)
        return;
    pthread_mutex_lock(&job->hook_lock);
    job->hooks.advance(job->hooks.context, offset);
    pthread_mutex_unlock(&job->hook_lock);
}

void rt_job_advance_by(struct rt_job *job, uint64_t len)
{
    rt_job_advance(job, job->counters.stream_bytes + len);
}

void rt_job_doze(struct rt_job *job, enum rt_stage stage, int ms)
{
    uint64_t start = rt_now();
    poll(&(struct pollfd){job->cancel.fd, POLLIN, 0}, 1, ms);
    job->counters.waited_ns[stage] += rt_now() - start;
}

void rt_job_wait(struct rt_job *job, enum rt_stage stage)
{
    uint64_t start = rt_now();
    if (!rt_mailbox_wait(&job->mailbox, job->peers ? PEER_INTERVAL : WAKE_INTERVAL))
        rt_runtime_nudge(job->runtime);
    job->counters.waited_ns[stage] += rt_now() - start;
}
