/* The index, and proving an archive intact. */
#include "cli/groups/groups.h"

static int set_index(const struct rt_given *given)
{
    given->settings->archive.index = given->option->value;
    given->settings->archive.index_path = given->value;
    return 0;
}

static int check(struct rt_settings *settings, void *state)
{
    (void)state;
    const struct rt_archive_options *archive = &settings->archive;
    if (archive->index == RT_INDEX_WITH && !archive->index_path && !archive->path &&
        archive->compression != RT_COMPRESS_ZSTD)
        return rt_refuse(settings, "An archive with no name needs --with-index=FILE");
    return 0;
}

static const struct rt_option options[] = {
    {0, "with-index", "[FILE]", "keep an index in FILE, by default ARCHIVE.rtidx", .set = set_index,
     .value = RT_INDEX_WITH, .own = true},
    {0, "no-index", NULL, "write no index, and use none", .set = set_index, .value = RT_INDEX_NONE,
     .own = true},
    {'W', "verify", NULL, "compare the archive with -d afterwards", RT_REFUSED},
};

const struct rt_group rt_index_group = {
    .title = "Index and checks",
    .options = options,
    .count = RT_COUNT(options),
    .check = check,
};
