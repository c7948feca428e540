#include "cli/monitor.h"

#include <unistd.h>

#include "cli/report/progress.h"
#include "io/base/thread.h"

#define TICK (200 * RT_MS)
/* A job that ends sooner shows no progress unless asked. */
#define PATIENCE RT_SECOND
#define LOG_INTERVAL (5 * RT_SECOND)
/* How long a cancelled job has to clean up. */
#define GRACE (2 * RT_SECOND)

static const int ending_signals[] = {SIGINT, SIGTERM, SIGHUP};

/* The monitor thread's own. */
struct watch {
    struct rt_monitor *monitor;
    bool on_terminal;
    uint64_t next_progress; /* when it is next shown unasked; UINT64_MAX: never */
    uint64_t deadline;      /* of a cancelled job */
    bool owes_progress, owes_totals;
};

void rt_die_by_signal(int number)
{
    sigset_t only;
    sigemptyset(&only);
    sigaddset(&only, number);
    signal(number, SIG_DFL);
    pthread_sigmask(SIG_UNBLOCK, &only, NULL);
    raise(number);
    _exit(128 + number); /* a container's first process is immune to default actions */
}

/* Returns false if the line has to wait. */
static bool show_line(struct rt_console *console, bool totals, bool passing)
{
    struct rt_buf line = {0};
    if (totals)
        rt_totals_line(console, &line, NULL, rt_totals_bytes(console));
    else
        rt_progress_line(console, &line);
    bool shown = !line.failed && rt_console_try_line(console, line.data, passing);
    rt_buf_free(&line);
    return shown;
}

static bool in_background(void)
{
    pid_t group = tcgetpgrp(STDERR_FILENO);
    return group > 0 && group != getpgrp();
}

static void show_what_is_due(struct watch *watch)
{
    struct rt_console *console = watch->monitor->console;
    rt_console_try_flush(console);
    if (rt_now() >= watch->next_progress) {
        if (!watch->on_terminal) {
            watch->owes_progress = true;
            watch->next_progress = rt_now() + LOG_INTERVAL;
        } else if (!in_background()) {
            show_line(console, false, true);
        }
    }
    watch->owes_totals = watch->owes_totals && !show_line(console, true, false);
    watch->owes_progress = watch->owes_progress && !show_line(console, false, false);
}

static void take_signal(struct watch *watch, int number)
{
    struct rt_monitor *monitor = watch->monitor;
    uint64_t wind_down = monitor->console->settings->wind_down_ns;
    if (sigismember(&monitor->console->settings->report.wait_signals, number)) {
        monitor->console->may_go_on = true;
    } else if (sigismember(&monitor->console->settings->report.totals_signals, number)) {
        watch->owes_totals = true;
    } else if (number == SIGUSR1) {
        watch->owes_progress = true;
    } else if (!monitor->ended_by) {
        monitor->ended_by = number;
        monitor->console->abandoned = true;
        watch->deadline = rt_now() + GRACE + wind_down;
        rt_job_cancel(monitor->console->job);
    } else if (wind_down) {
        rt_die_by_signal(number);
    }
}

static void *run(void *opaque)
{
    rt_thread_name("rt-monitor");
    struct rt_monitor *monitor = opaque;
    enum rt_progress progress = monitor->console->settings->report.progress;
    struct watch watch = {.monitor = monitor,
                          .on_terminal = isatty(STDERR_FILENO),
                          .next_progress = UINT64_MAX,
                          .deadline = UINT64_MAX};
    if (progress == RT_PROGRESS_ON || (progress == RT_PROGRESS_AUTO && watch.on_terminal))
        watch.next_progress = rt_now() + PATIENCE;
    for (;;) {
        int number = sigtimedwait(&monitor->signals, NULL, &(struct timespec){.tv_nsec = TICK});
        if (monitor->stopping && number == SIGUSR1)
            return NULL;
        if (number > 0)
            take_signal(&watch, number);
        if (rt_now() >= watch.deadline)
            rt_die_by_signal(monitor->ended_by);
        show_what_is_due(&watch);
    }
}

void rt_monitor_prepare(void)
{
    /* If this were left ignored, the exit status of a compressor would be lost. */
    signal(SIGCHLD, SIG_DFL);
    /* An early request for progress must wait, not kill. */
    sigset_t request;
    sigemptyset(&request);
    sigaddset(&request, SIGUSR1);
    pthread_sigmask(SIG_BLOCK, &request, NULL);
}

int rt_monitor_start(struct rt_monitor *monitor, struct rt_console *console)
{
    *monitor = (struct rt_monitor){.console = console,
                                   .signals = console->settings->report.totals_signals};
    sigorset(&monitor->signals, &monitor->signals, &console->settings->report.wait_signals);
    sigaddset(&monitor->signals, SIGUSR1);
    for (size_t i = 0; i < RT_COUNT(ending_signals); i++) {
        /* nohup and a shell's background jobs ignore some on purpose. */
        struct sigaction before;
        if (sigaction(ending_signals[i], NULL, &before) == 0 && before.sa_handler != SIG_IGN)
            sigaddset(&monitor->signals, ending_signals[i]);
    }
    /* Blocked, these two become errors of the write that raised them. */
    sigset_t blocked = monitor->signals;
    sigaddset(&blocked, SIGPIPE);
    sigaddset(&blocked, SIGXFSZ);
    pthread_sigmask(SIG_BLOCK, &blocked, NULL);
    return rt_thread_start(&monitor->thread, run, monitor);
}

void rt_monitor_stop(struct rt_monitor *monitor)
{
    monitor->stopping = true;
    pthread_kill(monitor->thread, SIGUSR1);
    pthread_join(monitor->thread, NULL);
    /* What is left to do may block, and has nothing to clean up. */
    sigset_t ending;
    sigemptyset(&ending);
    for (size_t i = 0; i < RT_COUNT(ending_signals); i++)
        sigaddset(&ending, ending_signals[i]);
    pthread_sigmask(SIG_UNBLOCK, &ending, NULL);
}
