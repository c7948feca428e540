/* Packing only what has changed. */
#include <inttypes.h>

#include "cli/groups/groups.h"

static int set_level(const struct rt_given *given)
{
    uint64_t level = 0;
    int result = rt_given_number(given, 0, INT32_MAX, &level);
    given->settings->request.backup.from_scratch = level == 0;
    return result;
}

static int set_newer(const struct rt_given *given)
{
    struct rt_settings *settings = given->settings;
    if (settings->request.pack.newer.known)
        return rt_refuse(settings, "More than one threshold date");
    settings->request.pack.newer_by_ctime = given->option->value;
    int result = rt_local_date(settings->local_values, &settings->request.pack.newer, given->value,
                               &settings->why);
    settings->report.dates[1] =
        (struct rt_given_date){given->option->value ? "--after-date" : "--newer-mtime",
                               given->value, settings->request.pack.newer};
    return result < 0 ? rt_refuse(settings, " (%s)", given->name) : 0;
}

static void add_range(struct rt_buf *out, const char *field, int64_t least, uint64_t most)
{
    rt_buf_printf(out, "    %-15s => [ %" PRId64 ", %" PRIu64 " ],\n", field, least, most);
}

/* Tools that edit snapshots read this layout. */
static void answer_ranges(const struct rt_settings *settings, struct rt_buf *out)
{
    (void)settings;
    rt_buf_add_str(out, "This tar's snapshot file field ranges are\n"
                        "   (field name      => [ min, max ]):\n\n");
    add_range(out, "nfs", 0, 1);
    add_range(out, "timestamp_sec", INT64_MIN, INT64_MAX);
    add_range(out, "timestamp_nsec", 0, RT_SECOND - 1);
    add_range(out, "dev", 0, UINT64_MAX);
    add_range(out, "ino", 0, UINT64_MAX);
    rt_buf_add_char(out, '\n');
}

static int set_ranges(const struct rt_given *given)
{
    given->settings->answer = answer_ranges;
    return 0;
}

static const struct rt_option options[] = {
    {'g', "listed-incremental", "FILE",
     "pack what has changed since the snapshot FILE, and renew it; when reading, -G",
     RT_TEXT(request.backup.snapshot),
     .differs = "The snapshot is replaced only once the archive is durable, and a file that was "
                "left out is tried again next time.\n"
                "If the archive would replace the dump that the snapshot was made with, that dump "
                "is kept as `NAME.~N~`, unless `--backup` says otherwise.\n"
                "Refused with `-r` and `-u`. Takes several `-C`, if their names do not overlap."},
    {'G', "incremental", NULL,
     "store what each directory holds; when restoring, rename and delete to match",
     RT_FLAG(request.incremental, true),
     .differs = "Never renames or deletes outside the destination. Obeys `--newer`."},
    {0, "level", "N", "with 0, start a new chain whatever the snapshot holds", .set = set_level},
    {0, "check-device", NULL, "a directory on another device than last time is new (default)",
     RT_FLAG(request.backup.ignore_device, false)},
    {0, "no-check-device", NULL, "know directories by inode number alone",
     RT_FLAG(request.backup.ignore_device, true)},
    {'N', "newer after-date", "DATE-OR-FILE", "only files whose mtime or ctime is DATE or later",
     .set = set_newer, .value = true,
     .differs = "A date that is ambiguous or not understood is refused."},
    {0, "newer-mtime", "DATE-OR-FILE", "only files whose mtime is DATE or later", .set = set_newer,
     .differs = "A date that is ambiguous or not understood is refused."},
    {0, "show-snapshot-field-ranges", NULL, "show the limits of a snapshot's numbers",
     .set = set_ranges},
};

const struct rt_group rt_incremental_group = {
    .title = "Incremental backups",
    .options = options,
    .count = RT_COUNT(options),
};
