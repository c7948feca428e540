/* Volumes and remote drives. */
#include <string.h>

#include "cli/groups/groups.h"

struct tape {
    bool force_local;
};

/* GNU tar takes a name as host:path if it has a colon, with something but no slash before it. */
static bool is_remote(const char *path)
{
    size_t host_len = strcspn(path, ":/");
    return host_len > 0 && path[host_len] == ':';
}

static int check(struct rt_settings *settings, void *opaque)
{
    const struct tape *state = opaque;
    const char *path = settings->archive.path;
    if (settings->file_count > 1)
        return rt_refuse(settings, "Multiple archive files require '-M' option");
    if (path && is_remote(path) && !state->force_local)
        return rt_refuse(settings,
                         "%s: Remote archives are not supported; for a local file, use "
                         "--force-local",
                         path);
    return 0;
}

#define NO_VOLUMES "there are no volumes or labels"
#define NO_REMOTE "there are no remote archives"

static const struct rt_option options[] = {
    {'M', "multi-volume", NULL, NO_VOLUMES, RT_REFUSED},
    {'L', "tape-length", "N", NO_VOLUMES, RT_REFUSED},
    {'F', "info-script new-volume-script", "COMMAND", NO_VOLUMES, RT_REFUSED},
    {0, "volno-file", "FILE", NO_VOLUMES, RT_REFUSED},
    {'V', "label", "TEXT", NO_VOLUMES, RT_REFUSED},
    {0, "test-label", NULL, NO_VOLUMES, RT_REFUSED},
    {0, "rsh-command", "COMMAND", NO_REMOTE, RT_REFUSED},
    {0, "rmt-command", "COMMAND", NO_REMOTE, RT_REFUSED},
    {0, "force-local", NULL, "a colon in the archive's name does not mean a host",
     RT_STATE_FLAG(struct tape, force_local, true)},
    {0, "restrict", NULL, "never offer a shell at a prompt", .set = rt_set_nothing,
     .differs = "Always in force."},
};

const struct rt_group rt_tape_group = {
    .title = "Tapes and volumes",
    .options = options,
    .count = RT_COUNT(options),
    .state_size = sizeof(struct tape),
    .check = check,
};
