/* Finds the edits. rewrite.c carries them out. */
#include "core/shard/edits.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "core/index/sample.h"
#include "core/scan/place.h"
#include "core/unpack/select.h"
#include "io/fs/spool.h"

struct anchor {
    uint64_t number;
    enum rt_edit_kind kind;
    bool has_twin; /* its sample has the extension in another case */
};

static int check_spool(struct rt_edits *self, int result)
{
    if (result < 0 && !rt_job_stopped(self->job))
        rt_report_temporary(self->job, NULL, result, "Cannot sort the changes");
    return result;
}

/* `member` is NULL for a deletion. */
static int add_edit(struct rt_edits *self, struct anchor anchor, const struct rt_member *member)
{
    char head[9] = {[8] = (char)anchor.kind};
    rt_store_be(head, anchor.number, 8);
    rt_buf_set(&self->key, head, sizeof head);
    rt_buf_set_len(&self->record, 0);
    if (member) {
        rt_buf_add_str(&self->key, member->entry.name);
        rt_member_store(&self->record, member);
    }
    if (!self->spool)
        self->spool = rt_spool_new(RT_SPOOL_SORTED, self->base->opened->options.path);
    return check_spool(self, !self->spool || self->key.failed || self->record.failed
                                 ? -ENOMEM
                                 : rt_spool_add(self->spool, self->key.data, self->key.len,
                                                rt_buf_str(&self->record), self->record.len));
}

static int note_hit(void *context, const struct rt_record *record)
{
    struct rt_edits *self = context;
    struct rt_set_base *base = self->base;
    const struct rt_indexed *member;
    int result = rt_index_member(base->cursor, rt_load_be(record->key, 8), &member);
    uint64_t least = base->hit_count ? base->hit[base->hit_count - 1] : 0;
    if (result == 0 && (member->archive >= base->count || member->archive < least))
        result = -RT_EMALFORMED;
    if (result == 0 && (!base->hit_count || member->archive > least) &&
        (result = rt_array_grow(&base->hit, &base->hit_cap, base->hit_count + 1,
                                sizeof *base->hit)) == 0)
        base->hit[base->hit_count++] = member->archive;
    return rt_set_base_check(base, self->job, result);
}

static int finish(struct rt_edits *self)
{
    if (!self->spool)
        return 0;
    int result = check_spool(self, rt_spool_each(self->spool, note_hit, self));
    return result < 0 ? result : self->at_end(self->context);
}

/* A hidden file's key would be its directory. */
static size_t own_key_len(const char *name)
{
    size_t len = rt_sample_key_len(name);
    return len && name[len - 1] != '/' ? len : 0;
}

/* Finds the place of a file that is new to its sample, in the order of the sample's names. `name`
 * is as from rt_index_key. Returns 1, 0 if the set has no such sample, or a negative errno. */
static int find_in_sample(struct rt_edits *self, const char *name, struct anchor *anchor)
{
    struct rt_index_cursor *cursor = self->base->cursor;
    size_t len = own_key_len(name);
    if (!len)
        return 0;
    rt_buf_set(&self->key, name, len);
    rt_buf_add_char(&self->key, '.');
    const char *other;
    uint64_t number;
    const struct rt_indexed *member;
    int found = 0, result = self->key.failed ? -ENOMEM : rt_index_seek_name(cursor, self->key.data);
    while (result >= 0 && (result = rt_index_next_name(cursor, &other, &number)) > 0 &&
           !strncmp(other, self->key.data, len + 1)) {
        const char *slash = strchr(other + len, '/');
        if (slash) {
            /* Passes over all that is in this directory. */
            rt_buf_set(&self->scratch, other, (size_t)(slash - other));
            rt_buf_add_char(&self->scratch, '/' + 1);
            result =
                self->scratch.failed ? -ENOMEM : rt_index_seek_name(cursor, self->scratch.data);
            continue;
        }
        bool earlier = strcmp(other, name) < 0, is_twin = !strcasecmp(other, name);
        if ((result = rt_index_member(cursor, number, &member)) < 0 || member->entry.type == RT_DIR)
            continue;
        anchor->has_twin |= is_twin;
        if (earlier || !found) {
            anchor->number = number;
            anchor->kind = earlier ? RT_EDIT_AFTER : RT_EDIT_BEFORE;
        }
        found = 1;
    }
    return result < 0 ? result : found;
}

