#include "core/scan/dir_names.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/names/path.h"
#include "io/base/compat.h"
#include "io/base/fd.h"
#include "io/fs/filesystem.h"
#include "io/store/part.h"

#define OPERANDS_MAX 2048
#define OPERAND_BYTES_MAX RT_MIB
/* How long an operand waits for others from a slow list, to go on together with them. */
#define OPERANDS_WAIT_NS (2 * RT_MS)

static void add_name(struct rt_dir_names *listing, unsigned char kind, const char *name, size_t len)
{
    rt_buf_add_char(&listing->text, (char)kind);
    rt_buf_add(&listing->text, name, len);
    rt_buf_add_char(&listing->text, '\0');
}

/* Points `names` into the finished text, where each record has `prefix` bytes before its kind. */
static int index_names(struct rt_dir_names *listing, size_t prefix)
{
    listing->names = listing->text.failed ? NULL : calloc(listing->count + 1, sizeof(char *));
    if (!listing->names) {
        listing->count = 0;
        return -ENOMEM;
    }
    char *at = listing->text.data;
    for (size_t i = 0; i < listing->count; i++) {
        listing->names[i] = at + prefix + 1;
        at = strchr(listing->names[i], '\0') + 1;
    }
    return 0;
}

static int by_inode(const void *a, const void *b)
{
    size_t len = sizeof(uint64_t);
    int order = memcmp(*(char *const *)a - 1 - len, *(char *const *)b - 1 - len, len);
    return order ? order : rt_compare_strings(a, b);
}

static bool excluded(const struct rt_dir_names *listing, const char *name, unsigned char kind,
                     struct rt_buf *path)
{
    if (!listing->filter)
        return false;
    rt_buf_set_str(path, listing->full + listing->hidden);
    if (listing->full[listing->full_len - 1] != '/')
        rt_buf_add_char(path, '/');
    rt_buf_add_str(path, name);
    return path->failed || rt_filter_excludes(listing->filter, path->data) ||
           rt_ignores_exclude(listing->ignores, listing->fd, path->data, kind);
}

/* The job's part file goes by the name that it will have. */
static bool is_excluded_part(const struct rt_dir_names *listing, struct rt_job *job,
                             const char *name, struct rt_buf *path)
{
    char stem[NAME_MAX + 1];
    size_t len = listing->filter ? rt_part_stem_len(name) : 0;
    if (!len || !name[len] || len >= sizeof stem)
        return false;
    *(char *)mempcpy(stem, name, len) = '\0';
    struct rt_file_use use;
    return excluded(listing, stem, DT_REG, path) &&
           rt_files_find(&job->files, listing->fd, name, NULL, &use) > 0 && use.part;
}

static void add_entry(struct rt_dir_names *listing, const struct rt_pack_options *options,
                      const char *name, unsigned char kind, uint64_t ino)
{
    if (kind == DT_LNK && options->dereference)
        kind = DT_UNKNOWN;
    if (options->sort == RT_SORT_INODE) {
        char key[sizeof ino];
        rt_store_be(key, ino, sizeof key);
        rt_buf_add(&listing->text, key, sizeof key);
    }
    add_name(listing, kind, name, strlen(name));
    listing->count++;
    listing->untyped |= kind == DT_UNKNOWN;
}

/* It is then empty. A FUSE server may answer ENOENT for other reasons too. */
static bool is_removed(int dir)
{
    struct stat st;
    return fstat(dir, &st) == 0 ? !st.st_nlink : errno == ENOENT;
}

