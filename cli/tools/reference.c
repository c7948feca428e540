/* Prints the option table as the Markdown that ends docs/reference/options.md. */
#include <string.h>

#include "cli/groups/groups.h"
#include "cli/options/help.h"
#include "cli/tools/tool.h"

/* The differences that belong to no option open their table. */
static const char differences_head[] =
    "## Differences from GNU tar\n\n"
    "This table is against GNU tar 1.34, as Debian builds it.\n\n"
    "| Where | In ringtar |\n|---|---|\n"
    "| Locale | Messages are in English, and many are worded differently. Patterns take UTF-8 "
    "characters in any locale ([names](names.md#patterns)). |\n"
    "| Signals | `SIGUSR1` shows progress instead of ending the job, and a terminal shows it "
    "unasked ([progress](#progress)). |\n"
    "| Tapes | Reading leaves the tape past the archive's filemark, not before it "
    "([tape](tape.md#where-the-tape-is-left)). Sets of volumes have "
    "[a few quirks](tape.md#with-gnu-tar). |\n";

/* Help is plain text, in which these have no meaning. */
static void add_plain(struct rt_buf *out, const char *text)
{
    for (; *text; text++) {
        if (*text == '*' || *text == '$' || *text == '|')
            rt_buf_add_char(out, '\\');
        rt_buf_add_char(out, *text);
    }
}

static void add_row(struct rt_buf *out, const struct rt_option *option)
{
    rt_buf_add_str(out, "| `");
    rt_option_synopsis(out, option);
    rt_buf_add_str(out, "` | ");
    if (!option->own)
        rt_buf_printf(out, "%s | ",
                      !option->set      ? "refused"
                      : option->differs ? "different"
                                        : "same");
    add_plain(out, option->help);
    rt_buf_add_str(out, " |\n");
}

static void add_rows(struct rt_buf *out, const struct rt_group *group, bool own)
{
    bool titled = own;
    for (size_t i = 0; i < group->count; i++) {
        const struct rt_option *option = &group->options[i];
        if (option->own != own || (own && !option->set))
            continue;
        if (!titled)
            rt_buf_printf(out,
                          "\n### %s\n\n| Option | Status | Meaning, or why not |\n|---|---|---|\n",
                          group->title);
        titled = true;
        add_row(out, option);
    }
}

/* Adds the option's shortest name to a list. */
static void add_name(struct rt_buf *out, const struct rt_option *option, bool first)
{
    rt_buf_add_str(out, first ? "`-" : ", `-");
    if (option->letter)
        rt_buf_printf(out, "%c`", option->letter);
    else
        rt_buf_printf(out, "-%.*s`", (int)strcspn(option->names, " "), option->names);
}

static bool differ_alike(const struct rt_option *a, const struct rt_option *b)
{
    return a->differs && b->differs && !strcmp(a->differs, b->differs);
}

/* Names the options of the group that differ as the one at `row` does. */
static void add_alike(struct rt_buf *out, const struct rt_group *group, size_t row)
{
    for (size_t i = row; i < group->count; i++)
        if (differ_alike(&group->options[i], &group->options[row]))
            add_name(out, &group->options[i], i == row);
}

static void add_differences(struct rt_buf *out, const struct rt_group *group, size_t row)
{
    for (size_t i = 0; i < row; i++)
        if (differ_alike(&group->options[i], &group->options[row]))
            return;
    for (const char *line = group->options[row].differs; line && *line;) {
        size_t len = strcspn(line, "\n");
        rt_buf_add_str(out, "| ");
        add_alike(out, group, row);
        rt_buf_printf(out, " | %.*s |\n", (int)len, line);
        line += len + (line[len] == '\n');
    }
}

static void add_refusals(struct rt_buf *out)
{
    size_t count = 0;
    rt_buf_add_str(out, "| ");
    for (size_t i = 0; rt_groups[i]; i++)
        for (size_t row = 0; row < rt_groups[i]->count; row++)
            if (!rt_groups[i]->options[row].set && !rt_groups[i]->options[row].own)
                add_name(out, &rt_groups[i]->options[row], !count++);
    rt_buf_add_str(out, " | Refused, for the [reasons below](#options-of-gnu-tar-134). |\n");
}

int main(void)
{
    struct rt_buf out = {0};
    rt_buf_add_str(&out, differences_head);
    add_refusals(&out);
    for (size_t i = 0; rt_groups[i]; i++)
        for (size_t row = 0; row < rt_groups[i]->count; row++)
            add_differences(&out, rt_groups[i], row);
    rt_buf_add_str(&out, "\n## Options of our own\n\n| Option | Meaning |\n|---|---|\n");
    for (size_t i = 0; rt_groups[i]; i++)
        add_rows(&out, rt_groups[i], true);
    rt_buf_add_str(&out, "\n## Options of GNU tar 1.34\n\nFor those marked different, see "
                         "[the differences](#differences-from-gnu-tar).\n");
    for (size_t i = 0; rt_groups[i]; i++)
        add_rows(&out, rt_groups[i], false);
    return rt_tool_finish(&out);
}
