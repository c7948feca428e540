/* What the program says while it works. */
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "cli/groups/groups.h"
#include "cli/report/checkpoint.h"

#define CHECKPOINT_DEFAULT 10
#define TOPIC(name) (1U << RT_TOPIC_##name)
/* GNU tar shows these only under -v, or when --warning names them. */
#define VERBOSE_TOPICS                                                                             \
    (TOPIC(RENAME_DIRECTORY) | TOPIC(NEW_DIRECTORY) | TOPIC(DECOMPRESS_PROGRAM) |                  \
     TOPIC(EXISTING_FILE) | TOPIC(RECORD_SIZE) | TOPIC(LABEL))

struct reporting {
    const char **actions;
    size_t action_count, action_cap;
};

static int set_verbose(const struct rt_given *given)
{
    given->settings->report.verbosity++;
    given->settings->report.silenced &= ~VERBOSE_TOPICS;
    given->settings->request.pack.explain = true;
    return 0;
}

static int set_warning(const struct rt_given *given)
{
    static const char *const keywords[] = {
        [RT_TOPIC_NONE] = "all",
        [RT_TOPIC_ALONE_ZERO_BLOCK] = "alone-zero-block",
        [RT_TOPIC_BAD_DUMPDIR] = "bad-dumpdir",
        [RT_TOPIC_CACHEDIR] = "cachedir",
        [RT_TOPIC_CONTIGUOUS_CAST] = "contiguous-cast",
        [RT_TOPIC_DECOMPRESS_PROGRAM] = "decompress-program",
        [RT_TOPIC_EXISTING_FILE] = "existing-file",
        [RT_TOPIC_FAILED_READ] = "failed-read",
        [RT_TOPIC_FILE_CHANGED] = "file-changed",
        [RT_TOPIC_FILE_IGNORED] = "file-ignored",
        [RT_TOPIC_FILE_REMOVED] = "file-removed",
        [RT_TOPIC_FILE_SHRANK] = "file-shrank",
        [RT_TOPIC_FILE_UNCHANGED] = "file-unchanged",
        [RT_TOPIC_FILENAME_WITH_NULS] = "filename-with-nuls",
        [RT_TOPIC_IGNORE_ARCHIVE] = "ignore-archive",
        [RT_TOPIC_IGNORE_NEWER] = "ignore-newer",
        [RT_TOPIC_NEW_DIRECTORY] = "new-directory",
        [RT_TOPIC_RECORD_SIZE] = "record-size",
        [RT_TOPIC_RENAME_DIRECTORY] = "rename-directory",
        [RT_TOPIC_SYMLINK_CAST] = "symlink-cast",
        [RT_TOPIC_TIMESTAMP] = "timestamp",
        [RT_TOPIC_UNKNOWN_CAST] = "unknown-cast",
        [RT_TOPIC_UNKNOWN_KEYWORD] = "unknown-keyword",
        [RT_TOPIC_XATTR_WRITE] = "xattr-write",
        [RT_TOPIC_XDEV] = "xdev",
        NULL,
    };
    struct rt_given keyword = *given;
    bool none = !strcmp(given->value, "none");
    bool off = none || !strncmp(given->value, "no-", 3);
    if (off)
        keyword.value = none ? "all" : given->value + 3;
    int topic = rt_given_choice(&keyword, keywords);
    if (topic < 0)
        return topic;
    uint32_t topics =
        topic == RT_TOPIC_NONE
            ? ~(TOPIC(NONE) | TOPIC(LABEL) | TOPIC(DELETION) | TOPIC(RECALL) | TOPIC(DIFFERENCE))
            : 1U << topic;
    uint32_t *silenced = &given->settings->report.silenced;
    *silenced = off ? *silenced | topics : *silenced & ~topics;
    return 0;
}

static int add_signal(const struct rt_given *given, const char *text, sigset_t *set)
{
    static const char *const names[] = {"HUP", "QUIT", "INT", "USR1", "USR2", NULL};
    static const int signals[] = {SIGHUP, SIGQUIT, SIGINT, SIGUSR1, SIGUSR2};
    struct rt_given name = *given;
    name.value = strncmp(text, "SIG", 3) ? text : text + 3;
    int choice = rt_given_choice(&name, names);
    return choice < 0 ? choice : sigaddset(set, signals[choice]);
}

static int set_totals(const struct rt_given *given)
{
    struct rt_report_options *report = &given->settings->report;
    if (!given->value) {
        report->totals = true;
        return 0;
    }
    return add_signal(given, given->value, &report->totals_signals);
}

static int set_checkpoint(const struct rt_given *given)
{
    struct rt_report_options *report = &given->settings->report;
    struct rt_given number = *given;
    if (number.value && *number.value == '.') {
        report->checkpoint_dots = true;
        number.value = number.value[1] ? number.value + 1 : NULL;
    }
    report->checkpoint = CHECKPOINT_DEFAULT;
    return number.value ? rt_given_number(&number, 0, UINT32_MAX, &report->checkpoint) : 0;
}

static int add_action(const struct rt_given *given)
{
    struct reporting *state = given->state;
    if (!rt_checkpoint_action_valid(given->value))
        return rt_refuse(given->settings, "%s: unknown checkpoint action", given->value);
    int result = strncmp(given->value, "wait=", 5)
                     ? 0
                     : add_signal(given, given->value + 5, &given->settings->report.wait_signals);
    if (result < 0)
        return result;
    return rt_given_append(given, &state->actions, &state->action_count, &state->action_cap);
}

static int set_quoting_style(const struct rt_given *given)
{
    int choice = rt_given_choice(given, rt_quoting_styles);
    if (choice < 0)
        return choice;
    given->settings->report.quoting.style = choice;
    return 0;
}

