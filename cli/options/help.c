#include "cli/options/help.h"

#include <string.h>

#include "cli/options/table.h"
#include "io/runtime/runtime.h"

#define HELP_COLUMN 30
#define WIDTH 79

void rt_option_synopsis(struct rt_buf *out, const struct rt_option *option)
{
    const char *comma = "";
    if (option->letter) {
        rt_buf_printf(out, "-%c", option->letter);
        comma = ", ";
    }
    for (const char *name = option->names; *name; comma = ", ") {
        int len = (int)strcspn(name, " ");
        rt_buf_printf(out, "%s--%.*s", comma, len, name);
        name += len + (name[len] == ' ');
    }
    if (option->argument && option->argument[0] == '[')
        rt_buf_printf(out, "[=%s", option->argument + 1);
    else if (option->argument)
        rt_buf_printf(out, "=%s", option->argument);
}

/* Continues a line that has reached `column`, wrapping the text between `indent` and the margin. */
static void wrap(struct rt_buf *out, const char *text, int column, int indent)
{
    for (bool first = true; *text; first = false) {
        int len = (int)strcspn(text, " ");
        if (column && (first ? column + 2 > indent : column + 1 + len > WIDTH)) {
            rt_buf_add_char(out, '\n');
            column = 0;
        }
        int gap = column < indent ? indent - column : 1;
        rt_buf_printf(out, "%*s%.*s", gap, "", len, text);
        column += gap + len;
        text += len + (text[len] == ' ');
    }
    rt_buf_add_char(out, '\n');
}

static void describe_group(struct rt_buf *out, const struct rt_group *group)
{
    bool titled = false;
    for (size_t i = 0; i < group->count; i++) {
        const struct rt_option *option = &group->options[i];
        if (!option->set)
            continue;
        if (!titled)
            rt_buf_printf(out, "\n%s:\n", group->title);
        titled = true;
        size_t start = out->len;
        rt_buf_add_str(out, option->letter ? "  " : "      ");
        rt_option_synopsis(out, option);
        wrap(out, option->help, (int)(out->len - start), HELP_COLUMN);
    }
}

/* Lists the long names of the options that are supported, or of those that are not. */
static void list_names(const struct rt_settings *settings, struct rt_buf *out, bool supported)
{
    struct rt_buf names = {0};
    for (struct rt_spelling at = {.groups = settings->groups}; rt_spelling_next(&at);) {
        if (at.len && (at.option->set != NULL) == supported && (supported || !at.option->own))
            rt_buf_printf(&names, "--%.*s ", at.len, at.name);
    }
    wrap(out, rt_buf_str(&names), 0, 2);
    out->failed |= names.failed;
    rt_buf_free(&names);
}

static void add_usage_line(const struct rt_settings *settings, struct rt_buf *out)
{
    rt_buf_printf(out, "Usage: %s [OPTION...] [FILE]...\n", settings->program);
}

void rt_answer_help(const struct rt_settings *settings, struct rt_buf *out)
{
    static const char *const examples[][2] = {
        {"-cf data.tar data", "pack the directory data"},
        {"-tvf data.tar", "list what data.tar holds"},
        {"-xf data.tar -C /scratch", "restore it under /scratch"},
        {"-df data.tar", "compare it with the files"},
    };
    add_usage_line(settings, out);
    rt_buf_add_str(out, "Packs and restores standard tar archives, many files at a time.\n"
                        "It takes GNU tar's command line.\n\nExamples:\n");
    for (size_t i = 0; i < RT_COUNT(examples); i++)
        rt_buf_printf(out, "  %s %-28s# %s\n", settings->program, examples[i][0], examples[i][1]);
    for (size_t i = 0; settings->groups[i]; i++)
        describe_group(out, settings->groups[i]);
    rt_buf_add_str(out, "\nThese options of GNU tar are refused:\n");
    list_names(settings, out, false);
    rt_buf_add_str(out, "\nA SIZE may end in K, M, G or T, as powers of 1024.\n"
                        "Exit status: 0 if all is complete and durable, 1 if files changed or "
                        "differ,\n2 if something failed or was left out.\n");
}

void rt_answer_usage(const struct rt_settings *settings, struct rt_buf *out)
{
    add_usage_line(settings, out);
    list_names(settings, out, true);
}

/* Lists the optional parts that this build has, or those that it lacks. */
static void add_parts(struct rt_buf *out, const char *title, bool built)
{
    enum { URING, GZIP, CRYPTO, WEB, SERVER, PARTS };
    static const char *const names[PARTS] = {"io_uring", "gzip", "sha256 sha512 md5", "http s3",
                                             "serve"};
    bool has[PARTS] = {[URING] = rt_uring_is_built()};
#ifdef RINGTAR_HAVE_GZIP
    has[GZIP] = true;
#endif
#ifdef RINGTAR_HAVE_CRYPTO
    has[CRYPTO] = true;
#endif
#ifdef RINGTAR_HAVE_WEB
    has[WEB] = true;
#endif
#ifdef RINGTAR_HAS_SERVER
    has[SERVER] = true;
#endif
    size_t before = out->len;
    for (int part = 0; part < PARTS; part++)
        if (has[part] == built)
            rt_buf_printf(out, "%s %s", out->len == before ? title : "", names[part]);
    if (out->len > before)
        rt_buf_add_str(out, "\n");
}

void rt_answer_version(const struct rt_settings *settings, struct rt_buf *out)
{
    /* Programs that need GNU's options look for the words "GNU tar". */
    if (settings->as_tar)
        rt_buf_add_str(out, "tar (ringtar " RINGTAR_VERSION ", compatible with GNU tar)\n");
    else
        rt_buf_add_str(out, "ringtar " RINGTAR_VERSION "\n");
    add_parts(out, "Built with:", true);
    add_parts(out, "Built without:", false);
}

void rt_answer_defaults(const struct rt_settings *settings, struct rt_buf *out)
{
    (void)settings;
    rt_buf_printf(out, "--format=default -f- -b%d --quoting-style=escape --sort=name\n",
                  RT_RECORD_DEFAULT / RT_BLOCK);
}
