/* Changing an existing archive. */
#include "cli/groups/groups.h"

static const struct rt_option options[] = {
    {'r', "append", NULL, "add files at the end", RT_OPERATION(APPEND),
     .differs = "Only in a regular file, and not if members follow its end marker, unless `-i` is "
                "given. An interruption leaves the archive as it was."},
    {'u', "update", NULL, "add the files that are newer than their members", RT_OPERATION(UPDATE),
     .differs = "Only in a regular file, and not if members follow its end marker, unless `-i` is "
                "given. An interruption leaves the archive as it was.\n"
                "A directory that has taken a file's name is added."},
    {'A', "catenate concatenate", NULL, "add the members of other archives",
     RT_OPERATION(CONCATENATE),
     .differs = "Refuses a file that is not a sound, plain archive. Copies no end marker or "
                "padding, so the members of several archives all stay readable."},
    {0, "delete", NULL, "remove members", RT_OPERATION(DELETE),
     .differs = "Writes a new file and renames it, so it needs room for a copy, and refuses an "
                "archive with other links.\n"
                "Is refused without names or `-T`, where GNU tar does nothing.\n"
                "Refuses to delete the data of a hard link that stays.\n"
                "`name` also deletes `./name`, since both restore the same file. `./name` deletes "
                "only itself."},
};

const struct rt_group rt_update_group = {
    .title = "Changing an archive",
    .options = options,
    .count = RT_COUNT(options),
};
