/* Creating, listing, extracting and comparing. */
#include "cli/groups/groups.h"

static int set_list(const struct rt_given *given)
{
    given->settings->report.verbosity++;
    return rt_set_operation(given);
}

static const struct rt_option options[] = {
    {'c', "create", NULL, "pack files into a new archive", RT_OPERATION(CREATE),
     .differs = "An archive file is written as `NAME.part`, and renamed once it is complete and "
                "synced. If every input fails, an earlier archive stays.\n"
                "A hard-linked file that is named twice is stored twice, not as a link to itself.\n"
                "A file whose ctime alone moves during the read does not count as changed."},
    {'t', "list", NULL, "list the members", .set = set_list, .value = RT_OP_LIST,
     .differs = "Here and in `-x` and `-d`, `name` and `./name` select each other, compression "
                "is recognized on a pipe too, and an archive that is cut off between two members, "
                "or has more members behind its end marker, gives status 2 unless `-i` is given."},
    {'x', "extract get", NULL, "restore the members", RT_OPERATION(EXTRACT),
     .differs = "Nothing is written through a symlink that leads out of the destination, unless "
                "`-P`, `-h` or `--keep-directory-symlink` allows it.\n"
                "A hard link that is selected without its target gets the target's content.\n"
                "A cut-off member leaves no short file, no member replaces the archive, and "
                "the job ends with a sync."},
    {'d', "diff compare", NULL, "compare the members with the files", RT_OPERATION(COMPARE),
     .differs = "The lists of names in an incremental dump are not compared, so a file added since "
                "is no difference."},
};

const struct rt_group rt_operation_group = {
    .title = "Operations",
    .options = options,
    .count = RT_COUNT(options),
};