static int find_anchor(struct rt_edits *self, const struct rt_entry *entry, struct anchor *anchor)
{
    rt_index_key(&self->name, entry->name);
    const char *name = rt_buf_str(&self->name);
    *anchor = (struct anchor){.kind = RT_EDIT_REPLACE};
    int result = self->name.failed
                     ? -ENOMEM
                     : rt_index_find(self->base->cursor, name, UINT64_MAX, &anchor->number);
    return result || entry->type == RT_DIR ? result : find_in_sample(self, name, anchor);
}

static const char *refusal(const struct rt_edits *self, const struct rt_entry *held,
                           const struct rt_entry *entry, struct anchor anchor)
{
    if (self->options->change == RT_SET_APPEND)
        return "Its sample is in the set already, and -r would make a second; use -u";
    if ((held->type == RT_DIR) != (entry->type == RT_DIR))
        return "A directory and a file cannot replace each other in a set of samples; --delete the "
               "old one first";
    if (anchor.has_twin)
        return "Its sample has this extension in another case, and WebDataset refuses a sample "
               "with both; --delete the old one first";
    if (anchor.kind == RT_EDIT_REPLACE && self->base->facts.originals_removed)
        return "The set may have the only copy of its earlier version; --delete that first, or "
               "keep "
               "both with --split-size";
    return NULL;
}

static int divert(struct rt_edits *self, struct rt_member *member)
{
    struct anchor anchor;
    const struct rt_indexed *held;
    int result = find_anchor(self, &member->entry, &anchor);
    if (result == 0)
        return 1;
    if (result < 0 || (result = rt_index_member(self->base->cursor, anchor.number, &held)) < 0)
        return rt_set_base_check(self->base, self->job, result);
    const char *why = refusal(self, &held->entry, &member->entry, anchor);
    if (why)
        return rt_fail(self->job, member->path, "%s", why);
    /* To a loader, ./a.cls is no part of the sample of a.jpg. */
    const char *name = member->entry.name;
    rt_buf_set(&self->name, held->entry.name, rt_sample_key_len(held->entry.name));
    rt_buf_add_str(&self->name, name + rt_sample_key_len(name));
    if (self->name.failed)
        return rt_job_no_memory(self->job);
    member->entry.name = self->name.data;
    return add_edit(self, anchor, member);
}

struct diverter {
    struct rt_feed feed;
    struct rt_edits *edits;
    bool ended;
};

static int keep(struct rt_feed *feed, struct rt_member *member)
{
    return divert(RT_OWNER(feed, struct diverter, feed)->edits, member);
}

static int diverter_next(struct rt_feed *feed, struct rt_member **out)
{
    struct diverter *self = RT_OWNER(feed, struct diverter, feed);
    int result = self->ended ? 0 : rt_feed_filter(feed, out, keep);
    if (result || self->ended)
        return result;
    self->ended = true;
    return finish(self->edits);
}

static void diverter_destroy(struct rt_feed *feed)
{
    (void)feed;
}

struct rt_feed *rt_edits_divert(struct rt_edits *edits, struct rt_feed *source)
{
    if (!edits->base->cursor || !rt_set_has_samples(&edits->base->facts))
        return source;
    struct diverter *self = rt_feed_alloc(sizeof *self, source);
    if (self)
        *self = (struct diverter){
            {diverter_next, diverter_destroy, RT_STAGE_SCAN, source}, edits, false};
    return self ? &self->feed : NULL;
}

