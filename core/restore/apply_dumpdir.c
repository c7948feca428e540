#include "core/restore/apply_dumpdir.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "core/format/dumpdir.h"
#include "core/names/path.h"
#include "core/restore/metadata.h"
#include "core/restore/remove.h"
#include "core/restore/rewrite.h"

/* One side of a rename. */
struct end {
    struct rt_buf path, leaf;
    struct rt_dirent dirent;
    int dir;
};

struct renamer {
    struct rt_dumpdir_applier *applier;
    struct rt_rewriter rewriter;
    struct rt_buf temporary;
    struct end from, to;
};

/* The path on disk for one in the archive; empty if it is stripped away. */
static int rewrite(struct renamer *self, const char *stored, struct rt_buf *path)
{
    if (!self->applier->context->options->absolute_names && rt_has_dot_dot(stored))
        return -RT_EESCAPES;
    int result = rt_rewrite(&self->rewriter, &(struct rt_entry){.type = RT_DIR, .name = stored});
    rt_buf_set_len(path, 0);
    if (result == 0)
        rt_buf_add_str(path, self->rewriter.entry.name);
    return path->failed ? -ENOMEM : result;
}

static int name_temporary(struct renamer *self, const char *dir)
{
    int result = rewrite(self, *dir ? dir : ".", &self->temporary);
    rt_buf_printf(&self->temporary, "%s.ringtar-%016" PRIx64, self->temporary.len ? "/" : "",
                  self->applier->context->temporaries++);
    return self->temporary.failed ? -ENOMEM : result;
}

static int set_path(struct renamer *self, struct end *end, const char *stored)
{
    if (*stored)
        return rewrite(self, stored, &end->path);
    rt_buf_set_str(&end->path, rt_buf_str(&self->temporary));
    return end->path.failed ? -ENOMEM : 0;
}

static int open_end(struct renamer *self, struct end *end)
{
    struct rt_dumpdir_applier *applier = self->applier;
    bool to = end == &self->to;
    int result = rt_tree_locate(applier->tree, end->path.data,
                                to ? RT_WALK_CREATE : RT_WALK_EXISTING, &end->leaf, &end->dirent);
    if (result < 0)
        return result;
    if (!end->dirent.dir->inside && !applier->context->options->absolute_names)
        return -RT_EESCAPES;
    rt_durable_watch(applier->durable, end->dirent.dir, 0);
    return end->dir = rt_queue_open_dir(applier->queue, end->dirent.dir);
}

static int try_rename(const struct renamer *self)
{
    const struct end *from = &self->from, *to = &self->to;
    return renameat(from->dir, from->dirent.leaf, to->dir, to->dirent.leaf) < 0 ? -errno : 0;
}

/* An ordinary user needs to write to both parents and to the directory itself. Their own members,
 * which follow, set their modes again. */
static void grant_access(int dir, const char *name)
{
    struct stat st;
    if (fstatat(dir, name, &st, AT_SYMLINK_NOFOLLOW) == 0 && S_ISDIR(st.st_mode) &&
        ~st.st_mode & S_IRWXU)
        (void)rt_chmod_at(dir, name, (st.st_mode & ALLPERMS) | S_IRWXU);
}

/* Whether a rename from `record` on takes its directory from at or below `path`. */
static bool holds_a_source(const char *path, const char *record)
{
    size_t len = strlen(path);
    for (; *record; record = rt_dumpdir_next(record))
        if (*record == RT_RENAME_FROM && !strncmp(record + 1, path, len) &&
            (!record[1 + len] || record[1 + len] == '/'))
            return true;
    return false;
}

static int rename_dir(struct renamer *self, const char *record)
{
    const struct end *from = &self->from, *to = &self->to;
    int result = try_rename(self);
    if (result == -EACCES) {
        grant_access(from->dir, ".");
        grant_access(to->dir, ".");
        grant_access(from->dir, from->dirent.leaf);
        result = try_rename(self);
    }
    /* GNU tar's dumps do not clear away what was deleted to make room. */
    bool blocked = result == -ENOTEMPTY || result == -EEXIST || result == -ENOTDIR;
    if (!blocked || holds_a_source(rt_dumpdir_next(record) + 1, record))
        return result;
    result = rt_remove_tree(self->applier->context, to->dir, to->dirent.leaf, to->path.data);
    return result < 0 ? result : try_rename(self);
}

