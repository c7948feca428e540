/* The index, and proving an archive intact. */
#include "cli/groups/groups.h"

static int set_index(const struct rt_given *given)
{
    given->settings->request.archive.index = given->option->value;
    given->settings->request.archive.index_path = given->value;
    return 0;
}

static const struct rt_option options[] = {
    {0, "with-index", "[FILE]", "keep an index in FILE, by default ARCHIVE.rtidx", .set = set_index,
     .value = RT_INDEX_WITH, .own = true},
    {0, "no-index", NULL, "write no index, and use none", .set = set_index, .value = RT_INDEX_NONE,
     .own = true},
    {0, "build-index", NULL, "index an archive, or give a set its index and list",
     RT_OPERATION(BUILD_INDEX), .own = true},
    {0, "check", NULL, "verify the archive, without the files", RT_OPERATION(CHECK), .own = true},
    {'W', "verify", NULL, "read the archive back after writing it", RT_FLAG(request.verify, true),
     .differs = "Reads past the page cache, and compares with checksums of what was written, not "
                "with the files. Compressed archives can be verified too.\n"
                "With `-r` and `-u`, checks and lists only what was added. As in GNU tar, it is "
                "refused with `-M`."},
};

const struct rt_group rt_index_group = {
    .title = "Index and checks",
    .options = options,
    .count = RT_COUNT(options),
};
