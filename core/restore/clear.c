#include "core/restore/clear.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "core/job/claim.h"
#include "core/names/path.h"
#include "core/restore/remove.h"
#include "core/scan/place.h"

static int move(const struct rt_clearer *self, const struct rt_entry *entry, int dir,
                const char *leaf, bool back)
{
    struct rt_job *job = self->context->job;
    int len = (int)rt_name_trimmed_len(entry->name);
    char *backup = rt_sprintf("%s%s", leaf, self->suffix);
    if (!backup)
        return rt_job_no_memory(job);
    int result = 0;
    if (!back && !(rt_may_replace(job, dir, leaf, entry->name) &&
                   rt_may_replace(job, dir, backup, entry->name)))
        result = -RT_EREPORTED;
    else if (renameat(dir, back ? backup : leaf, dir, back ? leaf : backup) < 0)
        result = rt_report(job, RT_LOST, entry->name, -errno, "Cannot rename %s '%.*s%s'",
                           back ? "back from" : "to", len, entry->name, self->suffix);
    else if (self->context->options->explain)
        rt_report_topic(job, RT_WARN, RT_TOPIC_DIFFERENCE, NULL, 0, "Renaming '%.*s%s' %s '%.*s%s'",
                        len, entry->name, back ? self->suffix : "", back ? "back to" : "to", len,
                        entry->name, back ? "" : self->suffix);
    free(backup);
    return result;
}

static int back_up(struct rt_clearer *self, const struct rt_entry *entry, int dir, const char *leaf)
{
    int result = rt_backup_suffix(&self->context->options->backups, dir, leaf, &self->suffix);
    if (result < 0)
        return rt_report(self->context->job, RT_LOST, entry->name, result,
                         "Was unable to backup this file");
    if ((result = move(self, entry, dir, leaf, false)) < 0) {
        free(self->suffix);
        self->suffix = NULL;
    }
    return result;
}

/* As with -G, a symlink that may be followed out of the destination is no leave to delete there. */
static int remove_tree(struct rt_clearer *self, const struct rt_entry *entry, int dir,
                       const struct rt_dirent *dirent)
{
    if (!dirent->dir->inside && !self->context->options->absolute_names)
        return 0;
    char *path = strndup(entry->name, rt_name_trimmed_len(entry->name));
    int result = path ? rt_remove_tree(self->context, dir, dirent->leaf, path) : -ENOMEM;
    free(path);
    rt_tree_forget(self->tree, dirent->dir);
    return result < 0 ? rt_report(self->context->job, RT_LOST, entry->name, result, "Cannot unlink")
                      : 0;
}

static int clear(struct rt_clearer *self, const struct rt_entry *entry, int dir,
                 const struct rt_dirent *dirent)
{
    const struct rt_unpack_options *options = self->context->options;
    struct stat st;
    int result = dir < 0 ? dir : rt_dirent_stat(dirent, dir, &st);
    if (result < 0)
        return result == -ENOENT
                   ? 0
                   : rt_report(self->context->job, RT_LOST, entry->name, result, "Cannot stat");
    bool stands_for_dir =
        S_ISDIR(st.st_mode) || (entry->type == RT_DIR && rt_trusts_old_links(options) &&
                                rt_tree_leads_to_dir(self->tree, dirent));
    bool backs_up = options->backups.kind && !stands_for_dir;
    if (!backs_up && !(options->recursive_unlink && (S_ISDIR(st.st_mode) || entry->type == RT_DIR)))
        return 0;
    rt_queue_drain(self->queue);
    rt_durable_watch(self->durable, dirent->dir, 0);
    return backs_up ? back_up(self, entry, dir, dirent->leaf)
                    : remove_tree(self, entry, dir, dirent);
}

bool rt_clear_name(struct rt_clearer *self, const struct rt_entry *entry,
                   const struct rt_dirent *dirent)
{
    /* The destination itself stays, and so does a file that is linked to itself. */
    if (!strcmp(dirent->leaf, ".") ||
        (entry->type == RT_HARDLINK && rt_same_member_name(entry->name, entry->link)))
        return true;
    rt_queue_await(self->queue, dirent);
    int dir = rt_queue_open_dir(self->queue, dirent->dir);
    int result = clear(self, entry, dir, dirent);
    rt_dir_close(dirent->dir, dir);
    return result == 0;
}

void rt_clear_end(struct rt_clearer *self, const struct rt_entry *entry, struct rt_buf *leaf)
{
    if (!self->suffix)
        return;
    rt_queue_drain(self->queue);
    /* The tree may have forgotten the directory meanwhile. */
    struct rt_dirent dirent;
    if (rt_tree_locate(self->tree, entry->name, RT_WALK_EXISTING, leaf, &dirent) == 0) {
        struct stat st;
        int dir = rt_dir_open(dirent.dir);
        if (dir >= 0 && rt_dirent_stat(&dirent, dir, &st) == -ENOENT)
            move(self, entry, dir, dirent.leaf, true);
        rt_dir_close(dirent.dir, dir);
    }
    free(self->suffix);
    self->suffix = NULL;
}
