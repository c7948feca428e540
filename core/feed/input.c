#include "core/feed/input.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/archive/content.h"
#include "core/index/set_name.h"
#include "core/job/claim.h"
#include "core/names/path.h"
#include "io/web/store.h"

struct rt_input_archive {
    struct rt_job *job;
    const struct rt_input_options *options;
    const struct rt_pack_options *pack;
    struct rt_counters counters; /* those of the job are about its output */

    char *given_name;
    struct rt_archive_options where;
    struct rt_store *web;
    struct rt_buf pattern_text;
    struct rt_shard_pattern pattern;
    bool is_set;
    bool is_own_shard; /* `whole` is then that shard */
    struct rt_archive *whole, *shard;
    size_t started; /* how many shards; a single archive counts as one */
    struct rt_archive_cursor *cursor;

    /* The current member's data. */
    struct rt_content_reader content;
    const struct rt_extent *extent; /* the next one, if it stays sparse; or NULL */
    uint64_t position, run_end;
    bool expands;

    struct rt_buf name, attrs, extents;
    bool warned_of_attrs, warned_of_dumpdir;
};

const char *rt_input_archive_name(const struct rt_input_archive *self)
{
    return rt_archive_name(&self->where);
}

static int fail(struct rt_input_archive *self)
{
    if (!rt_job_stopped(self->job))
        rt_report(self->job, RT_FATAL, rt_input_archive_name(self), 0,
                  "Cannot be packed again, since it is damaged or incomplete");
    return -ECANCELED;
}

/* The register of a job's files knows only local ones. */
static bool is_uploaded(const struct rt_input_archive *self, const char *url)
{
    const char *output = self->options->output->path;
    struct rt_shard_pattern set;
    return output && (!strcmp(url, output) ||
                      (!rt_shard_pattern_parse(&set, output) && !strncmp(url, set.head, set.base) &&
                       rt_shard_pattern_owns(&set, url + set.base)));
}

static int claim(const struct rt_input_archive *self, const char *path)
{
    struct rt_location where = rt_archive_location(&self->where);
    if (!(where.path = path))
        return 0;
    if (self->web && is_uploaded(self, path))
        return rt_fail(self->job, path, "The input would be overwritten by the archive");
    return rt_claim(self->job, RT_ROLE_INPUT, RT_USE_READ, rt_local_path(&where));
}

static int report_opening(struct rt_input_archive *self, const struct rt_archive *archive)
{
    if (rt_archive_report(archive, self->job) < 0 || claim(self, archive->options.path) < 0 ||
        (archive->file.index && claim(self, archive->index_name) < 0))
        return -ECANCELED;
    return archive->problems.gravest >= RT_LOST ? fail(self) : 0;
}

static int locate_url(struct rt_input_archive *self, const char *url)
{
    int result = rt_web_store_new(&self->web, &(struct rt_web_options){0});
    if (result == 0)
        result = rt_web_store_name(self->web, url, &self->where.path);
    if (result == 0)
        rt_store_watch(self->web, &self->job->cancel);
    self->where.store = self->web;
    /* An HTTP URL that cannot be taken apart may hold a secret anywhere. */
    return result < 0 ? rt_report(self->job, RT_FATAL, rt_is_s3_url(url) ? url : NULL, result,
                                  "Cannot use the URL of --from-archive")
                      : 0;
}

/* A file that really has a name like a pattern is read as one archive. */
static int locate(struct rt_input_archive *self, const char *name)
{
    const struct rt_remote_options *remote = self->options->output->remote;
    bool is_stdin = !strcmp(name, "-");
    self->where = (struct rt_archive_options){
        .path = is_stdin ? NULL : name, .fd = is_stdin ? STDIN_FILENO : -1, .remote = remote};
    if (rt_is_url(name) && !(remote && remote->force_local) && locate_url(self, name) < 0)
        return -ECANCELED;
    struct rt_location where = rt_archive_location(&self->where);
    if (is_stdin || !(where.store || rt_local_path(&where)))
        return 0;
    int listed = rt_set_pattern_of_list(&where, &self->pattern_text);
    if (listed < 0)
        return rt_report(self->job, RT_FATAL, where.path, listed, "Cannot read");
    if (listed)
        self->where.path = self->pattern_text.data;
    struct rt_object_info info;
    self->is_set = !rt_shard_pattern_parse(&self->pattern, self->where.path) &&
                   rt_archive_info(&self->where, &info) < 0;
    return 0;
}

