#include "cli/report/console.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/settings/named_files.h"
#include "cli/text/units.h"
#include "core/job/claim.h"
#include "io/base/fd.h"

#define PENDING_MAX (64 * RT_KIB)
#define STALL_CHECK_MS 50
#define LINE_MAX_LEN 256

void rt_console_init(struct rt_console *console, const struct rt_settings *settings,
                     struct rt_job *job)
{
    *console = (struct rt_console){
        .settings = settings,
        .job = job,
        .started = rt_now(),
        .listing = {.settings = settings, .charset = &console->charset},
        .list_fd = STDOUT_FILENO,
        .list_file.fd = -1,
        .stats_file.fd = -1,
    };
    pthread_mutex_init(&console->lock, NULL);
}

void rt_console_destroy(struct rt_console *console)
{
    rt_close(&console->list_file.fd);
    rt_buf_free(&console->pending);
    rt_charset_free(&console->charset);
    pthread_mutex_destroy(&console->lock);
}

/* How many of the job's outputs have a name that leads to `file`. */
static size_t count_names(const struct rt_settings *settings, const struct stat *file)
{
    size_t count = rt_is_file_at(file, settings->request.archive.index_path);
    for (size_t i = 0; i < settings->request.archive.volumes.name_count; i++)
        count += rt_is_file_at(file, settings->request.archive.volumes.names[i]);
    return count;
}

/* After `&>a.tar` or `2>&1 |`, one warning would break the archive, even after --remove-files has
 * run. A refusal would also stop the jobs that say nothing. This way covers child processes too. */
static int discard_stderr(struct rt_console *console)
{
    struct stat file;
    if (fstat(STDERR_FILENO, &file) < 0)
        return -errno;
    size_t names = count_names(console->settings, &file);
    int saved = rt_dup(STDERR_FILENO);
    int null = saved < 0 ? saved : rt_open_at(AT_FDCWD, "/dev/null", O_WRONLY, 0);
    int result = null < 0 ? null : dup2(null, STDERR_FILENO) < 0 ? -errno : 0;
    /* With `-f /dev/stderr`, the archive would be discarded as well. */
    console->muted = result == 0 && count_names(console->settings, &file) != names;
    if (console->muted && dup2(saved, STDERR_FILENO) < 0)
        result = -errno;
    rt_close(&null);
    rt_close(&saved);
    return result;
}

static int claim_stderr(struct rt_console *console)
{
    struct rt_job *job = console->job;
    int role = rt_files_find_fd(&job->files, STDERR_FILENO);
    /* As in `--manifest=/dev/stdout >log 2>&1`, somebody means to read the messages. */
    if (role == RT_ROLE_NONE || role == RT_ROLE_MANIFEST || role == RT_ROLE_LIST)
        return rt_claim_fd(job, RT_ROLE_STDERR, RT_USE_WRITE, STDERR_FILENO, "stderr");
    int result = role < 0 ? role : discard_stderr(console);
    return result < 0 ? rt_report(job, RT_FATAL, "stderr", result, "Cannot keep it out of the %s",
                                  rt_role_name(role < 0 ? RT_ROLE_ARCHIVE : role))
                      : 0;
}

static int claim_stdout(struct rt_console *console)
{
    const struct rt_settings *settings = console->settings;
    struct rt_job *job = console->job;
    int role = rt_files_find_fd(&job->files, STDOUT_FILENO);
    if (role < 0)
        return rt_report(job, RT_FATAL, "stdout", role, "Cannot stat");
    /* The register does not hold a tape or a terminal. */
    console->stdout_taken =
        role || settings->request.unpack.to_stdout ||
        (settings->request.operation->access == RT_ACCESS_WRITE && !settings->request.archive.path);
    if (console->stdout_taken)
        console->list_fd = STDERR_FILENO;
    return role && role != RT_ROLE_LIST && !settings->request.unpack.to_stdout
               ? 0
               : rt_claim_fd(job, RT_ROLE_STDOUT, RT_USE_WRITE, STDOUT_FILENO, "stdout");
}

/* An earlier listing stays in its file meanwhile, and the new one waits in a temporary file. */
static int open_listing(struct rt_console *console, const char *path)
{
    struct rt_report_file *file = &console->list_file;
    int result = rt_report_file_open(file, console->job, RT_ROLE_LISTING, path, NULL,
                                     console->settings->request.archive.path);
    if (result < 0)
        return result;
    int fd = file->is_old ? rt_open_temporary(path) : rt_dup(file->fd);
    if (fd < 0)
        return rt_report(console->job, RT_FATAL, path, fd, "Cannot open");
    console->list_fd = fd;
    return 0;
}

