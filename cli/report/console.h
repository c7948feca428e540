/* The listing and the messages of a job, kept in order on their way out. */
#pragma once

#include "cli/report/member_line.h"
#include "cli/report/report_file.h"

struct rt_console {
    const struct rt_settings *settings;
    struct rt_job *job;
    uint64_t started;      /* rt_now */
    atomic_bool abandoned; /* a signal has ended the job: wait for the listing's reader no more */
    atomic_bool may_go_on; /* the signal for a `wait` action has come */
    bool stdout_taken;     /* by one of the job's files or by -O, so the listing goes to stderr */
    bool muted;            /* stderr is one of the job's files, and has to stay open for it */
    struct rt_report_file list_file, stats_file;

    /* Guards all below. Taken after the job's hook_lock, and held while writing. */
    pthread_mutex_t lock;
    struct rt_charset charset;
    struct rt_member_line_style listing;
    int list_fd;
    bool may_stall;        /* it has a reader, who may stop reading */
    bool eager;            /* each line goes out at once */
    struct rt_buf pending; /* listing that has not been written */
    int list_error;        /* the first failure to write it, a negative errno */
    size_t drawn;          /* columns of a progress line that stands on the terminal */
    bool pipe_closed;      /* the reader of the listing or of -O has gone away */
};

/* `job` is not used until it reports something. */
void rt_console_init(struct rt_console *console, const struct rt_settings *settings,
                     struct rt_job *job);
void rt_console_destroy(struct rt_console *console);
/* Enters the command line's files in the job's register, keeps the output away from them, and
 * sends the listing to --index-file if there is one. Reports a failure to the job. */
void rt_console_open(struct rt_console *console);
/* Writes the rest of the listing, and reports to the job if any of it was lost. */
void rt_console_close(struct rt_console *console);
/* The same after a signal: it waits for no reader, and reports nothing. */
void rt_console_abandon(struct rt_console *console);

/* Any thread may call these. They block while the output does. */
void rt_console_member(struct rt_console *console, const struct rt_listed *member);
void rt_console_problem(struct rt_console *console, const struct rt_problem *problem);
/* A message that is no problem of the job's: "ringtar: TEXT". */
void rt_console_say(struct rt_console *console, const char *text);
/* Writes the listing so far, and then `text` as it is: to `fd`, or to the listing if that is -1. */
void rt_console_write(struct rt_console *console, int fd, const char *text);

/* These two are for the thread that takes signals. They do nothing if they would have to wait. */
void rt_console_try_flush(struct rt_console *console);
/* Writes a line to stderr; a `passing` one stays only until the next output. */
bool rt_console_try_line(struct rt_console *console, const char *text, bool passing);
