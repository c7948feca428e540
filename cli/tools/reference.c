/* Prints the option table as the Markdown that ends docs/options.md. */
#include "cli/groups/groups.h"
#include "cli/options/help.h"
#include "cli/tools/tool.h"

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
    if (option->differs)
        rt_buf_printf(out, ". %s", option->differs);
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

int main(void)
{
    struct rt_buf out = {0};
    rt_buf_add_str(&out, "## Options of our own\n\n| Option | Meaning |\n|---|---|\n");
    for (size_t i = 0; i < rt_group_count; i++)
        add_rows(&out, rt_groups[i], true);
    rt_buf_add_str(&out, "\n## Options of GNU tar 1.34\n");
    for (size_t i = 0; i < rt_group_count; i++)
        add_rows(&out, rt_groups[i], false);
    return rt_tool_finish(&out);
}
