#include "cli/report/checkpoint.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "cli/report/progress.h"
#include "cli/text/units.h"
#include "io/base/child.h"
#include "io/base/fd.h"

#define COLUMNS_DEFAULT 80
#define COLUMNS_MAX 4096
#define WAIT_STEP_MS 5
#define SLEEP_MAX 2000000 /* seconds that poll can count in milliseconds */

/* One action at one checkpoint. */
struct step {
    struct rt_console *console;
    uint64_t number;
    struct rt_buf text;
};

static bool is_writing(const struct step *step)
{
    return step->console->settings->request.operation->access == RT_ACCESS_WRITE;
}

/* A checkpoint comes before its record is transferred. */
static uint64_t bytes_before(const struct step *step)
{
    return (step->number - 1) * rt_record_size(&step->console->settings->request.archive);
}

/* `labels` is "READ,WRITTEN,DELETED". */
static void add_totals(struct step *step, char *labels)
{
    char *label = strsep(&labels, ",");
    if (is_writing(step))
        label = strsep(&labels, ",");
    rt_totals_line(step->console, &step->text, label ? label : "", bytes_before(step));
}

static void add_clock(struct step *step, const char *format)
{
    char text[256];
    time_t now = time(NULL);
    struct tm parts;
    if (localtime_r(&now, &parts))
        rt_buf_add(&step->text, text, strftime(text, sizeof(text), format, &parts));
}

static void pad_line(struct step *step, const char *width)
{
    struct winsize size = {0};
    uint64_t columns = COLUMNS_DEFAULT;
    if (!width && ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col)
        columns = size.ws_col;
    if (width && !rt_parse_number(width, &columns))
        columns = 0;
    const char *line = strrchr(rt_buf_str(&step->text), '\r');
    size_t len = line ? strlen(line + 1) : step->text.len;
    if (len < columns)
        rt_buf_printf(&step->text, "%*s", (int)rt_min(columns - len, COLUMNS_MAX), "");
}

static void add_seconds(struct step *step)
{
    rt_buf_printf(&step->text, "%" PRIu64,
                  (rt_now() - step->console->started + RT_SECOND / 2) / RT_SECOND);
}

/* `detail` is what stood in braces before the letter, or NULL. */
static void add_field(struct step *step, char letter, char *detail)
{
    switch (letter) {
    case 'u':
        rt_buf_printf(&step->text, "%" PRIu64, step->number);
        break;
    case 's':
        rt_buf_add_str(&step->text, is_writing(step) ? "write" : "read");
        break;
    case 'd':
        add_seconds(step);
        break;
    case 'T':
        add_totals(step, detail ? detail : (char[]){"R,W"});
        break;
    case 't':
        add_clock(step, detail ? detail : "%c");
        break;
    case '*':
        pad_line(step, detail);
        break;
    case 'c':
        add_clock(step, "%Y-%m-%d %H:%M:%S: ");
        add_seconds(step);
        rt_buf_add_str(&step->text, "s, ");
        add_totals(step, (char[]){"read,wrote"});
        pad_line(step, NULL);
        rt_buf_add_char(&step->text, '\r');
        break;
    default:
        rt_buf_printf(&step->text, "%%%c", letter);
    }
}

/* Expands the %-field at `text`. Returns what follows it. */
static const char *take_field(struct step *step, const char *text)
{
    char detail[128];
    const char *close = text[1] == '{' ? strchr(text, '}') : NULL;
    const char *letter = close ? close + 1 : text + 1;
    if (!*letter) {
        rt_buf_add_str(&step->text, text);
        return letter;
    }
    if (close)
        snprintf(detail, sizeof(detail), "%.*s", (int)(close - text - 2), text + 2);
    add_field(step, *letter, close ? detail : NULL);
    return letter + 1;
}

/* Appends an action's argument without the quotes around it. */
static void expand(struct step *step, const char *text, bool with_fields)
{
    static const char escapes[] = "abtnvfr\\";
    const char *end = strchr(text, '\0');
    if (end - text >= 2 && strchr("'\"", *text) && end[-1] == *text) {
        text++;
        end--;
    }
    while (text < end) {
        const char *escape = *text == '\\' && text + 1 < end ? strchr(escapes, text[1]) : NULL;
        if (escape) {
            rt_buf_add_char(&step->text, "\a\b\t\n\v\f\r\\"[escape - escapes]);
            text += 2;
        } else if (*text == '%' && with_fields && text + 1 < end) {
            text = take_field(step, text);
        } else {
            rt_buf_add_char(&step->text, *text++);
        }
    }
}

static void write_line(struct step *step)
{
    rt_buf_add_char(&step->text, '\n');
    rt_console_write(step->console, STDERR_FILENO, rt_buf_str(&step->text));
}

static void act_echo(struct step *step, const char *text)
{
    rt_buf_printf(&step->text, "%s: ", step->console->settings->program);
    if (!text)
        text = is_writing(step) ? "Write checkpoint %u" : "Read checkpoint %u";
    expand(step, text, true);
    write_line(step);
}

static void act_totals(struct step *step, const char *text)
{
    (void)text;
    rt_totals_line(step->console, &step->text, NULL, bytes_before(step));
    write_line(step);
}