struct rt_input_archive *rt_input_archive_open(struct rt_job *job, const char *name,
                                               const struct rt_input_options *options,
                                               const struct rt_pack_options *pack)
{
    struct rt_input_archive *self = calloc(1, sizeof *self);
    char *copy = NULL;
    if (self) {
        self->job = job;
        self->options = options;
        self->pack = pack;
        job->input_counters = &self->counters;
        copy = self->given_name = strdup(name);
    }
    if (!copy) {
        rt_job_no_memory(job);
    } else if (locate(self, copy) == 0) {
        struct rt_archive_access access = {.pattern = self->is_set ? &self->pattern : NULL};
        if (report_opening(self, self->whole = rt_archive_open(&self->where, &access)) == 0)
            return self;
    }
    rt_input_archive_free(self);
    return NULL;
}

struct rt_input_archive *rt_input_archive_of_shard(struct rt_job *job, const struct rt_archive *set,
                                                   size_t position,
                                                   const struct rt_input_options *options,
                                                   const struct rt_pack_options *pack)
{
    struct rt_input_archive *self = malloc(sizeof *self);
    if (!self) {
        rt_job_no_memory(job);
        return NULL;
    }
    *self = (struct rt_input_archive){.job = job,
                                      .options = options,
                                      .pack = pack,
                                      .is_own_shard = true,
                                      .whole = rt_archive_open_shard(set, position, false)};
    job->input_counters = &self->counters;
    if (rt_archive_report(self->whole, job) == 0) {
        self->where = self->whole->options;
        if (self->whole->error == -ENOENT)
            rt_report(job, RT_FATAL, self->where.path, 0,
                      "Must be read to be changed; --fetch-command can recall it");
        else if (self->whole->problems.gravest >= RT_LOST)
            fail(self);
    }
    if (!rt_job_stopped(job))
        return self;
    rt_input_archive_free(self);
    return NULL;
}

/* Returns whether all that was read of it is sound. */
static bool close_part(struct rt_input_archive *self)
{
    rt_content_release(&self->content);
    bool sound = !rt_archive_cursor_close(self->cursor).error;
    self->cursor = NULL;
    rt_archive_close(self->shard);
    self->shard = NULL;
    return sound;
}

void rt_input_archive_free(struct rt_input_archive *self)
{
    if (!self)
        return;
    close_part(self);
    rt_archive_close(self->whole);
    rt_web_store_free(self->web);
    self->job->input_counters = NULL;
    rt_buf_free(&self->pattern_text);
    rt_buf_free(&self->name);
    rt_buf_free(&self->attrs);
    rt_buf_free(&self->extents);
    free(self->given_name);
    free(self);
}

uint64_t rt_input_archive_length(const struct rt_input_archive *self)
{
    const struct rt_archive *whole = self->whole;
    if (!self->is_set)
        return rt_max(whole->summary.stream_size, whole->object.info.size);
    const struct rt_shard_list *list = &whole->set->list;
    struct rt_index_cursor *cursor = whole->index ? rt_index_cursor_new(whole->index) : NULL;
    uint64_t length = 0;
    for (size_t i = 0; i < list->count; i++) {
        struct rt_archive_summary summary;
        bool indexed = cursor && rt_index_summary(cursor, i, &summary) == 0;
        length += indexed ? summary.stream_size : list->shards[i].size;
    }
    rt_index_cursor_free(cursor);
    return length;
}

bool rt_input_archive_may_link(const struct rt_input_archive *self)
{
    const struct rt_archive *archive = self->whole;
    /* An index of version 1 has no stretches, and does not count links. */
    return self->is_set || !rt_archive_trusts_index(archive) || archive->newer ||
           !archive->summary.stretch_count || archive->summary.link_count;
}

