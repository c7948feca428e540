/* --delete copies what stays to a new file, which then takes the archive's name. Closing the gaps
 * in place would put every later member at the mercy of an interruption. */
#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/job/claim.h"
#include "core/unpack/select.h"
#include "core/update/copy.h"
#include "core/update/reindex.h"
#include "core/update/update.h"
#include "io/base/fd.h"
#include "io/base/map.h"

struct deletion {
    const struct rt_update *update;
    struct rt_plain plain;
    struct rt_selection *selection;
    struct rt_extent *gaps;
    size_t gap_count, gap_cap;
    struct rt_map gone; /* the keys of the names that no longer lead to data */
    struct rt_buf key;
    bool strands_links;
};

static bool is_gone(struct deletion *self, const char *name)
{
    rt_index_key(&self->key, name);
    return rt_map_get(&self->gone, rt_buf_str(&self->key), self->key.len);
}

static int add_gap(struct deletion *self, uint64_t offset, uint64_t end)
{
    struct rt_extent *last = self->gap_count ? &self->gaps[self->gap_count - 1] : NULL;
    if (last && last->offset + last->len == offset) {
        last->len = end - last->offset;
        return 0;
    }
    if (rt_array_grow(&self->gaps, &self->gap_cap, self->gap_count + 1, sizeof *self->gaps) < 0)
        return -ENOMEM;
    self->gaps[self->gap_count++] = (struct rt_extent){offset, end - offset};
    return 0;
}

static int visit(void *context, const struct rt_found *found)
{
    struct deletion *self = context;
    struct rt_job *job = self->update->job;
    const struct rt_entry *entry = &found->entry;
    const char *dir;
    if (entry->type == RT_LABEL || !rt_selection_has_names(self->selection))
        return 0;
    bool deleted = rt_selection_take(self->selection, entry, &dir);
    if (!deleted && rt_is_bare_link(entry) && entry->link && is_gone(self, entry->link)) {
        rt_report(job, RT_WARN, entry->name, 0, "Hard link to '%s', which holds its data",
                  entry->link);
        self->strands_links = true;
    }
    if (is_gone(self, entry->name) && !deleted)
        rt_map_remove(&self->gone, rt_buf_str(&self->key), self->key.len);
    uint64_t end = rt_reader_member_end(self->plain.reader);
    if (self->key.failed ||
        (deleted && (add_gap(self, found->offset, end) < 0 ||
                     !rt_map_put(&self->gone, rt_buf_str(&self->key), self->key.len, 0))))
        return rt_job_no_memory(job);
    return 0;
}

static int keep_input(struct rt_job *job, int fd)
{
    char *data = malloc(RT_MIB);
    ssize_t len = data ? 1 : -ENOMEM;
    uint64_t kept = 0;
    while (len > 0 && (len = rt_cancel_wait(&job->cancel, STDIN_FILENO, POLLIN)) == 0) {
        len = read(STDIN_FILENO, data, RT_MIB);
        int result = len > 0 ? rt_write_temporary(fd, NULL, data, (size_t)len, kept) : 0;
        kept += len > 0 ? (size_t)len : 0;
        if (len < 0 || result < 0)
            len = result < 0 ? result : errno == EINTR || errno == EAGAIN ? 1 : -errno;
    }
    free(data);
    return (int)len;
}

/* Nothing is passed on from an archive that turns out to be damaged, so it is read twice. */
static int open_input(struct rt_plain *plain, struct rt_job *job)
{
    *plain = (struct rt_plain){.job = job, .name = "-"};
    int result = rt_claim_fd(job, RT_ROLE_INPUT, RT_USE_READ, STDIN_FILENO, "-");
    if (result < 0 || rt_local_file_adopt(&plain->file, rt_dup(STDIN_FILENO)) == 0)
        return result;
    int fd = rt_open_temporary(NULL);
    if ((result = fd < 0 ? fd : keep_input(job, fd)) < 0)
        rt_close(&fd);
    else
        result = rt_local_file_adopt(&plain->file, fd);
    return result < 0 ? rt_report_temporary(job, "-", result, "Cannot keep it") : 0;
}

static int rewrite(const struct deletion *self, bool reindexes)
{
    struct rt_archive_options archive = *self->update->archive;
    archive.index = reindexes ? RT_INDEX_WITH : RT_INDEX_NONE;
    struct rt_copy copy = {.job = self->update->job, .name = rt_archive_name(&archive)};
    int result = rt_copy_open(&copy, &archive, &self->plain);
    uint64_t from = 0;
    for (size_t i = 0; result == 0 && i < self->gap_count; i++) {
        result = rt_copy_range(&copy, &self->plain, from, self->gaps[i].offset);
        from = self->gaps[i].offset + self->gaps[i].len;
    }
    if (result == 0 && (result = rt_copy_range(&copy, &self->plain, from, self->plain.end)) == 0)
        result = rt_copy_finish(&copy, rt_record_size(&archive));
    rt_sink_free(copy.sink);
    rt_buf_free(&copy.pending);
    return result;
}

static int run(struct deletion *self)
{
    const struct rt_update *update = self->update;
    const char *path = update->archive->path;
    if (rt_selection_has_empty_name(self->selection))
        return rt_fail(update->job, NULL, "An empty name would delete every member");
    struct rt_reindex index = {0};
    int result = rt_claim_archive(update->job, update->archive, RT_USE_WRITE);
    if (result == 0)
        result = path ? rt_plain_open(&self->plain, update->job, path, true)
                      : open_input(&self->plain, update->job);
    self->plain.label = update->archive->volumes.label;
    if (result < 0 ||
        (result = rt_plain_scan(&self->plain, update->unpack, false, visit, self)) < 0)
        return result;
    rt_selection_report(self->selection, true);
    if (self->strands_links)
        return rt_fail(
            update->job, self->plain.name,
            "Nothing was deleted, since those links would lose their data; name them too");
    bool changes = self->gap_count || !path;
    result = rt_reindex_prepare(&index, update, &self->plain, self->gaps, self->gap_count);
    if (result == 0 && changes)
        result = rewrite(self, index.path);
    if (result == 0)
        result = rt_reindex_finish(&index, changes);
    struct rt_object_info now;
    if (result < 0 && path && changes &&
        rt_store_stat(&(struct rt_location){.path = path}, &now) == 0)
        rt_report(update->job, RT_WARN, path, 0, "%s",
                  rt_same_version(&now, &self->plain.file.object.info)
                      ? "Nothing was deleted"
                      : "The members were deleted before the job failed");
    rt_reindex_free(&index);
    return result;
}

int rt_update_delete(const struct rt_update *update)
{
    struct deletion self = {.update = update};
    int result = rt_selection_load(&self.selection, update->job, update->operands,
                                   update->unpack->occurrence);
    if (result == 0)
        rt_selection_need_dot(self.selection);
    if (result == 0)
        result = run(&self);
    rt_plain_close(&self.plain);
    rt_selection_free(self.selection);
    rt_map_free(&self.gone);
    rt_buf_free(&self.key);
    free(self.gaps);
    return result;
}