static int set_quote_chars(const struct rt_given *given)
{
    for (const char *c = given->value; *c; c++)
        given->settings->report.quoting.also[(unsigned char)*c] = given->option->value;
    return 0;
}

static void preset(struct rt_settings *settings, void *state)
{
    (void)state;
    settings->report.silenced = VERBOSE_TOPICS;
    sigemptyset(&settings->report.totals_signals);
    sigemptyset(&settings->report.wait_signals);
}

static int finish(struct rt_settings *settings, void *opaque)
{
    const struct reporting *state = opaque;
    struct rt_report_options *report = &settings->report;
    bool listing = rt_settings_only_list(settings);
    if (report->json && !listing && settings->request.operation->kind != RT_OP_CHECK)
        return rt_refuse(settings, "--json can be used only with -t and --check");
    settings->request.unpack.lists_everything = report->json;
    settings->request.pack.shows_blocks = report->block_numbers;
    settings->request.unpack.shows_blocks = report->block_numbers && !report->json;
    if (settings->request.dry_run && settings->request.operation->kind == RT_OP_PURGE)
        report->verbosity += !report->verbosity;
    if (settings->request.operation->kind == RT_OP_TEST_LABEL && !settings->request.has_names)
        report->verbosity++;
    if (report->utc)
        report->verbosity = 2;
    report->actions = state->actions;
    report->action_count = state->action_count;
    if (report->action_count && !report->checkpoint)
        report->checkpoint = CHECKPOINT_DEFAULT;
    if (!sigisemptyset(&report->wait_signals))
        settings->request.archive.pause_records = report->checkpoint;
    const char *unfit = report->index_file                   ? "--index-file"
                        : report->stats_file                 ? "--stats"
                        : report->totals                     ? "--totals"
                        : report->checkpoint                 ? "--checkpoint"
                        : report->progress == RT_PROGRESS_ON ? "--progress"
                                                             : NULL;
    if (unfit && settings->server)
        return rt_refuse_pair(settings, unfit, "--serve");
    /* A pager, or another program's output, may be on the terminal. */
    if (report->progress == RT_PROGRESS_AUTO &&
        (listing || settings->request.unpack.to_stdout || settings->request.unpack.to_command ||
         report->checkpoint || settings->request.operation->access == RT_ACCESS_NONE))
        report->progress = RT_PROGRESS_OFF;
    return 0;
}

static void release(void *opaque)
{
    struct reporting *state = opaque;
    free((void *)state->actions);
}

static const struct rt_option options[] = {
    {'v', "verbose", NULL, "name each member; twice, or with -t, describe it", .set = set_verbose},
    {0, "json", NULL, "write a line of JSON for each member of -t or shard of --check",
     RT_FLAG(report.json, true), .own = true},
    {0, "full-time", NULL, "show times to the nanosecond", RT_FLAG(report.full_time, true)},
    {0, "utc", NULL, "describe members, with their times in UTC", RT_FLAG(report.utc, true)},
    {'R', "block-number", NULL, "show the block at which each member starts",
     RT_FLAG(report.block_numbers, true),
     .differs = "With `-c` and `-M` or `-W`, the numbers are those that `-t` shows, where GNU tar "
                "counts some records twice. There is no line for the label of a later volume, or "
                "for the end of a shard."},
    {0, "show-transformed-names show-stored-names", NULL, "show names as they are after rewriting",
     RT_FLAG(report.final_names, true)},
    {0, "index-file", "FILE", "write the listing to FILE", RT_TEXT(report.index_file)},
    {0, "quoting-style", "STYLE",
     "show names as escape (default), literal, c, c-maybe, shell, shell-always, shell-escape, "
     "shell-escape-always, locale or clocale",
     .set = set_quoting_style, .differs = "Messages always use `escape`."},
    {0, "quote-chars", "CHARS", "quote these characters too", .set = set_quote_chars,
     .value = true},
    {0, "no-quote-chars", "CHARS", "undo --quote-chars for these", .set = set_quote_chars,
     .value = false},
    {0, "warning", "KEYWORD", "show a kind of warning, or hide it with no-KEYWORD; or all or none",
     .set = set_warning},
    {0, "progress", NULL, "show progress even when stderr is not a terminal",
     RT_FLAG(report.progress, RT_PROGRESS_ON), .own = true},
    {0, "no-progress", NULL, "show progress only on SIGUSR1",
     RT_FLAG(report.progress, RT_PROGRESS_OFF), .own = true},
    {0, "stats", "FILE", "write counts, the engine and the time each stage waited, as JSON",
     RT_TEXT(report.stats_file), .own = true},
    {0, "totals", "[SIGNAL]", "show the archive's size and rate at the end, or on SIGNAL",
     .set = set_totals, .differs = "With `--delete`, it shows only the bytes written."},
    {0, "checkpoint", "[N]", "act after every N records (default 10)", .set = set_checkpoint,
     .differs =
         "Files are handled ahead of the archive, so only the action `wait` holds them back."},
    {0, "checkpoint-action", "ACTION",
     "echo[=TEXT] (default), dot, bell, ttyout=TEXT, totals, sleep=SECONDS, wait=SIGNAL or "
     "exec=COMMAND",
     .set = add_action},
    {0, "show-omitted-dirs", NULL, "when reading, name each directory that is not selected",
     RT_FLAG(request.unpack.shows_omitted_dirs, true)},
};

const struct rt_group rt_reporting_group = {
    .title = "Reporting",
    .options = options,
    .count = RT_COUNT(options),
    .state_size = sizeof(struct reporting),
    .preset = preset,
    .finish = finish,
    .release = release,
};
