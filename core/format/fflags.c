#include "core/format/fflags.h"

#include <linux/fs.h>
#include <string.h>

/* Of a flag's names, the first is the one that we write. */
static const struct {
    uint32_t flag;
    const char *name;
} names[] = {
    {FS_APPEND_FL, "sappnd"},
    {FS_APPEND_FL, "sappend"},
    {FS_IMMUTABLE_FL, "schg"},
    {FS_IMMUTABLE_FL, "schange"},
    {FS_IMMUTABLE_FL, "simmutable"},
    {FS_NODUMP_FL, "nodump"},
    {FS_UNRM_FL, "undel"},
    {FS_COMPR_FL, "compress"},
    {FS_NOATIME_FL, "noatime"},
    {FS_DIRSYNC_FL, "dirsync"},
    {FS_JOURNAL_DATA_FL, "journal-data"},
    {FS_JOURNAL_DATA_FL, "journal"},
    {FS_SECRM_FL, "secdel"},
    {FS_SECRM_FL, "securedeletion"},
    {FS_SYNC_FL, "sync"},
    {FS_NOTAIL_FL, "notail"},
    {FS_TOPDIR_FL, "topdir"},
    {FS_NOCOW_FL, "nocow"},
    {FS_PROJINHERIT_FL, "projinherit"},
};

void rt_fflags_format(struct rt_buf *out, uint32_t flags)
{
    const char *separator = "";
    for (size_t i = 0; i < RT_COUNT(names); i++) {
        if (!(flags & names[i].flag))
            continue;
        flags &= ~names[i].flag;
        rt_buf_add_str(out, separator);
        rt_buf_add_str(out, names[i].name);
        separator = ",";
    }
}

static uint32_t flag_named(const char *name, size_t len)
{
    for (size_t i = 0; i < RT_COUNT(names); i++)
        if (strlen(names[i].name) == len && !memcmp(names[i].name, name, len))
            return names[i].flag;
    return 0;
}

uint32_t rt_fflags_parse(const char *text, bool *unknown)
{
    static const char separators[] = ", \t";
    uint32_t flags = 0;
    bool skipped = false;
    while (*(text += strspn(text, separators))) {
        size_t len = strcspn(text, separators);
        uint32_t flag = flag_named(text, len);
        flags |= flag;
        skipped |= !flag;
        text += len;
    }
    if (unknown)
        *unknown = skipped;
    return flags;
}
