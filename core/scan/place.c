#include "core/scan/place.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/names/path.h"
#include "core/scan/describe.h"
#include "io/base/fd.h"
#include "io/base/map.h"

/* A file whose data is in the archive, and which may turn up under another name. */
struct original {
    struct rt_time mtime;
    uint64_t size;
    uint64_t links_left;
    bool has_links; /* in the archive */
    char path[];
};

struct placer {
    struct rt_feed feed;
    struct rt_job *job;
    const struct rt_pack_options *options;
    uint64_t offset;
    struct rt_map originals; /* by device and inode */
    bool warned_of_prefix;
};

/* Skips what does not change where a name leads once it is extracted. */
static const char *skip_noise(const char *name)
{
    while (name[0] == '/' || (name[0] == '.' && name[1] == '/'))
        name++;
    return name;
}

bool rt_same_member_name(const char *a, const char *b)
{
    for (;;) {
        a = skip_noise(a);
        b = skip_noise(b);
        size_t len = strcspn(a, "/");
        if (len != strcspn(b, "/") || memcmp(a, b, len) != 0)
            return false;
        if (!len)
            return true;
        a += len;
        b += len;
    }
}

void rt_entry_make_link(struct rt_entry *entry, const char *target)
{
    entry->link = target;
    entry->type = RT_HARDLINK;
    entry->size = entry->stored_size = entry->dev_major = entry->dev_minor = 0;
    entry->sparse = false;
    entry->extent_count = entry->attr_count = 0;
}

static int become_link(struct rt_member *member, char *target)
{
    struct rt_entry *entry = &member->entry;
    free(member->link_memory);
    rt_entry_make_link(entry, member->link_memory = target);
    rt_close(&member->fd);
    rt_member_refund(member);
    if (!member->memory)
        return 1;
    /* The ring bounds only what takes room in it, so the map and the attributes have to go. */
    struct rt_entry before = *entry;
    void *room = malloc(rt_entry_room(entry));
    if (!room)
        return -ENOMEM;
    rt_entry_copy(entry, &before, room);
    free(member->memory);
    member->memory = room;
    return 1;
}

/* Returns 1 to pack the member, 0 to drop it, or -ENOMEM. */
static int link_to(struct placer *self, struct rt_member *member, struct original *original)
{
    struct rt_buf target = {0};
    /* The only copy must not depend on a --transform that leaves the targets of links out. */
    enum rt_name_role role = self->options->remove_files ? RT_NAME_MEMBER : RT_NAME_HARDLINK_TARGET;
    ssize_t prefix = rt_stored_name(self->options, original->path, role, &target);
    /* Some tars delete a file that is linked to itself, so a repeated name is stored in full. But
     * restoring that would part it from the links before it. */
    if (prefix < 0 || rt_same_member_name(target.data, member->entry.name)) {
        rt_buf_free(&target);
        return prefix < 0 ? -ENOMEM : !original->has_links;
    }
    if (prefix && !self->warned_of_prefix) {
        self->warned_of_prefix = true;
        rt_report(self->job, RT_WARN, NULL, 0, "Removing leading `%.*s' from hard link targets",
                  (int)prefix, original->path);
    }
    original->links_left -= original->links_left > 0;
    original->has_links = true;
    return become_link(member, target.data);
}

static int remember(struct placer *self, const struct rt_member *member, const uint64_t key[2])
{
    size_t path_size = strlen(member->path) + 1;
    struct original *original =
        rt_map_put(&self->originals, key, 2 * sizeof *key, sizeof *original + path_size);
    if (!original)
        return -ENOMEM;
    *original =
        (struct original){member->stamp.mtime, member->stamp.size, member->nlink - 1, false};
    memcpy(original->path, member->path, path_size);
    return 0;
}

