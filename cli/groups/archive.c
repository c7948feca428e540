/* Where the archive is, and the size of its records. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/groups/groups.h"

struct archive {
    const char **names; /* every -f */
    size_t name_cap;
};

static void name_archive(struct rt_settings *settings, const char *name)
{
    settings->request.archive.path = name && strcmp(name, "-") != 0 ? name : NULL;
}

static int set_file(const struct rt_given *given)
{
    struct rt_volume_options *volumes = &given->settings->request.archive.volumes;
    struct archive *state = given->state;
    if (!volumes->name_count)
        name_archive(given->settings, given->value);
    int result = rt_given_append(given, &state->names, &volumes->name_count, &state->name_cap);
    volumes->names = state->names;
    return result;
}

static int set_blocking_factor(const struct rt_given *given)
{
    uint64_t blocks = 0;
    int result = rt_given_number(given, 1, RT_RECORD_MAX / RT_BLOCK, &blocks);
    given->settings->request.archive.record_size = blocks * RT_BLOCK;
    return result;
}

static int set_record_size(const struct rt_given *given)
{
    uint64_t size = 0;
    int result = rt_given_size(given, RT_BLOCK, RT_RECORD_MAX, &size);
    if (result == 0 && size % RT_BLOCK)
        return rt_refuse(given->settings, "Record size must be a multiple of %d.", RT_BLOCK);
    given->settings->request.archive.record_size = size;
    return result;
}

static void preset(struct rt_settings *settings, void *state)
{
    (void)state;
    name_archive(settings, getenv("TAPE"));
}

static int finish(struct rt_settings *settings, void *state)
{
    (void)state;
    struct rt_archive_options *archive = &settings->request.archive;
    const struct rt_operation *operation = settings->request.operation;
    bool reading = operation->access == RT_ACCESS_READ;
    bool standard = !archive->path;
    for (size_t i = 1; i < archive->volumes.name_count; i++)
        standard |= !strcmp(archive->volumes.names[i], "-");
    archive->fd = !standard ? -1 : reading ? STDIN_FILENO : STDOUT_FILENO;
    if (settings->request.has_archives && rt_names_use_stdin(settings->names) > 1)
        return rt_refuse(settings, "Standard input can hold only one archive or list");
    if (!standard || operation->access == RT_ACCESS_NONE)
        return 0;
    if (isatty(archive->fd))
        return rt_refuse(settings, "Refusing to %s terminal (missing -f option?)",
                         reading ? "read archive contents from" : "write archive contents to");
    if (reading && rt_names_use_stdin(settings->names))
        return rt_refuse(settings, "Standard input cannot hold both the archive and a list");
    if (operation->kind == RT_OP_DELETE &&
        (rt_names_use_stdin(settings->names) || isatty(STDIN_FILENO)))
        return rt_refuse(settings, "--delete needs -f, or the archive on standard input");
    return 0;
}

static void release(void *opaque)
{
    struct archive *state = opaque;
    free((void *)state->names);
}

static const struct rt_option options[] = {
    {'f', "file", "ARCHIVE", "the archive; without this, $TAPE, or else stdin or stdout",
     .set = set_file},
    {'b', "blocking-factor", "BLOCKS", "make records of BLOCKS x 512 bytes",
     .set = set_blocking_factor,
     .differs =
         "On a tape the default is 1 MiB, not 10 KiB, unless ringtar is run as `tar` or `gtar`."},
    {0, "record-size", "SIZE", "make records of SIZE bytes, a multiple of 512",
     .set = set_record_size},
    {'i', "ignore-zeros", NULL, "read on past an end marker, as in archives joined by cat",
     RT_FLAG(request.unpack.ignore_zeros, true)},
    {'B', "read-full-records", NULL, "accept short reads from a pipe", .set = rt_set_nothing,
     .differs = "Has no effect: short reads are always accepted."},
    {'n', "seek", NULL, "the archive can seek", .set = rt_set_nothing,
     .differs = "Has no effect: whether the archive can seek is always found out."},
    {0, "no-seek", NULL, "the archive cannot seek", .set = rt_set_nothing,
     .differs = "Has no effect: whether the archive can seek is always found out."},
};

const struct rt_group rt_archive_group = {
    .title = "The archive",
    .options = options,
    .count = RT_COUNT(options),
    .state_size = sizeof(struct archive),
    .preset = preset,
    .finish = finish,
    .release = release,
};