static int open_part(struct rt_input_archive *self)
{
    size_t position = self->started++;
    if (self->is_set &&
        report_opening(self, self->shard = rt_archive_open_shard(self->whole, position, false)) < 0)
        return -ECANCELED;
    struct rt_archive_cursor_options options = {
        .reading = {.ignore_zeros = self->options->ignore_zeros, .uncounted = true}};
    const struct rt_archive *archive = self->is_set ? self->shard : self->whole;
    return rt_archive_cursor_open(&self->cursor, self->job, archive, &options) < 0 ? fail(self) : 0;
}

static int next_found(struct rt_input_archive *self, const struct rt_found **found)
{
    rt_content_release(&self->content);
    for (;;) {
        if (!self->cursor && self->started == (self->is_set ? self->whole->set->count : 1))
            return 0;
        if (!self->cursor && open_part(self) < 0)
            return -ECANCELED;
        int result = rt_archive_cursor_next(self->cursor, found);
        if (result == 0 && close_part(self))
            continue;
        bool sound = result > 0 &&
                     ((self->is_own_shard && !(*found)->lost) ||
                      (rt_archive_cursor_admit(self->cursor, *found) && !(*found)->damaged)) &&
                     !rt_reader_damage_reports(rt_archive_cursor_reader(self->cursor));
        return sound ? 1 : fail(self);
    }
}

static bool is_asked_for(const struct rt_capture_options *options, const struct rt_attr *attr)
{
    return attr->kind == RT_ATTR_XATTR     ? options->xattrs
           : attr->kind == RT_ATTR_SELINUX ? options->selinux
           : attr->kind == RT_ATTR_FFLAGS  ? options->fflags
                                           : options->acls;
}

static void warn_once(struct rt_input_archive *self, bool *warned, const char *name,
                      const char *text)
{
    if (!*warned)
        rt_report(self->job, RT_WARN, name, 0, "%s", text);
    *warned = true;
}

/* Samples get only what is asked for, as from files. A shard that is made again loses nothing. */
static bool makes_samples(const struct rt_input_archive *self)
{
    return self->pack->for_samples && !self->is_own_shard;
}

static bool keeps_attr(struct rt_input_archive *self, const char *name, const struct rt_attr *attr)
{
    const struct rt_capture_options *capture = &self->pack->capture;
    if (attr->kind == RT_ATTR_DUMPDIR)
        warn_once(self, &self->warned_of_dumpdir, rt_input_archive_name(self),
                  "Is an incremental dump; its members are packed without its record of deletions");
    /* Other records, such as inode numbers, describe the old archive and not the file. */
    if (attr->kind == RT_ATTR_DUMPDIR || attr->kind == RT_ATTR_PAX ||
        (makes_samples(self) && !is_asked_for(capture, attr)) ||
        (attr->kind == RT_ATTR_XATTR && capture->xattrs && !self->is_own_shard &&
         !rt_xattr_wanted(&capture->xattr_mask, attr->name, true)))
        return false;
    if (rt_format_has_records(&self->pack->format) && attr->kind != RT_ATTR_ACL_AIX)
        return true;
    warn_once(self, &self->warned_of_attrs, name,
              "The format cannot hold its attributes, so these and their like are left out");
    return false;
}

/* The order in which those of a file are captured. */
static int compare_attrs(const void *a, const void *b)
{
    const struct rt_attr *one = a, *other = b;
    unsigned rank = one->kind ? one->kind : RT_ATTR_SELINUX + 1;
    unsigned other_rank = other->kind ? other->kind : RT_ATTR_SELINUX + 1;
    rank += one->kind == RT_ATTR_FFLAGS;
    other_rank += other->kind == RT_ATTR_FFLAGS;
    return rank != other_rank ? (int)rank - (int)other_rank
           : one->name        ? strcmp(one->name, other->name)
                              : 0;
}

static void choose_attrs(struct rt_input_archive *self, struct rt_entry *entry)
{
    rt_buf_set_len(&self->attrs, 0);
    for (size_t i = 0; i < entry->attr_count; i++)
        if (keeps_attr(self, entry->name, &entry->attrs[i]))
            rt_buf_add(&self->attrs, &entry->attrs[i], sizeof *entry->attrs);
    entry->attrs = (const void *)self->attrs.data;
    entry->attr_count = self->attrs.len / sizeof *entry->attrs;
    if (entry->attr_count > 1)
        qsort(self->attrs.data, entry->attr_count, sizeof *entry->attrs, compare_attrs);
}

