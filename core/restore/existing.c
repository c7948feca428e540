#include "core/restore/existing.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/job/claim.h"
#include "core/names/path.h"
#include "core/restore/directory.h"

bool rt_existing_may_stay(const struct rt_unpack_options *options)
{
    return options->existing == RT_EXISTING_KEEP || options->existing == RT_EXISTING_SKIP ||
           options->existing == RT_EXISTING_KEEP_NEWER;
}

bool rt_existing_dirs_stay(const struct rt_unpack_options *options)
{
    return options->no_overwrite_dir || rt_existing_may_stay(options);
}

void rt_existing_report_skip(const struct rt_op *op)
{
    char *name = strndup(op->entry.name, rt_name_trimmed_len(op->entry.name));
    rt_report_topic(op->context->job, RT_WARN, RT_TOPIC_EXISTING_FILE, name ? name : op->entry.name,
                    0, "skipping existing file");
    free(name);
}

static int check_keeping(const struct rt_op *op, int dir)
{
    struct rt_job *job = op->context->job;
    const struct rt_entry *entry = &op->entry;
    struct stat st;
    int result = rt_dirent_stat(&op->dirent, dir, &st);
    if (result < 0)
        return result == -ENOENT ? 0 : result;
    switch (op->context->options->existing) {
    case RT_EXISTING_KEEP:
        return -EEXIST;
    case RT_EXISTING_SKIP:
        rt_existing_report_skip(op);
        return RT_LEFT;
    default:
        if (S_ISDIR(st.st_mode) || rt_time_compare(entry->mtime, rt_time_of(st.st_mtim)) > 0)
            return 0;
        rt_report_topic(job, RT_WARN, RT_TOPIC_IGNORE_NEWER, NULL, 0,
                        "Current '%s' is newer or same age", entry->name);
        return RT_LEFT;
    }
}

int rt_existing_check(const struct rt_op *op, int dir)
{
    int result = rt_existing_may_stay(op->context->options) ? check_keeping(op, dir) : 0;
    if (result == 0 && !rt_may_replace(op->context->job, dir, op->dirent.leaf, op->entry.name))
        return RT_LEFT;
    return result;
}

/* A hard link may be its own target. */
void rt_existing_unlink_first(const struct rt_op *op, int dir)
{
    struct rt_file_use use;
    if (op->entry.type != RT_HARDLINK &&
        !rt_files_find(&op->context->job->files, dir, op->dirent.leaf, NULL, &use))
        (void)unlinkat(dir, op->dirent.leaf, 0);
}

/* Not a file with other names: they may be outside. Nor one of the job's, such as its log. */
int rt_existing_reuse(const struct rt_op *op, int dir, mode_t mode)
{
    struct rt_file_use use;
    struct stat st;
    if (rt_dirent_stat(&op->dirent, dir, &st) < 0 || !S_ISREG(st.st_mode) || st.st_nlink > 1 ||
        rt_files_find(&op->context->job->files, dir, op->dirent.leaf, &st, &use))
        return -1;
    int fd = openat(dir, op->dirent.leaf, RT_WRITE_FLAGS | O_NONBLOCK | O_TRUNC);
    /* If this is not allowed, setting the final mode will say so. */
    if (fd >= 0 && st.st_mode & ~mode & (S_IRWXG | S_IRWXO))
        (void)fchmod(fd, st.st_mode & (mode | S_IRWXU));
    return fd;
}

int rt_existing_remove(const struct rt_op *op, int dir)
{
    if (unlinkat(dir, op->dirent.leaf, 0) == 0 || errno == ENOENT ||
        (errno == EISDIR && unlinkat(dir, op->dirent.leaf, AT_REMOVEDIR) == 0))
        return 0;
    return errno == ENOTEMPTY ? -EEXIST : -errno;
}