/* Why the entry would not restore as the file that it is, or NULL. */
static const char *restore_refusal(const struct rt_pack_options *options,
                                   const struct rt_entry *entry)
{
    if (!options->transform || entry->type == RT_DIR)
        return NULL;
    const char *leaf = rt_leaf_of(entry->name);
    if (!*leaf || !strcmp(leaf, ".") || !strcmp(leaf, ".."))
        return "--transform gives it the name of a directory; not dumped";
    if (entry->type == RT_SYMLINK && !*entry->link)
        return "--transform leaves the symlink no target; not dumped";
    if (options->remove_files && !options->absolute_names && rt_has_dot_dot(entry->name))
        return "--transform puts '..' in its name, which restoring refuses; not dumped";
    for (const char *at = entry->name; options->remove_files && *at; at += strspn(at, "/")) {
        size_t len = strcspn(at, "/");
        if (len > NAME_MAX)
            return "--transform gives it a name that is too long to restore; not dumped";
        at += len;
    }
    return NULL;
}

/* Returns 1 if the member has its place, 0 to drop it, or -ENOMEM. */
static int place(struct rt_feed *feed, struct rt_member *member)
{
    struct placer *self = RT_OWNER(feed, struct placer, feed);
    const uint64_t key[2] = {member->stamp.dev, member->stamp.ino};
    bool linkable = rt_may_be_linked(self->options, member);
    struct original *original = linkable ? rt_map_get(&self->originals, key, sizeof key) : NULL;
    /* The file has changed since, or a new one has been given its inode. */
    if (original && (original->size != member->stamp.size ||
                     rt_time_compare(original->mtime, member->stamp.mtime))) {
        rt_map_remove(&self->originals, key, sizeof key);
        original = NULL;
    }
    int wanted = original ? link_to(self, member, original) : 1;
    if (wanted <= 0)
        return wanted < 0 ? rt_job_no_memory(self->job) : 0;
    const char *refusal = restore_refusal(self->options, &member->entry);
    if (!refusal)
        refusal = rt_header_refusal(&self->options->format, &member->entry);
    if (refusal)
        return rt_report(self->job, RT_LOST, member->path, 0, "%s", refusal);

    rt_place_at(&self->options->format, member, self->offset);
    if (member->entry.stored_size > INT64_MAX / 2 || rt_member_end(member) > INT64_MAX / 2) {
        rt_report(self->job, RT_LOST, member->path, -EFBIG, "Cannot add it to the archive");
        return 0;
    }
    if (linkable && !original && remember(self, member, key) < 0)
        return rt_job_no_memory(self->job);
    self->offset = rt_member_end(member);
    return 1;
}

static void report_missing_links(struct placer *self)
{
    struct rt_map_iter iter = {0};
    for (const struct original *original; (original = rt_map_next(&self->originals, &iter));)
        if (original->links_left)
            rt_report(self->job, RT_WARN, NULL, 0, "Missing links to '%s'.", original->path);
    rt_map_free(&self->originals);
}

static int placer_next(struct rt_feed *feed, struct rt_member **out)
{
    struct placer *self = RT_OWNER(feed, struct placer, feed);
    int result = rt_feed_filter(feed, out, place);
    if (result == 0 && self->options->check_links)
        report_missing_links(self);
    return result;
}

static void placer_destroy(struct rt_feed *feed)
{
    struct placer *self = RT_OWNER(feed, struct placer, feed);
    rt_map_free(&self->originals);
}

struct rt_feed *rt_placer_new(struct rt_job *job, const struct rt_pack_options *options,
                              uint64_t start, struct rt_feed *source)
{
    struct placer *self = rt_feed_alloc(sizeof *self, source);
    if (!self)
        return NULL;
    *self = (struct placer){.feed = {placer_next, placer_destroy, RT_STAGE_OPEN, source},
                            .job = job,
                            .options = options,
                            .offset = start ? start : rt_preamble_len(&options->format)};
    return &self->feed;
}

void rt_announce(struct rt_job *job, const struct rt_member *member, int64_t shift)
{
    if (member->kept)
        return;
    const char *path = member->path;
    struct rt_buf slashed = {0};
    if (job->hooks.member && member->entry.type == RT_DIR && strcmp(path, "/") != 0)
        rt_buf_printf(&slashed, "%s/", path);
    rt_job_member(job, &(struct rt_listed){&member->entry, slashed.len ? slashed.data : path,
                                           member->entry.name, .offset = member->offset,
                                           .shift = shift});
    rt_buf_free(&slashed);
}