static int check_source(const struct end *from)
{
    struct stat st;
    int result = rt_dirent_stat(&from->dirent, from->dir, &st);
    return result < 0 ? result : S_ISDIR(st.st_mode) ? 0 : -ENOTDIR;
}

static int rename_one(struct renamer *self, const char *record)
{
    struct end *from = &self->from, *to = &self->to;
    int result = set_path(self, from, record + 1);
    if (result < 0 || (result = set_path(self, to, rt_dumpdir_next(record) + 1)) < 0)
        return result;
    if (!from->path.len || !to->path.len)
        return from->path.len || to->path.len ? -EINVAL : 0;
    if ((result = open_end(self, from)) < 0)
        return result;
    if ((result = check_source(from)) == 0 && (result = open_end(self, to)) >= 0) {
        result = rename_dir(self, record);
        rt_dir_close(to->dirent.dir, to->dir);
    }
    rt_dir_close(from->dirent.dir, from->dir);
    return result;
}

static void report_rename(struct renamer *self, const char *record, int error)
{
    struct rt_dumpdir_applier *applier = self->applier;
    const char *to = *record == RT_RENAME_FROM ? rt_dumpdir_next(record) + 1 : "";
    rt_report(applier->context->job, RT_LOST, record + 1, error, "Cannot rename to '%s'", to);
    /* The directory's files are in no later archive, and it would be deleted under its old name. */
    if (error != -ENOENT && !applier->deletions_barred) {
        applier->deletions_barred = true;
        rt_report(applier->context->job, RT_WARN, NULL, 0, "Nothing more will be deleted");
    }
}

/* The known directory that a name leads to, or NULL. */
static struct rt_dir *find_dir(struct rt_dumpdir_applier *applier, const char *name)
{
    struct rt_buf inside = {0}, leaf = {0};
    struct rt_dirent dirent = {0};
    rt_buf_printf(&inside, "%s/x", *name ? name : ".");
    int result = inside.failed
                     ? rt_job_no_memory(applier->context->job)
                     : rt_tree_locate(applier->tree, inside.data, RT_WALK_EXISTING, &leaf, &dirent);
    rt_buf_free(&inside);
    rt_buf_free(&leaf);
    return result < 0 ? NULL : dirent.dir;
}

/* NULL unless the entry has a sound dumpdir, and that is to be applied. */
static const char *dumpdir_of(const struct rt_dumpdir_applier *applier,
                              const struct rt_entry *entry, bool complains)
{
    bool applies = applier->context->options->incremental && entry->type == RT_DIR;
    const struct rt_attr *attr = applies ? rt_entry_attr(entry, RT_ATTR_DUMPDIR) : NULL;
    const char *flaw = attr ? rt_dumpdir_flaw(attr->value, attr->value_len) : NULL;
    if (flaw && complains)
        rt_report(applier->context->job, RT_LOST, entry->name, 0, "Malformed dumpdir: it has %s",
                  flaw);
    return attr && !flaw && !applier->deletions_barred ? attr->value : NULL;
}

void rt_apply_dumpdir_renames(struct rt_dumpdir_applier *applier, const struct rt_entry *entry)
{
    applier->past_dirs |= entry->type != RT_DIR && entry->type != RT_LABEL;
    const char *record = dumpdir_of(applier, entry, true);
    if (!record)
        return;
    while (*record && *record != RT_RENAME_FROM && *record != RT_TEMPORARY_IN)
        record = rt_dumpdir_next(record);
    if (!*record)
        return;
    /* Where the earlier levels were never restored, there is nothing to rename. */
    bool continues = find_dir(applier, entry->name);
    struct renamer self = {
        .applier = applier,
        .rewriter = {.job = applier->context->job, .options = applier->context->options}};
    for (; *record && !rt_job_stopped(applier->context->job); record = rt_dumpdir_next(record)) {
        rt_tree_forget(applier->tree, NULL);
        int result = *record == RT_TEMPORARY_IN  ? name_temporary(&self, record + 1)
                     : *record == RT_RENAME_FROM ? rename_one(&self, record)
                                                 : 0;
        if (result < 0 && (result != -ENOENT || continues))
            report_rename(&self, record, result);
        /* A later rename counts on this one having made room. */
        if (applier->deletions_barred)
            break;
    }
    rt_tree_forget(applier->tree, NULL);
    rt_rewriter_free(&self.rewriter);
    rt_buf_free(&self.temporary);
    rt_buf_free(&self.from.path);
    rt_buf_free(&self.from.leaf);
    rt_buf_free(&self.to.path);
    rt_buf_free(&self.to.leaf);
}