static void explain_date(struct rt_console *console, const struct rt_given_date *date)
{
    const struct rt_report_options *report = &console->settings->report;
    if (!date->text || strspn(date->text, "./"))
        return;
    struct rt_buf time = {0};
    rt_add_time(&time, date->time, report->utc, true);
    if (!time.failed && strcmp(time.data, date->text) != 0)
        rt_report(console->job, RT_WARN, NULL, 0, "Option %s: Treating date '%s' as %s",
                  date->option, date->text, time.data);
    rt_buf_free(&time);
}

void rt_console_open(struct rt_console *console)
{
    const struct rt_settings *settings = console->settings;
    const char *path = settings->report.index_file;
    if (rt_claim_named_files(console->job, settings) < 0 || claim_stderr(console) < 0 ||
        claim_stdout(console) < 0 || (path && open_listing(console, path) < 0))
        return;
    int fd = console->list_fd;
    /* A name has to come before what -O or a command makes of its member. */
    console->eager =
        settings->request.unpack.to_stdout || settings->request.unpack.to_command || isatty(fd);
    console->may_stall = lseek(fd, 0, SEEK_CUR) < 0;
    for (size_t i = 0; settings->request.pack.explain && i < RT_COUNT(settings->report.dates); i++)
        explain_date(console, &settings->report.dates[i]);
}

/* Here and below, a failure to write to stderr has nowhere to be reported. */
static void erase_progress(struct rt_console *console)
{
    if (!console->drawn)
        return;
    char blank[LINE_MAX_LEN + 3];
    int len = snprintf(blank, sizeof(blank), "\r%*s\r", (int)console->drawn, "");
    rt_write_all(STDERR_FILENO, blank, (size_t)len);
    console->drawn = 0;
}

/* A listing that cannot be written ends a job whose only purpose it is, or whose reader has gone.
 * Other jobs go on, and fail at their end. */
static void lose_listing(struct rt_console *console, int error)
{
    console->list_error = error;
    console->pipe_closed |= error == -EPIPE;
    if (error == -EPIPE || rt_settings_only_list(console->settings))
        rt_job_cancel(console->job);
}

/* Whether a write of up to PIPE_BUF bytes would return at once. */
static bool has_room(int fd, int wait_ms)
{
    return poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, wait_ms) > 0;
}

/* A pager that waits for its user must not keep an interrupted job from cleaning up. */
static int write_listing(const struct rt_console *console, const char *data, size_t len)
{
    if (console->muted && console->list_fd == STDERR_FILENO)
        return 0;
    if (!console->may_stall)
        return rt_write_all(console->list_fd, data, len);
    int result = 0;
    for (size_t at = 0; at < len && result == 0; at += PIPE_BUF) {
        while (!has_room(console->list_fd, STALL_CHECK_MS)) {
            if (console->abandoned)
                return -ECANCELED;
        }
        result = rt_write_all(console->list_fd, data + at, rt_min(len - at, PIPE_BUF));
    }
    return result;
}

/* Writes the first `len` pending bytes. */
static void flush_part(struct rt_console *console, size_t len)
{
    struct rt_buf *pending = &console->pending;
    if (pending->failed && !console->list_error)
        lose_listing(console, -ENOMEM);
    if (len == 0)
        return;
    erase_progress(console);
    int result = console->list_error ? 0 : write_listing(console, pending->data, len);
    if (result < 0)
        lose_listing(console, result);
    memmove(pending->data, pending->data + len, pending->len - len);
    rt_buf_set_len(pending, pending->len - len);
}

static void flush(struct rt_console *console)
{
    flush_part(console, console->pending.len);
}

static void flush_if_due(struct rt_console *console)
{
    if (console->eager || console->pending.len >= PENDING_MAX || console->pending.failed)
        flush(console);
}

static int replace_listing(const struct rt_console *console)
{
    char block[64 * RT_KIB];
    int result = rt_report_file_begin(&console->list_file);
    for (uint64_t at = 0; result > 0; at += sizeof block) {
        ssize_t len = rt_pread_full(console->list_fd, block, sizeof block, at);
        if (len <= 0)
            return (int)len;
        int error = rt_write_all(console->list_file.fd, block, (size_t)len);
        result = error < 0 ? error : 1;
    }
    return result;
}

/* Returns 0 or a negative errno. */
static int close_listing(struct rt_console *console)
{
    if (console->list_fd <= STDERR_FILENO)
        return 0;
    int result = console->list_file.is_old ? replace_listing(console) : 0;
    int closed[] = {rt_close(&console->list_fd), rt_close(&console->list_file.fd)};
    return result < 0 ? result : closed[0] < 0 ? closed[0] : closed[1];
}

