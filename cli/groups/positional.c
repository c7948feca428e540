/* Options that bear on the names after them. They may also stand in a -T list. */
#include <string.h>
#include <unistd.h>

#include "cli/groups/groups.h"
#include "cli/options/table.h"
#include "io/base/fd.h"

static int add(const struct rt_given *given)
{
    return rt_names_add(given->settings->names, given->option->value, given->value);
}

/* As "--from-archive *.tar" does, which would pack all but the first as files. */
static bool has_more_archives(const struct rt_given *given)
{
    const char *next = given->next_word, *suffix = strrchr(rt_leaf_of(given->value), '.');
    const char *next_suffix = next && *next != '-' ? strrchr(next, '.') : NULL;
    return suffix && next_suffix && !strcmp(suffix, next_suffix);
}

/* It has a setter of its own, so it cannot stand in a list. */
static int add_archive(const struct rt_given *given)
{
    struct rt_settings *settings = given->settings;
    if (!*given->value)
        return rt_refuse(settings, "--from-archive needs the name of an archive");
    if (has_more_archives(given))
        return rt_refuse(settings,
                         "--from-archive takes one archive: repeat it for %s, or give a set's "
                         "pattern; to pack that as a file, use --add-file",
                         given->next_word);
    if (!strcmp(given->value, "-") && isatty(STDIN_FILENO))
        return rt_refuse(settings, "Refusing to read archive contents from terminal");
    settings->request.has_archives = true;
    return rt_names_add(settings->names, RT_POS_ARCHIVE, given->value);
}

#define ADD(what) .set = add, .value = RT_POS_##what

static const struct rt_option options[] = {
    {'C', "directory", "DIR", "take the names that follow from DIR, or restore them there",
     ADD(DIRECTORY)},
    {0, "add-file", "FILE", "a name, even if it starts with a dash", ADD(NAME)},
    {0, "from-archive", "ARCHIVE", "pack the members of another archive or set; - is stdin",
     .set = add_archive, .own = true},
    {'T', "files-from", "FILE", "read names from FILE, one to a line", ADD(FILES_FROM),
     .differs = "A list with CRLF line ends or a byte-order mark is understood, and "
                "a line of blanks is skipped.\n"
                "A directory given as FILE is an error, not an empty list."},
    {0, "null", NULL, "names in lists end with NUL, and are taken verbatim", ADD(NULL)},
    {0, "no-null", NULL, "undo --null", ADD(NO_NULL)},
    {0, "verbatim-files-from", NULL, "lists hold no options and no escapes", ADD(VERBATIM)},
    {0, "no-verbatim-files-from", NULL, "undo --verbatim-files-from", ADD(NO_VERBATIM)},
    {0, "no-unquote", NULL, "a backslash in a name is only a backslash", ADD(NO_UNQUOTE)},
    {0, "unquote", NULL, "undo --no-unquote", ADD(UNQUOTE),
     .differs = "`\\0` stays as it is, and does not cut the name short."},
    {0, "no-recursion", NULL, "a directory does not stand for its contents", ADD(NO_RECURSION)},
    {0, "recursion", NULL, "undo --no-recursion", ADD(RECURSION)},
    {0, "exclude", "PATTERN", "leave out what matches PATTERN", ADD(EXCLUDE)},
    {'X', "exclude-from", "FILE", "leave out what matches a pattern in FILE", ADD(EXCLUDE_FROM),
     .differs =
         "CRLF line ends and a byte-order mark are understood. NULs separate patterns, where GNU "
         "tar ignores the rest of the line. A file with CR ends alone is an error."},
    {0, "exclude-backups", NULL, "leave out editors' backup and lock files", ADD(EXCLUDE_BACKUPS)},
    {0, "exclude-vcs", NULL, "leave out the files of version control", ADD(EXCLUDE_VCS)},
    {0, "exclude-vcs-ignores", NULL, "leave out what .gitignore and its like name",
     ADD(EXCLUDE_VCS_IGNORES),
     .differs = "Reads `.gitignore` as Git does, with `/name`, `name/`, `!name` and `**`."},
    {0, "exclude-ignore", "FILE", "a directory's FILE has patterns for that directory",
     ADD(EXCLUDE_IGNORE)},
    {0, "exclude-ignore-recursive", "FILE", "the same, for all that is below it too",
     ADD(EXCLUDE_IGNORE_RECURSIVE)},
    {0, "exclude-tag", "FILE", "of a directory that has FILE, pack only itself and FILE",
     ADD(EXCLUDE_TAG)},
    {0, "exclude-tag-under", "FILE", "of such a directory, pack only itself",
     ADD(EXCLUDE_TAG_UNDER)},
    {0, "exclude-tag-all", "FILE", "of such a directory, pack nothing", ADD(EXCLUDE_TAG_ALL)},
    {0, "exclude-caches", NULL, "--exclude-tag for a valid CACHEDIR.TAG", ADD(EXCLUDE_CACHES)},
    {0, "exclude-caches-under", NULL, "--exclude-tag-under for the same",
     ADD(EXCLUDE_CACHES_UNDER)},
    {0, "exclude-caches-all", NULL, "--exclude-tag-all for the same", ADD(EXCLUDE_CACHES_ALL)},
    {0, "wildcards", NULL, "*, ? and [ are special (default for exclusion)", ADD(WILDCARDS)},
    {0, "no-wildcards", NULL, "they are not (default for members)", ADD(NO_WILDCARDS)},
    {0, "wildcards-match-slash", NULL, "a wildcard may match / (default)",
     ADD(WILDCARDS_MATCH_SLASH)},
    {0, "no-wildcards-match-slash", NULL, "it may not", ADD(NO_WILDCARDS_MATCH_SLASH)},
    {0, "anchored", NULL, "match from a name's start (default for members)", ADD(ANCHORED)},
    {0, "no-anchored", NULL, "match after any / too (default for exclusion)", ADD(NO_ANCHORED)},
    {0, "ignore-case", NULL, "match without regard to case", ADD(IGNORE_CASE)},
    {0, "no-ignore-case", NULL, "undo --ignore-case", ADD(NO_IGNORE_CASE)},
};

static int find(const char *word)
{
    struct rt_spelling at = {.groups = rt_groups};
    bool found = word[1] == '-' ? rt_find_name(&at, word + 2, strlen(word + 2)) == 1
                                : rt_find_letter(&at, word[1]);
    return found && at.option->set == add ? at.option->value : -1;
}

static const char *name_of(enum rt_positional option)
{
    for (size_t i = 0; i < RT_COUNT(options); i++) {
        if (options[i].value == (int)option)
            return options[i].names;
    }
    return "";
}

static void preset(struct rt_settings *settings, void *state)
{
    (void)state;
    settings->names = rt_names_new(&(struct rt_option_lookup){find, name_of});
}

const struct rt_group rt_positional_group = {
    .title = "Names (each option bears on the names after it)",
    .options = options,
    .count = RT_COUNT(options),
    .preset = preset,
};