static void act_dot(struct step *step, const char *text)
{
    (void)text;
    rt_console_write(step->console, -1, ".");
}

/* Without a terminal there is nobody to tell. */
static void act_terminal(struct step *step, const char *text)
{
    int fd = rt_open_at(AT_FDCWD, "/dev/tty", O_WRONLY, 0);
    if (fd < 0)
        return;
    expand(step, text ? text : "\a", true);
    rt_console_write(step->console, fd, rt_buf_str(&step->text));
    rt_close(&fd);
}

static void act_sleep(struct step *step, const char *text)
{
    uint64_t seconds = 0;
    rt_parse_number(text, &seconds);
    poll(&(struct pollfd){.fd = step->console->job->cancel.fd, .events = POLLIN}, 1,
         (int)(rt_min(seconds, SLEEP_MAX) * 1000));
}

/* A signal that came early counts, as in GNU tar. */
static void act_wait(struct step *step, const char *text)
{
    (void)text;
    struct rt_console *console = step->console;
    rt_console_write(console, -1, "");
    while (!atomic_exchange(&console->may_go_on, false) && !rt_job_stopped(console->job))
        poll(&(struct pollfd){.fd = console->job->cancel.fd, .events = POLLIN}, 1, WAIT_STEP_MS);
}

/* As in GNU tar, the command's exit status does not matter. */
static void act_exec(struct step *step, const char *text)
{
    const struct rt_settings *settings = step->console->settings;
    expand(step, text, false);
    if (step->text.failed)
        return;
    struct rt_buf env = {0};
    rt_child_setenv(&env, "TAR_VERSION=%s", RINGTAR_VERSION);
    rt_child_setenv(&env, "TAR_ARCHIVE=%s", rt_archive_name(&settings->request.archive));
    rt_child_setenv(&env, "TAR_CHECKPOINT=%" PRIu64, step->number);
    rt_child_setenv(&env, "TAR_BLOCKING_FACTOR=%" PRIu64,
                    rt_record_size(&settings->request.archive) / RT_BLOCK);
    rt_child_setenv(&env, "TAR_SUBCOMMAND=%s", settings->request.operation->option);
    rt_child_setenv(&env, "TAR_FORMAT=%s", rt_format_names[settings->request.pack.format.kind]);

    struct rt_child_options options = {
        .command = rt_buf_str(&step->text), .in = -1, .out = -1, .env = &env};
    /* What it prints must not land in the archive. */
    if (step->console->stdout_taken)
        options.out = STDERR_FILENO;
    struct rt_child child = {0};
    struct rt_buf why = {0};
    rt_console_write(step->console, -1, "");
    int result = rt_child_start(&child, &options, &why);
    if (result == 0)
        rt_child_wait(&child, &step->console->job->cancel, NULL);
    else if (result == -ENOMEM)
        step->text.failed = true;
    else
        rt_console_say(step->console, rt_buf_str(&why));
    rt_buf_free(&env);
    rt_buf_free(&why);
}

static const struct action {
    const char *word; /* ends with = if it takes an argument */
    void (*act)(struct step *step, const char *text);
} actions[] = {
    {"echo", act_echo},    {"echo=", act_echo},       {"dot", act_dot},
    {".", act_dot},        {"totals", act_totals},    {"bell", act_terminal},
    {"sleep=", act_sleep}, {"ttyout=", act_terminal}, {"exec=", act_exec},
    {"wait=", act_wait},
};

static const struct action *find_action(const char *text, const char **argument)
{
    const char *equals = strchr(text, '=');
    size_t len = equals ? (size_t)(equals + 1 - text) : strlen(text);
    *argument = equals ? equals + 1 : NULL;
    for (size_t i = 0; i < RT_COUNT(actions); i++) {
        if (strlen(actions[i].word) == len && !memcmp(actions[i].word, text, len))
            return &actions[i];
    }
    return NULL;
}

bool rt_checkpoint_action_valid(const char *action)
{
    const char *argument;
    const struct action *found = find_action(action, &argument);
    uint64_t seconds;
    return found && (found->act != act_sleep || rt_parse_number(argument, &seconds));
}

static void run_action(struct rt_checkpoints *checkpoints, const char *text)
{
    const char *argument;
    struct step step = {.console = checkpoints->console, .number = checkpoints->passed};
    find_action(text, &argument)->act(&step, argument);
    checkpoints->failed |= step.text.failed;
    rt_buf_free(&step.text);
}

void rt_checkpoints_advance(struct rt_checkpoints *checkpoints, uint64_t offset)
{
    const struct rt_settings *settings = checkpoints->console->settings;
    const struct rt_report_options *report = &settings->report;
    uint64_t record = rt_record_size(&settings->request.archive);
    /* A record counts once it is begun when reading, but only once it is full when writing. */
    if (settings->request.operation->access == RT_ACCESS_READ)
        offset += record - 1;
    while (checkpoints->passed + report->checkpoint <= offset / record &&
           !rt_job_stopped(checkpoints->console->job)) {
        checkpoints->passed += report->checkpoint;
        if (report->checkpoint_dots || !report->action_count)
            run_action(checkpoints, report->checkpoint_dots ? "dot" : "echo");
        for (size_t i = 0; i < report->action_count; i++)
            run_action(checkpoints, report->actions[i]);
    }
}