void rt_console_close(struct rt_console *console)
{
    const char *path = console->settings->report.index_file;
    rt_console_write(console, STDERR_FILENO, "");
    int error = console->list_error;
    int closed = close_listing(console);
    if (error == 0)
        error = closed;
    if (error < 0 && error != -EPIPE)
        /* As text, since the job has stopped for it, and would hide an ECANCELED. */
        rt_report(console->job, RT_LOST, path ? path : "stdout", 0, "Cannot write: %s",
                  strerror(-error));
    closed = rt_close_copy(STDOUT_FILENO);
    if (closed < 0 && closed != -EBADF)
        rt_report(console->job, RT_LOST, "stdout", closed, "Cannot close");
}

void rt_console_abandon(struct rt_console *console)
{
    rt_console_try_flush(console);
    close_listing(console);
}

void rt_console_member(struct rt_console *console, const struct rt_listed *member)
{
    pthread_mutex_lock(&console->lock);
    rt_member_line_add(&console->listing, &console->pending, member);
    flush_if_due(console);
    pthread_mutex_unlock(&console->lock);
}

static void add_problem(struct rt_console *console, struct rt_buf *out,
                        const struct rt_problem *problem)
{
    if (problem->path) {
        rt_escape_path(out, &console->charset, problem->path);
        rt_buf_add_str(out, ": ");
    }
    rt_escape(out, &console->charset, problem->text);
    if (problem->errnum) {
        char room[128];
        rt_buf_printf(out, "%s%s", *problem->text ? ": " : "",
                      strerror_r(problem->errnum, room, sizeof(room)));
    }
    rt_buf_add_char(out, '\n');
}

static void write_in_order(struct rt_console *console, int fd, const char *text)
{
    flush(console);
    erase_progress(console);
    if (!console->muted || fd != STDERR_FILENO)
        rt_write_all(fd, text, strlen(text));
}

static void write_problem(struct rt_console *console, const struct rt_problem *problem)
{
    struct rt_buf line = {0};
    rt_buf_printf(&line, "%s: ", console->settings->program);
    add_problem(console, &line, problem);
    write_in_order(console, STDERR_FILENO,
                   line.failed ? "ringtar: Cannot show a message: Cannot allocate memory\n"
                               : line.data);
    rt_buf_free(&line);
}

void rt_console_problem(struct rt_console *console, const struct rt_problem *problem)
{
    const struct rt_settings *settings = console->settings;
    if (settings->report.silenced >> problem->topic & 1)
        return;
    pthread_mutex_lock(&console->lock);
    bool deletion = problem->topic == RT_TOPIC_DELETION && !settings->report.json;
    if (deletion || problem->topic == RT_TOPIC_DIFFERENCE) {
        if (deletion)
            rt_buf_printf(&console->pending, "%s: ", settings->program);
        add_problem(console, &console->pending, problem);
        flush_if_due(console);
    } else if (problem->errnum == EPIPE && settings->request.unpack.to_stdout) {
        console->pipe_closed = true;
    } else {
        write_problem(console, problem);
    }
    pthread_mutex_unlock(&console->lock);
}

void rt_console_say(struct rt_console *console, const char *text)
{
    rt_console_problem(console, &(struct rt_problem){.text = text});
}

void rt_console_write(struct rt_console *console, int fd, const char *text)
{
    pthread_mutex_lock(&console->lock);
    if (fd < 0) {
        rt_buf_add_str(&console->pending, text);
        flush(console);
    } else {
        write_in_order(console, fd, text);
    }
    pthread_mutex_unlock(&console->lock);
}

void rt_console_try_flush(struct rt_console *console)
{
    if (pthread_mutex_trylock(&console->lock) != 0)
        return;
    while (console->pending.len && has_room(console->list_fd, 0))
        flush_part(console, rt_min(console->pending.len, PIPE_BUF));
    pthread_mutex_unlock(&console->lock);
}

/* A line that reached the terminal's edge would wrap, and could not be written over. */
static void draw_progress(struct rt_console *console, const char *text)
{
    struct winsize size = {0};
    bool known = ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0;
    size_t room = known ? rt_min(size.ws_col - 1U, LINE_MAX_LEN) : LINE_MAX_LEN;
    size_t len = strnlen(text, room);
    char line[LINE_MAX_LEN + 2];
    int total =
        snprintf(line, sizeof(line), "\r%-*.*s", (int)rt_min(console->drawn, room), (int)len, text);
    rt_write_all(STDERR_FILENO, line, (size_t)total);
    console->drawn = len;
}

bool rt_console_try_line(struct rt_console *console, const char *text, bool passing)
{
    if (console->muted || !has_room(STDERR_FILENO, 0) || pthread_mutex_trylock(&console->lock) != 0)
        return false;
    if (passing) {
        draw_progress(console, text);
    } else {
        erase_progress(console);
        dprintf(STDERR_FILENO, "%s\n", text);
    }
    pthread_mutex_unlock(&console->lock);
    return true;
}
