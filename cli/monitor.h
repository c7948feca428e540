/* The one thread that takes signals and shows progress. Every other thread blocks those signals, so
 * they are seen even while the job is stuck in a filesystem, and no system call is interrupted. */
#pragma once

#include "cli/report/console.h"

struct rt_monitor {
    struct rt_console *console;
    sigset_t signals;
    pthread_t thread;
    atomic_bool stopping;
    atomic_int ended_by; /* the signal that cancelled the job, or 0 */
};

/* The first thing that a program does. */
void rt_monitor_prepare(void);
/* Call it on the main thread. Returns 0 or a negative errno. */
int rt_monitor_start(struct rt_monitor *monitor, struct rt_console *console);
void rt_monitor_stop(struct rt_monitor *monitor);

/* Ends the process by the default action of `number`, so that the caller's shell sees why. */
_Noreturn void rt_die_by_signal(int number);
