/* Tapes, volumes, labels and remote drives. */
#include <string.h>

#include "cli/groups/groups.h"
#include "cli/report/prompt.h"

struct tape {
    struct rt_remote_options remote;
};

/* GNU tar's suffixes: b is a block, c a byte, w a word, and B, like none, a KiB. */
static int set_length(const struct rt_given *given)
{
    static const char suffixes[] = "bcwBkKmMgGtTP";
    static const unsigned char shifts[] = {9, 0, 1, 10, 10, 10, 20, 20, 30, 30, 40, 40, 50};
    char digits[24] = "";
    size_t len = strspn(given->value, "0123456789");
    const char *suffix = given->value + len, *known = strchr(suffixes, *suffix ? *suffix : 'K');
    uint64_t number;
    memcpy(digits, given->value, rt_min(len, sizeof digits - 1));
    if (!known || strlen(suffix) > 1 || len >= sizeof digits || !rt_parse_number(digits, &number) ||
        number > (uint64_t)INT64_MAX >> shifts[known - suffixes])
        return rt_refuse(given->settings, "%s: Invalid tape length", given->value);
    given->settings->request.archive.volumes.size = number << shifts[known - suffixes];
    given->settings->request.archive.volumes.multi = true;
    return 0;
}

static int set_script(const struct rt_given *given)
{
    given->settings->request.archive.volumes.script = given->value;
    given->settings->request.archive.volumes.multi = true;
    return 0;
}

static int finish(struct rt_settings *settings, void *opaque)
{
    const struct tape *state = opaque;
    struct rt_archive_options *archive = &settings->request.archive;
    bool reads_stdin = settings->request.operation->access == RT_ACCESS_READ && archive->fd >= 0;
    archive->remote = &state->remote;
    archive->small_blocks = settings->as_tar;
    if (archive->volumes.multi && rt_can_prompt(reads_stdin || rt_names_use_stdin(settings->names)))
        archive->volumes.prompt = rt_prompt_for_volume;
    return 0;
}

static const struct rt_option options[] = {
    {'M', "multi-volume", NULL, "go on to another volume when one is full or ends",
     RT_FLAG(request.archive.volumes.multi, true),
     .differs = "Fails where there is no terminal to ask at. If a list of names or a script leaves "
                "out a volume, goes on with the members that follow, and exits 2.\n"
                "Writes sparse format 0.1 in place of 1.0."},
    {'L', "tape-length", "N", "change the volume after N KiB, or N with a suffix; implies -M",
     .set = set_length},
    {'F', "info-script new-volume-script", "COMMAND", "run COMMAND to change volumes; implies -M",
     .set = set_script},
    {0, "volno-file", "FILE", "with -M, keep the volume's number in FILE",
     RT_TEXT(request.archive.volumes.number_file)},
    {'V', "label", "TEXT", "label the archive; when reading, its label must match this pattern",
     RT_TEXT(request.archive.volumes.label),
     .differs = "Without `--mtime`, the label's time is 0. In the default format it is a "
                "global pax record, which GNU tar's `-t` may not list."},
    {0, "test-label", NULL, "show the label, or test it against the operands",
     RT_OPERATION(TEST_LABEL)},
    {0, "rsh-command", "COMMAND", "reach a remote drive with COMMAND (default ssh)",
     RT_STATE_TEXT(struct tape, remote.shell),
     .differs = "The default is `ssh`, where Debian's tar has `/usr/bin/rsh`."},
    {0, "rmt-command", "COMMAND", "the server to run on the remote host (default /etc/rmt)",
     RT_STATE_TEXT(struct tape, remote.server),
     .differs = "The default is `/etc/rmt`, where Debian's tar has `/usr/sbin/rmt`."},
    {0, "force-local", NULL, "a colon in the archive's name does not mean a host",
     RT_STATE_FLAG(struct tape, remote.force_local, true)},
    {0, "restrict", NULL, "never offer a shell at a prompt", .set = rt_set_nothing,
     .differs = "Has no effect: the prompt never offers a shell."},
};

const struct rt_group rt_tape_group = {
    .title = "Tapes and volumes",
    .options = options,
    .count = RT_COUNT(options),
    .state_size = sizeof(struct tape),
    .finish = finish,
};
