#include "cli/run.h"

#include <errno.h>
#include <unistd.h>

#include "cli/monitor.h"
#include "cli/report/checkpoint.h"
#include "cli/report/member_json.h"
#include "cli/report/progress.h"
#include "cli/report/stats.h"
#include "cli/report/summary.h"
#include "cli/serve/serve.h"
#include "io/base/machine.h"

struct run {
    struct rt_settings *settings;
    struct rt_adapter *adapter;
    struct rt_job job;
    struct rt_console console;
    struct rt_checkpoints checkpoints;
    struct rt_monitor monitor;
    struct rt_summary summary;
    bool out_of_memory; /* in a hook, which cannot report */
};

static void on_problem(void *context, const struct rt_problem *problem)
{
    struct run *run = context;
    rt_console_problem(&run->console, problem);
}

static void on_member(void *context, const struct rt_listed *member)
{
    struct run *run = context;
    if (run->settings->request.summary)
        rt_summary_add(&run->summary, member);
    else
        rt_console_member(&run->console, member);
}

static void on_checked(void *context, const struct rt_checked *shard)
{
    struct run *run = context;
    struct rt_buf line = {0};
    rt_checked_json(&line, shard);
    if (line.failed)
        run->out_of_memory = true;
    else
        rt_console_write(&run->console, -1, line.data);
    rt_buf_free(&line);
}

static void on_advance(void *context, uint64_t offset)
{
    struct run *run = context;
    rt_checkpoints_advance(&run->checkpoints, offset);
}

static int fail_to_start(struct run *run, const char *text, int error)
{
    struct rt_buf line = {0};
    rt_buf_add_str(&line, text);
    rt_name_limits(&line, error);
    rt_console_problem(&run->console, &(struct rt_problem){.text = line.failed ? text : line.data,
                                                           .errnum = -error});
    rt_buf_free(&line);
    return 2;
}

/* What --summary or a dry run has found. */
static void show_result(struct run *run)
{
    const struct rt_job_request *request = &run->settings->request;
    bool forecast = request->dry_run && request->operation->packs;
    if (!(forecast || request->summary) || !run->job.reached_end)
        return;
    struct rt_buf text = {0};
    uint64_t shards = request->is_set ? run->job.counters.shards : 1;
    if (forecast)
        rt_forecast_lines(&run->console, &text);
    else if (run->settings->report.json)
        rt_summary_json(&run->summary, shards, &text);
    else
        rt_summary_text(&run->summary, shards, &text);
    if (text.failed)
        rt_job_no_memory(&run->job);
    else
        rt_console_write(&run->console, -1, text.data);
    rt_buf_free(&text);
}

static void show_totals(struct run *run)
{
    const struct rt_report_options *report = &run->settings->report;
    struct rt_buf text = {0};
    if (report->progress == RT_PROGRESS_ON) {
        rt_progress_line(&run->console, &text);
        rt_buf_add_char(&text, '\n');
    }
    if (report->totals && !rt_job_stopped(&run->job)) {
        rt_totals_line(&run->console, &text, NULL, rt_totals_bytes(&run->console));
        rt_buf_add_char(&text, '\n');
    }
    if (text.failed || run->checkpoints.failed || run->out_of_memory)
        rt_job_no_memory(&run->job);
    else if (text.len)
        rt_console_write(&run->console, STDERR_FILENO, text.data);
    rt_buf_free(&text);
}

static int exit_status(struct run *run)
{
    if (run->monitor.ended_by && run->settings->wind_down_ns)
        return rt_job_has(&run->job, RT_FATAL) ? 2 : 0;
    if (run->monitor.ended_by)
        return -run->monitor.ended_by;
    /* As in `tar -t | head`, where the reader has all that it wants. */
    if (run->console.pipe_closed)
        return -SIGPIPE;
    if (rt_job_has(&run->job, RT_FATAL))
        rt_console_say(&run->console, "Error is not recoverable: exiting now");
    else if (rt_job_has(&run->job, RT_LOST))
        rt_console_say(&run->console, "Exiting with failure status due to previous errors");
    return rt_job_status(&run->job);
}

static int run_request(struct run *run)
{
    const struct rt_settings *settings = run->settings;
    struct rt_job *job = &run->job;
    struct rt_operands *operands =
        rt_names_start(settings->names, job, settings->request.operation->packs);
#ifdef RINGTAR_HAS_SERVER
    if (settings->server)
        return rt_serve(job, settings, operands);
#endif
    return run->adapter ? run->adapter->run(run->adapter, job, settings, operands)
                        : rt_job_request_run(job, &settings->request, operands);
}

static int run_job(struct run *run)
{
    struct rt_settings *settings = run->settings;
    struct rt_job *job = &run->job;
    /* A FIFO may make these wait, so signals still have their default action. */
    rt_console_open(&run->console);
    settings->request.archive.volumes.stdout_taken = run->console.stdout_taken;
    int stats_fd = rt_stats_open(&run->console);

    if (settings->warning)
        rt_report(job, RT_WARN, NULL, 0, "%s", settings->warning);
    int result = rt_monitor_start(&run->monitor, &run->console);
    if (result < 0)
        rt_report(job, RT_FATAL, NULL, result, "Cannot start a thread");
    rt_job_conclude(job, rt_job_stopped(job) ? -ECANCELED : run_request(run));
    show_result(run);
    if (result == 0)
        rt_monitor_stop(&run->monitor);
    /* The listing's reader may be what held the job up. */
    if (run->monitor.ended_by)
        rt_console_abandon(&run->console);
    else
        rt_console_close(&run->console);
    if (!run->monitor.ended_by)
        show_totals(run);
    if (stats_fd >= 0)
        rt_stats_write(&run->console, stats_fd);
    return exit_status(run);
}

static int run_on_runtime(struct run *run, struct rt_runtime *runtime)
{
    const struct rt_report_options *report = &run->settings->report;
    struct rt_hooks hooks = {
        .context = run,
        .problem = on_problem,
        .member = report->verbosity || run->settings->request.summary ? on_member : NULL,
        .advance = report->checkpoint ? on_advance : NULL,
        .checked = report->json ? on_checked : NULL};
    int result = rt_job_init(&run->job, runtime, &hooks);
    if (result < 0)
        return fail_to_start(run, "Cannot start", result);
    int status = run_job(run);
    rt_job_destroy(&run->job);
    return status;
}

int rt_run(struct rt_settings *settings, struct rt_adapter *adapter)
{
    struct run run = {
        .settings = settings, .adapter = adapter, .checkpoints.console = &run.console};
    rt_console_init(&run.console, settings, &run.job);
    struct rt_runtime *runtime = NULL;
    int status = rt_runtime_start(&runtime, &settings->engine);
    if (status == 0)
        status = run_on_runtime(&run, runtime);
    else if (status == -EAGAIN)
        status = fail_to_start(&run, "Cannot start a thread", status);
    else if (settings->engine.kind == RT_ENGINE_URING)
        status =
            fail_to_start(&run,
                          rt_uring_is_built() ? "Cannot use io_uring"
                                              : "Cannot use io_uring in a build without liburing",
                          status);
    else
        status = fail_to_start(&run, "Cannot start", status);
    rt_runtime_stop(runtime);
    rt_summary_free(&run.summary);
    rt_console_destroy(&run.console);
    return status;
}
