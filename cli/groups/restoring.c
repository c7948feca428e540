/* Where members go, and what becomes of the files already there. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/groups/groups.h"
#include "core/restore/existing.h"

/* Two more answers to "what if it exists", which exclude those of enum rt_existing. */
enum { KEEP_DIRECTORIES = -1, OVERWRITE_DIRECTORIES = -2 };

struct restoring {
    int policy;
    char policy_option[32]; /* empty unless the command line chose the policy */
    bool one_top_level;
    char *top_level;
    bool backup;
    const char *control, *suffix;
};

static int set_policy(const struct rt_given *given)
{
    struct restoring *state = given->state;
    if (*state->policy_option && state->policy != given->option->value)
        return rt_refuse_pair(given->settings, given->name, state->policy_option);
    state->policy = given->option->value;
    if (!given->from_environment)
        snprintf(state->policy_option, sizeof(state->policy_option), "%s", given->name);
    return 0;
}

static int set_top_level(const struct rt_given *given)
{
    struct restoring *state = given->state;
    state->one_top_level = true;
    given->settings->request.unpack.one_top_level = given->value;
    return 0;
}

static int set_command(const struct rt_given *given)
{
    struct rt_unpack_options *unpack = &given->settings->request.unpack;
    if (unpack->to_command)
        return rt_refuse(given->settings, "Only one --to-command option allowed");
    unpack->to_command = given->value;
    return 0;
}

static int set_backup(const struct rt_given *given)
{
    struct restoring *state = given->state;
    state->backup = true;
    if (given->value)
        *(given->option->value ? &state->suffix : &state->control) = given->value;
    return 0;
}

static bool is_suffix(const char *text)
{
    return text && *text && !strchr(text, '/');
}

static int choose_backups(struct rt_settings *settings, const struct restoring *state)
{
    /* Each kind has two words, in the order of enum rt_backup_kind. */
    static const char *const words[] = {"none", "off",      "simple", "never", "existing",
                                        "nil",  "numbered", "t",      NULL};
    bool given = state->control && *state->control;
    struct rt_given control = {.settings = settings,
                               .name = given ? "--backup" : "$VERSION_CONTROL",
                               .value = given ? state->control : getenv("VERSION_CONTROL")};
    int word =
        control.value && *control.value ? rt_given_choice(&control, words) : 2 * RT_BACKUP_EXISTING;
    if (word < 0)
        return word;
    if (state->suffix && !is_suffix(state->suffix))
        return rt_refuse(settings, "--suffix must not be empty or have a slash");
    const char *suffix = state->suffix ? state->suffix : getenv("SIMPLE_BACKUP_SUFFIX");
    settings->request.archive.backups =
        (struct rt_backup_naming){word / 2, is_suffix(suffix) ? suffix : "~"};
    return 0;
}

/* The length of a file's name without .tar, a compressor's suffix or both; 0 if it has neither. */
static size_t stem_len(const char *name)
{
    const char *dot = strrchr(name, '.');
    if (!dot || (strcmp(dot, ".tar") != 0 && !rt_codec_by_suffix(dot)))
        return 0;
    size_t len = (size_t)(dot - name);
    return len > 4 && dot[1] != 't' && !strncmp(dot - 4, ".tar", 4) ? len - 4 : len;
}

static int name_top_level(struct rt_settings *settings, struct restoring *state)
{
    const char *name = basename(rt_archive_name(&settings->request.archive));
    size_t len = stem_len(name);
    /* An archive called "...tar" must not name the parent directory. */
    if (len <= strspn(name, "."))
        return rt_refuse(settings, "Cannot deduce top-level directory name; please set it "
                                   "explicitly with --one-top-level=DIR");
    settings->request.unpack.one_top_level = state->top_level = strndup(name, len);
    return state->top_level ? 0 : -ENOMEM;
}

static void preset(struct rt_settings *settings, void *state)
{
    (void)state;
    settings->request.unpack.umask = umask(0);
    umask(settings->request.unpack.umask);
    settings->request.unpack.same_owner = settings->request.unpack.same_permissions =
        geteuid() == 0;
    settings->request.unpack.output_fd = STDOUT_FILENO;
}

static int finish(struct rt_settings *settings, void *opaque)
{
    struct restoring *state = opaque;
    struct rt_unpack_options *unpack = &settings->request.unpack;
    unpack->existing = state->policy < 0 ? RT_EXISTING_REPLACE : state->policy;
    unpack->no_overwrite_dir = state->policy == KEEP_DIRECTORIES;
    if (unpack->recursive_unlink && *state->policy_option && rt_existing_dirs_stay(unpack))
        return rt_refuse_pair(settings, "--recursive-unlink", state->policy_option);
    if (unpack->recursive_unlink) {
        unpack->existing = RT_EXISTING_UNLINK_FIRST;
        unpack->no_overwrite_dir = false;
    }
    int result = state->backup ? choose_backups(settings, state) : 0;
    if (result < 0)
        return result;
    return state->one_top_level && !unpack->one_top_level ? name_top_level(settings, state) : 0;
}

static void release(void *opaque)
{
    struct restoring *state = opaque;
    free(state->top_level);
}

#define POLICY(which) .set = set_policy, .value = (which)

