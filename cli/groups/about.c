/* Options that describe the program and end it. */
#include "cli/groups/groups.h"
#include "cli/options/help.h"

enum { HELP, USAGE, VERSION, DEFAULTS };

static int set_answer(const struct rt_given *given)
{
    static rt_answer *const answers[] = {[HELP] = rt_answer_help,
                                         [USAGE] = rt_answer_usage,
                                         [VERSION] = rt_answer_version,
                                         [DEFAULTS] = rt_answer_defaults};
    given->settings->answer = answers[given->option->value];
    return 0;
}

static const struct rt_option options[] = {
    {'?', "help", NULL, "show this text", .set = set_answer, .value = HELP},
    {0, "usage", NULL, "show only the names of the options", .set = set_answer, .value = USAGE},
    {0, "version", NULL, "show the version", .set = set_answer, .value = VERSION,
     .differs = "Run as tar or gtar: `tar (ringtar VERSION, compatible with GNU tar)`."},
    {0, "show-defaults", NULL, "show the default options", .set = set_answer, .value = DEFAULTS},
};

const struct rt_group rt_about_group = {
    .title = "About the program",
    .options = options,
    .count = RT_COUNT(options),
};
