#include "core/pack/place.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/pack/describe.h"
#include "io/base/fd.h"
#include "io/base/map.h"

/* A file whose data is in the archive, and which may turn up under another name. */
struct original {
    struct rt_time mtime;
    uint64_t size;
    uint64_t links_left;
    char path[];
};

struct placer {
    struct rt_feed feed;
    struct rt_feed *source;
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

static bool same_name(const char *a, const char *b)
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

static void become_link(struct rt_member *member, char *target)
{
    struct rt_entry *entry = &member->entry;
    free(member->link_memory);
    entry->link = member->link_memory = target;
    entry->type = RT_HARDLINK;
    entry->size = entry->stored_size = entry->dev_major = entry->dev_minor = 0;
    entry->sparse = false;
    entry->extent_count = entry->attr_count = 0;
    rt_close(&member->fd);
    rt_member_refund(member);
}

static int link_to(struct placer *self, struct rt_member *member, struct original *original)
{
    struct rt_buf target = {0};
    ssize_t prefix =
        rt_stored_name(self->options, original->path, RT_NAME_HARDLINK_TARGET, &target);
    /* Some tars delete a file that is linked to itself, so a repeated name is stored in full. */
    if (prefix < 0 || same_name(target.data, member->entry.name)) {
        rt_buf_free(&target);
        return prefix < 0 ? -ENOMEM : 0;
    }
    if (prefix && !self->warned_of_prefix) {
        self->warned_of_prefix = true;
        rt_report(self->job, RT_WARN, NULL, 0, "Removing leading `%.*s' from hard link targets",
                  (int)prefix, original->path);
    }
    original->links_left -= original->links_left > 0;
    become_link(member, target.data);
    return 0;
}

static int remember(struct placer *self, const struct rt_member *member, const uint64_t key[2])
{
    size_t path_size = strlen(member->path) + 1;
    struct original *original =
        rt_map_put(&self->originals, key, 2 * sizeof *key, sizeof *original + path_size);
    if (!original)
        return -ENOMEM;
    *original = (struct original){member->stamp.mtime, member->stamp.size, member->nlink - 1};
    memcpy(original->path, member->path, path_size);
    return 0;
}

/* Returns 1 if the member has its place, 0 to drop it, or -ENOMEM. */
static int place(struct placer *self, struct rt_member *member)
{
    const uint64_t key[2] = {member->stamp.dev, member->stamp.ino};
    bool linkable = rt_may_be_linked(self->options, member);
    struct original *original = linkable ? rt_map_get(&self->originals, key, sizeof key) : NULL;
    /* The file has changed since, or a new one has been given its inode. */
    if (original && (original->size != member->stamp.size ||
                     rt_time_compare(original->mtime, member->stamp.mtime))) {
        rt_map_remove(&self->originals, key, sizeof key);
        original = NULL;
    }
    if (original && link_to(self, member, original) < 0)
        return rt_job_no_memory(self->job);
    const char *refusal = rt_header_refusal(&self->options->format, &member->entry);
    if (refusal)
        return rt_report(self->job, RT_LOST, member->path, 0, "%s", refusal);

    member->offset = self->offset;
    member->header_len = rt_header_encode(&self->options->format, &member->entry, 0, NULL, 0);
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
    int result;
    while ((result = rt_feed_draw(feed, self->source, out)) > 0) {
        if ((result = place(self, *out)) <= 0)
            rt_member_free(*out);
        if (result)
            return result;
    }
    if (result == 0 && self->options->check_links)
        report_missing_links(self);
    return result;
}

static void placer_free(struct rt_feed *feed)
{
    struct placer *self = RT_OWNER(feed, struct placer, feed);
    rt_feed_free(self->source);
    rt_map_free(&self->originals);
    free(self);
}

struct rt_feed *rt_placer_new(struct rt_job *job, const struct rt_pack_options *options,
                              uint64_t start, struct rt_feed *source)
{
    struct placer *self = rt_feed_alloc(sizeof *self, source);
    if (!self)
        return NULL;
    *self = (struct placer){.feed = {placer_next, placer_free, RT_STAGE_OPEN},
                            .source = source,
                            .job = job,
                            .options = options,
                            .offset = start ? start : rt_preamble_len(&options->format)};
    return &self->feed;
}

void rt_announce(struct rt_job *job, const struct rt_member *member)
{
    const char *path = member->path;
    struct rt_buf slashed = {0};
    if (job->hooks.member && member->entry.type == RT_DIR && strcmp(path, "/") != 0)
        rt_buf_printf(&slashed, "%s/", path);
    rt_job_member(job, &(struct rt_listed){&member->entry, slashed.len ? slashed.data : path,
                                           member->entry.name, member->offset});
    rt_buf_free(&slashed);
}