/* Returns 1 if some name leads through this one, 0 if not, or a negative errno. */
static int is_directory(struct rt_edits *self, const char *name)
{
    const char *below;
    uint64_t number;
    rt_index_key(&self->key, name);
    rt_buf_add_char(&self->key, '/');
    int result =
        self->key.failed ? -ENOMEM : rt_index_seek_name(self->base->cursor, self->key.data);
    if (result == 0 && (result = rt_index_next_name(self->base->cursor, &below, &number)) > 0)
        result = !strncmp(below, self->key.data, self->key.len);
    return result;
}

/* A name that is both a directory's and a sample's stands for the directory. */
static int is_selected(struct rt_edits *self, struct rt_selection *selection,
                       const struct rt_entry *entry)
{
    const char *dir;
    bool named = rt_selection_take(selection, entry, &dir);
    size_t len = entry->type == RT_DIR ? 0 : own_key_len(entry->name);
    if (!len || !entry->name[len] || rt_selection_excludes(selection, entry->name))
        return named;
    rt_buf_set(&self->name, entry->name, len);
    if (self->name.failed)
        return -ENOMEM;
    struct rt_name_query *query = rt_selection_query(selection);
    int result =
        !query || query->wants(query, self->name.data) ? is_directory(self, self->name.data) : 1;
    if (result)
        return result < 0 ? result : named;
    return rt_selection_take(selection, &(struct rt_entry){.name = self->name.data}, &dir) || named;
}

static int delete_selected(struct rt_edits *self, struct rt_selection *selection)
{
    if (rt_selection_has_empty_name(selection))
        return rt_fail(self->job, NULL, "An empty name would delete every member");
    uint64_t count =
        rt_selection_has_names(selection) ? rt_index_member_count(self->base->opened->index) : 0;
    for (uint64_t number = 0; number < count && !rt_job_stopped(self->job); number++) {
        const struct rt_indexed *member;
        int result = rt_index_member(self->base->cursor, number, &member);
        if (result == 0)
            result = is_selected(self, selection, &member->entry);
        if (rt_set_base_check(self->base, self->job, result) > 0)
            add_edit(self, (struct anchor){number, RT_EDIT_DELETE, false}, NULL);
    }
    return rt_job_stopped(self->job) ? -ECANCELED : 0;
}

int rt_edits_delete(struct rt_edits *self, struct rt_operands *operands, bool repeats)
{
    if (self->base->facts.kind == RT_SET_PIECES)
        return rt_fail(self->job, self->base->opened->options.path,
                       "Is a set of pieces, which can only be added to");
    struct rt_selection *selection = NULL;
    int result = rt_selection_load(&selection, self->job, operands, 0);
    if (result == 0)
        rt_selection_need_dot(selection);
    if (result == 0 && (result = delete_selected(self, selection)) == 0 &&
        (!repeats || self->spool))
        rt_selection_report(selection, true);
    rt_selection_free(selection);
    return result < 0 ? result : finish(self);
}

static int announce(void *context, const struct rt_record *record)
{
    struct rt_edits *self = context;
    struct rt_cursor in = rt_cursor_over(record->value, record->value_len);
    struct rt_member *member = NULL;
    int result = record->value_len ? rt_member_load(&member, &in, &self->scratch) : 0;
    if (result == 0 && member) {
        rt_announce(self->job, member, 0);
        rt_member_free(member);
    }
    return result;
}

int rt_edits_announce(struct rt_edits *self)
{
    return check_spool(self, rt_spool_each(self->spool, announce, self));
}

void rt_edits_free(struct rt_edits *self)
{
    rt_from_archive_end(&self->own_sources);
    rt_spool_free(self->spool);
    rt_buf_free(&self->key);
    rt_buf_free(&self->name);
    rt_buf_free(&self->record);
    rt_buf_free(&self->scratch);
}
