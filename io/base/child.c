#include "io/base/child.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "io/base/compat.h"
#include "io/base/fd.h"
#include "io/base/machine.h"

#define GRACE (500 * RT_MS)
#define POLL_MS_MAX 50
#define SHELL_FD_MAX 9

/* Runs $1 with pipefail. Where /bin/sh is a dash without that option, bash stands in for it. */
static const char with_pipefail[] =
    "if command set -o pipefail 2>/dev/null; then eval \"set --; $1\"; exit; fi\n"
    "for shell in /bin/bash bash; do\n"
    "  command -v $shell >/dev/null && exec $shell --norc --posix -o pipefail -c \"$1\" sh\n"
    "done\n"
    "echo 'A pipeline needs bash, or a /bin/sh that has pipefail' >&2; exit 127";

void rt_child_setenv(struct rt_buf *env, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    rt_buf_vprintf(env, format, args);
    va_end(args);
    rt_buf_add_char(env, '\0');
}

static bool is_replaced(const char *variable, const char *const *added, size_t count)
{
    size_t len = strcspn(variable, "=") + 1;
    for (size_t i = 0; i < count; i++)
        if (!strncmp(added[i], variable, len))
            return true;
    return false;
}

static const char **merge_environment(const struct rt_buf *env)
{
    size_t old = 0, added = 0, len = env ? env->len : 0;
    while (environ && environ[old])
        old++;
    /* Each added one takes at least two bytes. */
    const char **merged = env && env->failed ? NULL : calloc(old + len / 2 + 1, sizeof *merged);
    if (!merged)
        return NULL;
    for (size_t at = 0; at < len; at += strlen(env->data + at) + 1)
        merged[added++] = env->data + at;
    for (size_t i = 0, count = added; i < old; i++)
        if (!is_replaced(environ[i], merged, added))
            merged[count++] = environ[i];
    return merged;
}

int rt_child_spare_fd(int fd)
{
    for (int spare = STDERR_FILENO + 1; spare <= SHELL_FD_MAX; spare++) {
        int flags = fcntl(spare, F_GETFD);
        if (flags < 0 || flags & FD_CLOEXEC)
            return spare;
    }
    return fd;
}

/* These three return a positive errno, as posix_spawn does. */
static int set_descriptors(posix_spawn_file_actions_t *actions,
                           const struct rt_child_options *options, int out)
{
    int error = 0;
    if (options->in >= 0)
        error = posix_spawn_file_actions_adddup2(actions, options->in, STDIN_FILENO);
    if (!error && out >= 0)
        error = posix_spawn_file_actions_adddup2(actions, out, STDOUT_FILENO);
    /* Duplicating a descriptor onto itself clears its close-on-exec flag. */
    if (!error && options->extra > STDERR_FILENO)
        error = posix_spawn_file_actions_adddup2(
            actions, options->extra, options->extra_as ? options->extra_as : options->extra);
    return error;
}

static int spawn_with(pid_t *pid, const posix_spawn_file_actions_t *actions,
                      const char *const *argv, const char **env)
{
    posix_spawnattr_t attributes;
    int error = posix_spawnattr_init(&attributes);
    if (error)
        return error;
    sigset_t signals;
    sigemptyset(&signals);
    posix_spawnattr_setsigmask(&attributes, &signals);
    sigfillset(&signals);
    /* Under nohup, a hangup must not end the job by ending its compressor. */
    sigdelset(&signals, SIGHUP);
    posix_spawnattr_setsigdefault(&attributes, &signals);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
    error = posix_spawnp(pid, argv[0], actions, &attributes, (char *const *)argv, (char **)env);
    posix_spawnattr_destroy(&attributes);
    return error;
}