static bool is_stale(const struct rt_dumpdir_applier *applier, int dir, const char *name,
                     const char *record)
{
    if (!record || *record == RT_NOT_DUMPED)
        return !record;
    bool follows = *record == RT_SUBDIR && rt_trusts_old_links(applier->context->options);
    struct stat st;
    int flags = follows ? 0 : AT_SYMLINK_NOFOLLOW;
    bool wants_dir = *record == RT_SUBDIR;
    /* A cached answer is enough to keep a name, but not to delete it. */
    return fstatat(dir, name, &st, flags) == 0 && S_ISDIR(st.st_mode) != wants_dir &&
           rt_stat_fresh(dir, name, flags, &st) == 0 && S_ISDIR(st.st_mode) != wants_dir;
}

static void delete_name(struct rt_dumpdir_applier *applier, int dir, const char *dir_name,
                        const char *name)
{
    struct rt_job *job = applier->context->job;
    struct rt_buf path = {0};
    rt_buf_printf(&path, "%s%s%s", dir_name, strchr(dir_name, '\0')[-1] == '/' ? "" : "/", name);
    struct rt_file_use use;
    if (applier->context->options->explain && !rt_must_stay(applier->context, dir, name, &use))
        rt_report_topic(job, RT_WARN, RT_TOPIC_DELETION, NULL, 0, "Deleting '%s'",
                        rt_buf_str(&path));
    int result = path.failed ? -ENOMEM : rt_remove_tree(applier->context, dir, name, path.data);
    if (result < 0)
        rt_report(job, RT_LOST, path.len ? path.data : name, result, "Cannot remove");
    rt_buf_free(&path);
}

/* Returns how many names were deleted, or a negative errno. */
static ssize_t delete_stale(struct rt_dumpdir_applier *applier, int dir, const char *dir_name,
                            const char *dumpdir)
{
    struct rt_buf names = {0};
    struct rt_dumpdir index = {0};
    int result = rt_read_names(dir, &names);
    if (result == 0 && names.len)
        result = rt_dumpdir_index(&index, dumpdir);
    const char **stale = NULL;
    size_t count = 0, cap = 0;
    for (size_t at = 0; result == 0 && at < names.len; at += strlen(names.data + at) + 1) {
        const char *name = names.data + at;
        if (is_stale(applier, dir, name, rt_dumpdir_find(&index, name)) &&
            (result = rt_array_grow(&stale, &cap, count + 1, sizeof *stale)) == 0)
            stale[count++] = name;
    }
    if (count)
        qsort((void *)stale, count, sizeof *stale, rt_compare_strings);
    for (size_t i = 0; i < count; i++)
        delete_name(applier, dir, dir_name, stale[i]);
    free((void *)stale);
    rt_dumpdir_free(&index);
    rt_buf_free(&names);
    return result < 0 ? result : (ssize_t)count;
}

void rt_apply_dumpdir_deletions(struct rt_dumpdir_applier *applier, const struct rt_entry *entry,
                                const struct rt_dirent *dirent, bool fresh)
{
    const char *dumpdir = dumpdir_of(applier, entry, false), *dir_name = entry->name;
    /* A dump's directories come first, so only where levels are joined can a fresh one be full. */
    if (!dumpdir || (fresh && !applier->past_dirs) ||
        !(rt_tree_find(applier->tree, dirent) || rt_trusts_old_links(applier->context->options)))
        return;
    rt_queue_drain(applier->queue);
    struct rt_dir *dir = find_dir(applier, dir_name);
    if (!dir || dir->error || (!dir->inside && !applier->context->options->absolute_names))
        return;
    rt_durable_watch(applier->durable, dir, 0);
    int fd = rt_dir_open(dir);
    ssize_t count = fd < 0 ? fd : delete_stale(applier, fd, dir_name, dumpdir);
    rt_dir_close(dir, fd);
    if (count < 0)
        rt_report(applier->context->job, RT_LOST, dir_name, (int)count,
                  "Cannot look for deleted files");
    else if (count)
        rt_tree_forget(applier->tree, NULL);
}
