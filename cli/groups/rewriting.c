/* Names, owners, modes and times that differ from those of the files. */
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "cli/groups/groups.h"
#include "cli/names/owner.h"

enum { OWNER, GROUP };

struct rewriting {
    struct rt_transform *transform;
    struct rt_mode_change *mode;
    struct rt_owner_rules owners[2]; /* of OWNER and GROUP */
};

static int set_transform(const struct rt_given *given)
{
    struct rewriting *state = given->state;
    return rt_transform_add(&state->transform, given->value, &given->settings->why);
}

/* A process that replays another's local values also gets its members from there, with their
 * owners. It may have neither the same accounts nor the map. */
static bool is_given_owners(const struct rt_given *given)
{
    return rt_local_values_replaying(given->settings->local_values);
}

static int set_owner(const struct rt_given *given)
{
    struct rewriting *state = given->state;
    struct rt_owner_rules *rules = &state->owners[given->option->value];
    rules->is_group = given->option->value == GROUP;
    return is_given_owners(given) ? 0
                                  : rt_owner_rules_set(rules, given->value, &given->settings->why);
}

static int set_owner_map(const struct rt_given *given)
{
    struct rewriting *state = given->state;
    struct rt_owner_rules *rules = &state->owners[given->option->value];
    rules->is_group = given->option->value == GROUP;
    int result = rt_settings_name_file(given->settings, RT_ROLE_LIST, RT_USE_READ, given->value);
    return result < 0 || is_given_owners(given)
               ? result
               : rt_owner_rules_read(rules, given->value, &given->settings->why);
}

static int set_mode(const struct rt_given *given)
{
    struct rewriting *state = given->state;
    free(state->mode);
    state->mode = NULL;
    int result = rt_mode_parse(&state->mode, given->value, given->settings->request.unpack.umask);
    return result == -EINVAL ? rt_refuse(given->settings, "%s: Invalid mode", given->value)
                             : result;
}

static int set_mtime(const struct rt_given *given)
{
    struct rt_settings *settings = given->settings;
    /* Scripts that mean @0 have long run with GNU tar's reading of it, and must keep running. */
    bool zero = !strcmp(given->value, "0");
    settings->warning = zero ? "--mtime=0 means midnight today; for 1970, write --mtime=@0" : NULL;
    int result = rt_local_date(settings->local_values, &settings->request.pack.mtime,
                               zero ? "00:00" : given->value, &settings->why);
    settings->report.dates[0] =
        (struct rt_given_date){"--mtime", given->value, settings->request.pack.mtime};
    return result < 0 && result != -ENOMEM ? -EINVAL : result;
}

static int finish(struct rt_settings *settings, void *opaque)
{
    const struct rewriting *state = opaque;
    struct rt_job_request *request = &settings->request;
    request->pack.owner = rt_owner_rules_result(&state->owners[OWNER]);
    request->pack.group = rt_owner_rules_result(&state->owners[GROUP]);
    request->pack.mode = state->mode;
    request->pack.transform = state->transform;
    const char *text = getenv("SOURCE_DATE_EPOCH");
    uint64_t epoch = 0;
    if (!request->reproducible || request->pack.mtime.known || !text || !*text)
        return 0;
    if (!rt_parse_number(text, &epoch) || epoch > INT64_MAX)
        return rt_refuse(settings, "SOURCE_DATE_EPOCH is not a number of seconds: '%s'", text);
    request->source_date = (int64_t)epoch;
    return 0;
}

static void release(void *opaque)
{
    struct rewriting *state = opaque;
    rt_transform_free(state->transform);
    free(state->mode);
    rt_owner_rules_free(&state->owners[OWNER]);
    rt_owner_rules_free(&state->owners[GROUP]);
}

static const struct rt_option options[] = {
    {'P', "absolute-names", NULL, "keep a leading / and .. in names",
     RT_FLAG(request.pack.absolute_names, true)},
    {0, "transform xform", "EXPRESSION", "rewrite names with a sed command, s/OLD/NEW/",
     .set = set_transform,
     .differs = "A number among the flags works as in `sed`; GNU tar can repeat part of the name."},
    {0, "strip-components", "N", "restore names without their first N components",
     RT_NUMBER(request.unpack.strip_components, 0, UINT_MAX)},
    {0, "owner", "USER", "store USER as the owner: NAME, ID or NAME:ID", .set = set_owner,
     .value = OWNER},
    {0, "group", "GROUP", "the same for the group", .set = set_owner, .value = GROUP},
    {0, "owner-map", "FILE", "store other owners, as FILE's lines of OLD NEW say",
     .set = set_owner_map, .value = OWNER},
    {0, "group-map", "FILE", "the same for groups", .set = set_owner_map, .value = GROUP},
    {0, "numeric-owner", NULL, "use ids, and never the names of owners",
     RT_FLAG(request.pack.format.numeric_owner, true)},
    {0, "mode", "CHANGES", "change the stored permissions as chmod would", .set = set_mode},
    {0, "mtime", "DATE-OR-FILE", "store this as every modification time", .set = set_mtime,
     .differs = "A date that is ambiguous or not understood is refused, where GNU tar guesses or "
                "goes on.\n"
                "`0` is midnight today in both, but draws a warning."},
    {0, "clamp-mtime", NULL, "apply --mtime only to later times",
     RT_FLAG(request.pack.clamp_mtime, true)},
    {0, "reproducible", NULL,
     "store owner 0, no owner names, and no time later than $SOURCE_DATE_EPOCH (or 0)",
     RT_FLAG(request.reproducible, true), .own = true},
};

const struct rt_group rt_rewriting_group = {
    .title = "Rewriting",
    .options = options,
    .count = RT_COUNT(options),
    .state_size = sizeof(struct rewriting),
    .finish = finish,
    .release = release,
};