static const struct rt_option options[] = {
    {'k', "keep-old-files", NULL, "keep an existing file, and count that as an error",
     POLICY(RT_EXISTING_KEEP)},
    {0, "skip-old-files", NULL, "keep an existing file silently", POLICY(RT_EXISTING_SKIP)},
    {0, "keep-newer-files", NULL, "keep a file that is no older than its member",
     POLICY(RT_EXISTING_KEEP_NEWER),
     .differs = "A symlink is judged by its own time, even under `-h`."},
    {0, "overwrite", NULL, "write into an existing file instead of replacing it",
     POLICY(RT_EXISTING_OVERWRITE),
     .differs = "A file with other hard links is replaced, so that they keep their content. So is "
                "a symlink that leads out of the destination or to a directory, even under `-h`."},
    {'U', "unlink-first", NULL, "remove an existing file before restoring its member",
     POLICY(RT_EXISTING_UNLINK_FIRST)},
    {0, "no-overwrite-dir", NULL, "leave the metadata of existing directories alone",
     POLICY(KEEP_DIRECTORIES)},
    {0, "overwrite-dir", NULL, "set it (default)", POLICY(OVERWRITE_DIRECTORIES)},
    {0, "keep-directory-symlink", NULL, "follow an existing symlink where a directory belongs",
     RT_FLAG(request.unpack.keep_directory_symlink, true)},
    {0, "one-top-level", "[DIR]", "restore everything under DIR, or under the archive's name",
     .set = set_top_level, .differs = "The targets of hard links move with their members."},
    {0, "occurrence", "[N]", "take only the Nth member of each given name (default 1)",
     RT_NUMBER(request.unpack.occurrence, 0, UINT64_MAX), .value = 1},
    {0, "salvage", NULL, "keep what is sound of a damaged member, as NAME.damaged",
     RT_FLAG(request.unpack.salvage, true), .own = true},
    {'m', "touch", NULL, "do not restore modification times", RT_FLAG(request.unpack.touch, true)},
    {'p', "preserve-permissions same-permissions", NULL,
     "restore permissions exactly (default for root)",
     RT_FLAG(request.unpack.same_permissions, true)},
    {0, "no-same-permissions", NULL, "apply the umask to them",
     RT_FLAG(request.unpack.same_permissions, false)},
    {0, "same-owner", NULL, "restore owners (default for root)",
     RT_FLAG(request.unpack.same_owner, true)},
    {0, "no-same-owner", NULL, "restore files as your own",
     RT_FLAG(request.unpack.same_owner, false)},
    {0, "delay-directory-restore", NULL, "set the modes and times of directories last",
     .set = rt_set_nothing,
     .differs = "Has no effect: directories are always set last, which is right for any order of "
                "members."},
    {0, "no-delay-directory-restore", NULL, "return to the default", .set = rt_set_nothing,
     .differs = "Has no effect: directories are always set last, which is right for any order of "
                "members."},
    {'s', "preserve-order same-order", NULL, "the names come in the archive's order",
     .set = rt_set_nothing,
     .differs = "Names match in any order, so one out of order is found too."},
    {'O', "to-stdout", NULL, "write the contents of files to stdout",
     RT_FLAG(request.unpack.to_stdout, true)},
    {0, "to-command", "COMMAND", "pipe each file to COMMAND, with its metadata in $TAR_*",
     .set = set_command},
    {0, "ignore-command-error", NULL, "go on quietly if COMMAND fails",
     RT_FLAG(request.unpack.ignore_command_error, true)},
    {0, "no-ignore-command-error", NULL, "undo --ignore-command-error",
     RT_FLAG(request.unpack.ignore_command_error, false)},
    {'K', "starting-file", "MEMBER", "pass over the members before MEMBER",
     RT_TEXT(request.unpack.starting_file),
     .differs = "Without names, every member from MEMBER on is taken, as GNU tar's manual says; "
                "version 1.34 takes only MEMBER. MEMBER is never a pattern."},
    {0, "recursive-unlink", NULL, "-U, and remove a directory with all that it holds",
     RT_FLAG(request.unpack.recursive_unlink, true),
     .differs = "Never removes the destination itself, a directory outside it, a mounted "
                "filesystem or one of the job's files. Refused with the keeping options, which "
                "GNU tar would overrule, with `--resume` and with sets."},
    {0, "backup", "[CONTROL]",
     "rename a file or an archive before replacing it: numbered, existing, simple or none "
     "(default: VERSION_CONTROL, or existing)",
     .set = set_backup,
     .differs = "An earlier archive is renamed only once the new one is complete. If its name is "
                "a symlink, the file behind it is renamed. Refused with `--resume`, and when a set "
                "or a remote archive is created."},
    {0, "suffix", "STRING", "--backup, with this suffix (default: SIMPLE_BACKUP_SUFFIX, or ~)",
     .set = set_backup, .value = true, .differs = "One that is empty or has a slash is refused."},
    {'w', "interactive confirmation", NULL, "members are handled many at a time", RT_REFUSED},
};

const struct rt_group rt_restoring_group = {
    .title = "Restoring",
    .options = options,
    .count = RT_COUNT(options),
    .state_size = sizeof(struct restoring),
    .preset = preset,
    .finish = finish,
    .release = release,
};