/* Returns whether the holes can stay. Other tars expect every extent but the last to be whole
 * blocks. */
static bool keep_holes(struct rt_input_archive *self, struct rt_entry *entry)
{
    enum rt_format_kind format = self->pack->format.kind;
    if (format == RT_FORMAT_USTAR || format == RT_FORMAT_V7 ||
        (makes_samples(self) && !self->pack->capture.sparse))
        return false;
    rt_buf_set_len(&self->extents, 0);
    uint64_t stored = 0;
    for (size_t i = 0; i < entry->extent_count; i++) {
        if (!entry->extents[i].len)
            continue;
        if (stored % RT_BLOCK)
            return false;
        stored += entry->extents[i].len;
        rt_buf_add(&self->extents, &entry->extents[i], sizeof *entry->extents);
    }
    entry->extents = (const void *)self->extents.data;
    entry->extent_count = self->extents.len / sizeof *entry->extents;
    entry->stored_size = stored;
    return true;
}

static void choose_content(struct rt_input_archive *self, struct rt_entry *entry)
{
    entry->size = rt_content_size(entry);
    if (rt_has_content(entry))
        entry->type = RT_FILE;
    if (entry->type != RT_HARDLINK && entry->type != RT_SYMLINK)
        entry->link = NULL;
    bool has_holes = entry->sparse && entry->type == RT_FILE;
    entry->sparse = has_holes && keep_holes(self, entry);
    self->expands = has_holes && !entry->sparse;
    self->extent = entry->sparse ? entry->extents : NULL;
    self->position = 0;
    self->run_end = entry->sparse ? 0 : entry->size;
    if (!entry->sparse) {
        entry->stored_size = entry->size;
        entry->extent_count = 0;
    }
}

static struct rt_member *make_member(struct rt_input_archive *self, struct rt_entry entry)
{
    choose_attrs(self, &entry);
    choose_content(self, &entry);
    entry.typeflag = 0;
    entry.mtime.known = true;
    rt_buf_set(&self->name, entry.name, rt_name_trimmed_len(entry.name));
    if (self->name.failed || self->attrs.failed || self->extents.failed)
        return NULL;
    struct rt_member *member = rt_member_new("", 0, rt_buf_str(&self->name), 0);
    if (!member || !(member->memory = malloc(rt_entry_room(&entry)))) {
        rt_member_free(member);
        return NULL;
    }
    rt_entry_copy(&member->entry, &entry, member->memory);
    member->probed = true;
    member->stamp = (struct rt_stamp){.size = entry.size, .mtime = entry.mtime};
    member->content.source = RT_SOURCE_FEEDER;
    return member;
}

int rt_input_archive_next(struct rt_input_archive *self, struct rt_member **out)
{
    const struct rt_found *found;
    int result;
    while ((result = next_found(self, &found)) > 0 && found->entry.type == RT_LABEL)
        continue;
    if (result <= 0)
        return result;
    if (found->entry.type == RT_CONTINUED)
        return rt_fail(self->job, found->entry.name, "Began on an earlier volume than %s",
                       rt_input_archive_name(self));
    self->content = rt_content_of(rt_archive_cursor_reader(self->cursor), found);
    return (*out = make_member(self, found->entry)) ? 1 : rt_job_no_memory(self->job);
}

int rt_input_archive_read(struct rt_input_archive *self, char *to, size_t len)
{
    while (len) {
        if (self->position == self->run_end) {
            self->position = self->extent->offset;
            self->run_end = self->position + self->extent++->len;
        }
        ssize_t got = rt_content_read(&self->content, to,
                                      rt_min(len, self->run_end - self->position), self->position);
        if (got <= 0)
            return fail(self);
        self->position += (size_t)got;
        to += got;
        len -= (size_t)got;
    }
    return 0;
}

bool rt_input_archive_locate(const struct rt_input_archive *self, struct rt_data_place *place,
                             size_t *part)
{
    *part = self->started;
    if (self->expands || !rt_reader_locate(rt_archive_cursor_reader(self->cursor), place))
        return false;
    /* A shard without an index has been compared with its list. */
    place->checked |= (self->is_set ? self->shard : self->whole)->set != NULL;
    return true;
}