static int spawn(pid_t *pid, const struct rt_child_options *options, const char **env)
{
    const char *plain[] = {"/bin/sh", "-c", options->command, NULL};
    const char *checked[] = {"/bin/sh", "-c", with_pipefail, "sh", options->command, NULL};
    const char *const *argv = options->argv;
    if (!argv)
        argv = options->pipefail && strchr(options->command, '|') ? checked : plain;
    posix_spawn_file_actions_t actions;
    int error = posix_spawn_file_actions_init(&actions);
    if (error)
        return error;
    /* Its stdout may be our descriptor 0, which setting its stdin would replace. */
    int spare = -1;
    if (options->out == STDIN_FILENO) {
        spare = fcntl(options->out, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
        error = spare < 0 ? errno : 0;
    }
    if (!error)
        error = set_descriptors(&actions, options, spare >= 0 ? spare : options->out);
    if (!error)
        error = spawn_with(pid, &actions, argv, env);
    rt_close(&spare);
    posix_spawn_file_actions_destroy(&actions);
    return error;
}

static void explain(struct rt_buf *why, const char *name, const char *what, int error)
{
    char room[128];
    if (!why)
        return;
    rt_buf_printf(why, "%s: Cannot %s: %s", name, what, strerror_r(error, room, sizeof room));
    rt_name_limits(why, -error);
}

int rt_child_start(struct rt_child *child, const struct rt_child_options *options,
                   struct rt_buf *why)
{
    *child = (struct rt_child){0};
    const char *name = options->argv ? options->argv[0] : options->command;
    memcpy(child->name, name, strnlen(name, sizeof child->name - 1));
    const char **env = merge_environment(options->env);
    if (!env)
        return -ENOMEM;
    int error = spawn(&child->pid, options, env);
    free(env);
    if (!error)
        return 0;
    child->pid = 0;
    explain(why, child->name, "exec", error);
    return -RT_ECHILD;
}

/* Returns 1 once it has ended, 0 while it runs, or a negative errno. */
static int reap(struct rt_child *child, int flags)
{
    pid_t ended;
    do
        ended = waitpid(child->pid, &child->status, flags);
    while (ended < 0 && errno == EINTR);
    if (!ended)
        return 0;
    child->pid = 0;
    return ended < 0 ? -errno : 1;
}

/* As reap, but sleeps until it ends, the deadline passes or the job is cancelled. Without a pidfd
 * (an old kernel, or no descriptor to spare) it looks again at growing intervals. */
static int reap_until(struct rt_child *child, const struct rt_cancel *cancel, uint64_t deadline)
{
    int result = reap(child, WNOHANG);
    if (result)
        return result;
    int pidfd = (int)syscall(RT_SYS_PIDFD_OPEN, child->pid, 0);
    struct pollfd fds[] = {{pidfd, POLLIN, 0}, {cancel ? cancel->fd : -1, POLLIN, 0}};
    int pause_ms = 1;
    while (!result && !rt_cancelled(cancel) && rt_now() < deadline) {
        poll(fds, RT_COUNT(fds), pidfd >= 0 && deadline == UINT64_MAX ? -1 : pause_ms);
        pause_ms = (int)rt_min((uint64_t)pause_ms * 2, POLL_MS_MAX);
        result = reap(child, WNOHANG);
    }
    rt_close(&pidfd);
    return result;
}

void rt_child_stop(struct rt_child *child)
{
    if (child->pid <= 0)
        return;
    kill(child->pid, SIGTERM);
    if (reap_until(child, NULL, rt_now() + GRACE))
        return;
    kill(child->pid, SIGKILL);
    reap(child, 0);
}

static int check_status(const struct rt_child *child, struct rt_buf *why)
{
    if (!child->status)
        return 0;
    if (why && WIFSIGNALED(child->status))
        rt_buf_printf(why, "%s was killed by signal %d", child->name, WTERMSIG(child->status));
    else if (why)
        rt_buf_printf(why, "%s exited with status %d", child->name, WEXITSTATUS(child->status));
    return -RT_ECHILD;
}

int rt_child_wait(struct rt_child *child, const struct rt_cancel *cancel, struct rt_buf *why)
{
    int result = child->pid > 0 ? reap_until(child, cancel, UINT64_MAX) : 1;
    if (result > 0)
        return check_status(child, why);
    if (result < 0) {
        explain(why, child->name, "wait for it", -result);
        return -RT_ECHILD;
    }
    rt_child_stop(child);
    return -ECANCELED;
}

bool rt_program_exists(const char *name)
{
    const char *dirs = getenv("PATH");
    for (dirs = dirs ? dirs : "/bin:/usr/bin";; dirs++) {
        char path[PATH_MAX];
        struct stat st;
        int dir_len = (int)strcspn(dirs, ":");
        int len = snprintf(path, sizeof path, "%.*s%s%s", dir_len, dirs, dir_len ? "/" : "", name);
        if (len > 0 && len < PATH_MAX && !stat(path, &st) && S_ISREG(st.st_mode) &&
            !access(path, X_OK))
            return true;
        dirs += dir_len;
        if (!*dirs)
            return false;
    }
}