static void read_entries(struct rt_dir_names *listing, struct rt_prober *prober, size_t limit)
{
    _Alignas(struct dirent64) char block[32 * RT_KIB];
    struct rt_buf path = {0};
    while (!(listing->paused = listing->text.len >= limit) && !rt_job_stopped(prober->job)) {
        ssize_t len = getdents64(listing->fd, block, sizeof block);
        int error = len < 0 ? -errno : 0;
        if (error && !(error == -ENOENT && is_removed(listing->fd)))
            listing->read_error = error;
        if (len <= 0)
            break;
        for (ssize_t at = 0; at < len;) {
            const struct dirent64 *entry = (const void *)(block + at);
            const char *name = block + at + offsetof(struct dirent64, d_name);
            at += entry->d_reclen;
            if (strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
                continue;
            bool skips = excluded(listing, name, entry->d_type, &path) ||
                         is_excluded_part(listing, prober->job, name, &path);
            unsigned char kind = skips ? RT_KIND_SKIP : entry->d_type;
            if (kind != RT_KIND_SKIP || prober->options->whole_listings)
                add_entry(listing, prober->options, name, kind, entry->d_ino);
        }
    }
    listing->text.failed |= path.failed;
    rt_buf_free(&path);
}

static bool open_dir(struct rt_dir_names *listing, struct rt_prober *prober)
{
    struct rt_member *member = listing->member;
    int flags = rt_input_flags(prober->options) | O_DIRECTORY;
    listing->fd = member->dir ? rt_open_at(member->dir->fd, member->leaf, flags, 0)
                              : rt_root_open(prober->options->root, member->full, flags);
    if (listing->fd == -ENOTDIR || listing->fd == -ELOOP || listing->fd == -ENOENT) {
        member->kind = RT_KIND_ELUSIVE;
        return false;
    }
    if (listing->fd < 0) {
        member->probed = true;
        member->fault = RT_FAULT_OPEN;
        member->error = listing->fd;
        return false;
    }
    rt_probe_dir(prober, member, listing->fd);
    listing->trusted = member->trusted;
    listing->dev = member->stamp.dev;
    listing->ino = member->stamp.ino;
    return !member->fault;
}

static bool is_own_ancestor(const struct rt_dir_names *listing)
{
    for (const struct rt_dir_names *above = listing->parent; !above->operands;
         above = above->parent)
        if (above->dev == listing->dev && above->ino == listing->ino)
            return true;
    return false;
}

/* Returns whether the directory's entries are wanted. */
static bool enter(struct rt_dir_names *listing, struct rt_prober *prober)
{
    const struct rt_pack_options *options = prober->options;
    const struct rt_dir_names *parent = listing->parent;
    if (options->whole_listings && !listing->recurse && !parent->operands) {
        listing->member->probed = true;
        listing->member->kind = RT_KIND_SKIP;
        return false;
    }
    if (!open_dir(listing, prober))
        return false;
    if (options->dereference && is_own_ancestor(listing)) {
        listing->member->fault = RT_FAULT_LOOP;
        listing->member->error = -ELOOP;
        return false;
    }
    listing->tagged = rt_filter_tagged(listing->filter, listing->fd, &listing->tag);
    listing->other_filesystem =
        options->one_file_system && !parent->operands && parent->dev != listing->dev;
    if (!(listing->recurse || options->whole_listings) || listing->other_filesystem)
        return false;
    if (listing->tagged == RT_TAGGED_CONTENTS)
        add_entry(listing, options, listing->tag, DT_UNKNOWN, 0);
    if (listing->tagged != RT_TAGGED_NOT)
        return false;
    const char *file = "";
    int result = rt_ignores_load(&listing->ignores, listing->filter, parent->ignores, listing->fd,
                                 listing->full + listing->hidden, &file);
    if (result < 0)
        rt_report(prober->job, rt_read_failure(options), listing->member->path, result,
                  "Cannot read %s", file);
    return true;
}

int rt_dir_names_read(struct rt_dir_names *listing, struct rt_prober *prober, size_t limit)
{
    const struct rt_pack_options *options = prober->options;
    if (listing->paused || enter(listing, prober)) {
        read_entries(listing, prober, limit);
        if (listing->paused)
            return 0;
        rt_restore_atime(prober->job, options, listing->member, listing->fd);
    }
    if (index_names(listing, options->sort == RT_SORT_INODE ? sizeof(uint64_t) : 0) < 0)
        return -ENOMEM;
    if (options->sort != RT_SORT_NONE)
        qsort(listing->names, listing->count, sizeof(char *),
              options->sort == RT_SORT_INODE ? by_inode : rt_compare_strings);
    return 0;
}

/* GNU tar drops an operand's trailing slashes, so "link/" packs the symlink. */
static void add_operand(struct rt_dir_names *listing, const struct rt_operand *operand)
{
    add_name(listing, operand->is_archive ? RT_KIND_ARCHIVE : DT_UNKNOWN, operand->name,
             rt_name_trimmed_len(operand->name));
    listing->count++;
    listing->untyped |= operand->recurse || operand->filter;
}

static int adopt_options(struct rt_dir_names *listing, struct rt_job *job,
                         const struct rt_operand *operand)
{
    listing->recurse = operand->recurse;
    listing->filter = operand->filter;
    if (!(listing->full = strdup(operand->dir ? operand->dir : "")))
        return rt_job_no_memory(job);
    listing->full_len = strlen(listing->full);
    if (!operand->dir)
        return 0;
    int fd = rt_open_at(AT_FDCWD, operand->dir, O_PATH | O_DIRECTORY, 0);
    if (fd < 0)
        return rt_report(job, RT_FATAL, operand->dir, fd, "Cannot open");
    close(fd);
    return 0;
}

static bool same_options(const struct rt_dir_names *listing, const struct rt_operand *operand)
{
    return listing->recurse == operand->recurse && listing->filter == operand->filter &&
           !strcmp(listing->full, operand->dir ? operand->dir : "");
}

int rt_dir_names_take(struct rt_dir_names *listing, struct rt_job *job,
                      struct rt_operand_queue *queue)
{
    queue->source->deadline = 0;
    while (listing->count < OPERANDS_MAX && listing->text.len < OPERAND_BYTES_MAX) {
        int result = queue->has_next ? 1 : queue->source->next(queue->source, &queue->next);
        if (result == -EAGAIN && listing->count)
            break;
        queue->has_next = result > 0;
        queue->ended = result <= 0;
        if (result > 0 && !listing->full)
            result = adopt_options(listing, job, &queue->next);
        if (result < 0) {
            listing->count = 0;
            return result;
        }
        if (queue->ended || !same_options(listing, &queue->next))
            break;
        add_operand(listing, &queue->next);
        queue->has_next = false;
        if (listing->count == 1)
            queue->source->deadline = rt_now() + OPERANDS_WAIT_NS;
    }
    return index_names(listing, 0) < 0 ? rt_job_no_memory(job) : 0;
}

struct rt_member *rt_dir_names_member(const struct rt_dir_names *listing, size_t index)
{
    const char *name = listing->names[index];
    size_t base_len = listing->operands && (name[0] == '/' || !name[0]) ? 0 : listing->full_len;
    struct rt_member *member = rt_member_new(listing->full, base_len, name, listing->hidden);
    if (!member)
        return NULL;
    member->trusted = listing->trusted;
    if (listing->operands) {
        const char *slash = strrchr(member->full, '/');
        member->trusted = slash ? (size_t)(slash + 1 - member->full) : 0;
        member->path = member->leaf;
    }
    member->given = listing->operands;
    member->kind = rt_dir_names_kind(listing, index);
    member->probed = member->kind == RT_KIND_ARCHIVE;
    member->filter = listing->filter;
    return member;
}

/* Sets the name's kind if it can be found. Returns 0, or the negative errno of the lookup. */
static int find_kind(struct rt_dir_names *listing, size_t index, const struct rt_root *root,
                     int flags)
{
    struct rt_member *member = listing->operands ? rt_dir_names_member(listing, index) : NULL;
    if (listing->operands && !member)
        return -ENOMEM;
    struct rt_at_path place = {listing->fd, listing->names[index], false};
    int result = member ? rt_root_at_path(root, &place, member->full) : 0;
    struct stat st = {0};
    if (result == 0 && fstatat(place.dir, place.name, &st, flags) < 0)
        result = -errno;
    if (result == -ENOENT && member && !root)
        result = rt_stat_fresh(AT_FDCWD, member->full, flags, &st);
    rt_at_path_close(&place);
    free(member);
    listing->names[index][-1] = (char)(result < 0 ? RT_KIND_ELUSIVE : IFTODT(st.st_mode));
    return result;
}

int rt_dir_names_resolve(struct rt_dir_names *listing, const struct rt_pack_options *options,
                         size_t first, size_t end)
{
    for (size_t i = first; i < end; i++) {
        char *name = listing->names[i];
        if (listing->operands && rt_dir_names_kind(listing, i) != RT_KIND_ARCHIVE &&
            rt_filter_excludes(listing->filter, name))
            name[-1] = (char)RT_KIND_SKIP;
        if (rt_dir_names_kind(listing, i) == DT_UNKNOWN &&
            find_kind(listing, i, options->root, rt_input_stat_flags(options)) == -ENOMEM)
            return -ENOMEM;
    }
    return 0;
}

void rt_dir_names_destroy(struct rt_dir_names *listing)
{
    rt_member_free(listing->member);
    rt_ignores_release(listing->ignores);
    rt_buf_free(&listing->text);
    free(listing->names);
    free(listing->full);
}
