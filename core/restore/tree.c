#include "core/restore/tree.h"

#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/restore/consumer.h"
#include "core/restore/create.h"
#include "core/restore/metadata.h"
#include "io/base/fd.h"
#include "io/fs/root.h"

#define DIR_BYTES_MAX (8 * RT_MIB)
#define FILTER_BITS (8 * RT_MIB)
/* A worker opens its directory from the top, so below this a path's directories are made by the
 * walk. */
#define QUEUED_DEPTH_MAX 32
#define LINKS_MAX 40 /* as in the kernel */

struct rt_tree {
    struct rt_restore_context *context;
    struct rt_queue *queue;
    struct rt_destination destination;
    uint32_t generation; /* counts destinations */
    struct rt_dir top, slash;
    uint64_t top_ino, slash_ino;
    struct rt_map dirs;
    size_t dir_bytes;
    struct rt_buf key, last_path, leaf;
    struct rt_dir *last_dir;
    struct rt_dir *walked_dir; /* where a walk last had to ask the filesystem, or NULL */
    int walked_fd;
    void (*opened)(void *context, const struct rt_dirent *dirent, const struct stat *st);
    void *opened_context;
    struct rt_map own_links; /* their inodes, kept only where the difference matters */
    uint8_t link_filter[];   /* a bit for each dirent where the job may have put a symlink */
};

struct walk {
    struct rt_tree *tree;
    enum rt_walk kind;
    unsigned links;
    bool through_own_link;
    bool made; /* the last step made its directory */
};

/* Case is folded, since the filesystem may fold it. A false match only costs a wait. */
static struct rt_dirent dirent_in(struct rt_dir *dir, const char *leaf)
{
    uint64_t hash = dir->hash;
    for (const char *at = leaf; *at; at++)
        hash = (hash ^ (unsigned char)(*at | 0x20)) * 0x100000001b3u;
    return (struct rt_dirent){dir, leaf, (hash ^ hash >> 29) * 0x9e3779b97f4a7c15u};
}

static uint64_t filter_bit(const struct rt_dirent *dirent)
{
    return (dirent->hash >> 32) % FILTER_BITS;
}

void rt_tree_expect_link(struct rt_tree *tree, const struct rt_dirent *dirent)
{
    tree->link_filter[filter_bit(dirent) / 8] |= (uint8_t)(1 << filter_bit(dirent) % 8);
}

/* Whether it is certain, without asking, that the dirent holds no symlink. */
static bool holds_no_symlink(const struct rt_tree *tree, const struct rt_dirent *dirent)
{
    return dirent->dir->ours &&
           !(tree->link_filter[filter_bit(dirent) / 8] >> filter_bit(dirent) % 8 & 1);
}

void rt_tree_own_link(struct rt_tree *tree, uint64_t dev, uint64_t ino)
{
    uint64_t key[] = {dev, ino};
    if (!rt_map_put(&tree->own_links, key, sizeof key, 0))
        rt_job_no_memory(tree->context->job);
}

static const struct rt_buf *key_of(struct rt_tree *tree, const struct rt_dirent *dirent)
{
    rt_buf_set(&tree->key, &dirent->dir, sizeof(void *));
    rt_buf_add_str(&tree->key, dirent->leaf);
    if (tree->key.failed)
        rt_job_no_memory(tree->context->job);
    return tree->key.failed ? NULL : &tree->key;
}

static struct rt_dir *find_child(struct rt_tree *tree, const struct rt_dirent *dirent)
{
    const struct rt_buf *key = key_of(tree, dirent);
    return key ? rt_map_get(&tree->dirs, key->data, key->len) : NULL;
}

struct rt_dir *rt_tree_find(struct rt_tree *tree, const struct rt_dirent *dirent)
{
    return strcmp(dirent->leaf, ".") != 0 ? find_child(tree, dirent) : dirent->dir;
}

static int add_dir(struct rt_tree *tree, const struct rt_dirent *dirent, struct rt_dir **out)
{
    const struct rt_buf *key = key_of(tree, dirent);
    struct rt_dir *dir = key ? rt_map_put(&tree->dirs, key->data, key->len, sizeof *dir) : NULL;
    if (!dir) {
        rt_job_no_memory(tree->context->job);
        return -ECANCELED;
    }
    *dir = (struct rt_dir){.parent = dirent->dir,
                           .name = rt_map_key(dir, NULL) + sizeof(void *),
                           .hash = dirent->hash,
                           .dev = dirent->dir->dev,
                           .filesystem = dirent->dir->filesystem,
                           .depth = dirent->dir->depth + 1,
                           .inside = dirent->dir->inside,
                           .ours = dirent->dir->ours};
    tree->dir_bytes += sizeof *dir + key->len;
    *out = dir;
    return 0;
}

/* A directory that was there. From outside, it may be the destination again. */
static int add_found(struct rt_tree *tree, const struct rt_dirent *dirent, uint64_t dev,
                     uint64_t ino, struct rt_dir **out)
{
    if (dev == tree->top.dev && ino == tree->top_ino) {
        *out = &tree->top;
        return 0;
    }
    int result = add_dir(tree, dirent, out);
    if (result == 0 && dev != dirent->dir->dev) {
        int fd = rt_dir_open(*out);
        (*out)->dev = dev;
        (*out)->filesystem = rt_filesystem_of(fd);
        rt_dir_close(*out, fd);
    }
    return result;
}

static void close_walked(struct rt_tree *tree)
{
    if (tree->walked_dir)
        rt_dir_close(tree->walked_dir, tree->walked_fd);
    tree->walked_dir = NULL;
}

/* The descriptor lasts until the next call or the end of the walk. A step down from the last one
 * costs the same at any depth. */
static int open_walked(struct rt_tree *tree, struct rt_dir *dir)
{
    if (dir == tree->walked_dir)
        return tree->walked_fd;
    if (!dir->parent || dir->parent != tree->walked_dir)
        close_walked(tree);
    int fd = rt_queue_await_dir(tree->queue, dir);
    if (fd == 0)
        fd = tree->walked_dir
                 ? rt_open_at(tree->walked_fd, dir->name, O_PATH | O_DIRECTORY | O_NOFOLLOW, 0)
                 : rt_dir_open(dir);
    close_walked(tree);
    tree->walked_dir = fd < 0 ? NULL : dir;
    return tree->walked_fd = fd;
}

static void make_now(struct rt_tree *tree, struct rt_op *op)
{
    if (!op->implied) {
        rt_queue_run_now(op);
        return;
    }
    rt_queue_await(tree->queue, &op->dirent);
    int fd = rt_job_stopped(tree->context->job) ? -ECANCELED : open_walked(tree, op->dirent.dir);
    rt_create_dir(op, &(struct rt_batch_dir){.fd = fd});
}

int rt_tree_make(struct rt_tree *tree, struct rt_op *op, struct rt_dir **out)
{
    op->run = rt_create_dir;
    op->in_our_dir = op->dirent.dir->ours;
    struct rt_dir *dir = rt_tree_find(tree, &op->dirent);
    op->in_our_dir |= dir && dir->ours;
    int result = 0;
    bool deep = op->implied && op->dirent.dir->depth >= QUEUED_DEPTH_MAX;
    if (!dir && !deep && holds_no_symlink(tree, &op->dirent)) {
        result = add_dir(tree, &op->dirent, &op->made);
        if (result == 0) {
            *out = op->made;
            op->made->pending = true;
            rt_queue_submit(op);
            return 0;
        }
    } else {
        make_now(tree, op);
        result = op->error;
    }
    if (result == 0 && dir) {
        *out = dir;
    } else if (result == 0 && op->existed) {
        result = add_found(tree, &op->dirent, op->dev, op->ino, out);
    } else if (result == 0) {
        result = add_dir(tree, &op->dirent, out);
        if (result == 0)
            (*out)->ours = true;
    }
    rt_op_free(op);
    return result;
}

static int make_implied(struct rt_tree *tree, const struct rt_dirent *dirent, struct rt_dir **out)
{
    struct rt_entry entry = {.type = RT_DIR, .name = ""};
    struct rt_op *op = rt_op_new(tree->queue, &entry, dirent, NULL);
    if (!op)
        return -ECANCELED;
    op->implied = true;
    return rt_tree_make(tree, op, out);
}

/* `target` gets a symlink's text. */
static int stat_dirent(struct rt_tree *tree, const struct rt_dirent *dirent, struct stat *st,
                       struct rt_buf *target)
{
    rt_queue_await(tree->queue, dirent);
    int fd = open_walked(tree, dirent->dir);
    if (fd < 0)
        return fd;
    int result = rt_dirent_stat(dirent, fd, st);
    if (result == 0 && S_ISLNK(st->st_mode)) {
        char *room = rt_buf_reserve(target, PATH_MAX);
        ssize_t len = room ? readlinkat(fd, dirent->leaf, room, PATH_MAX) : 0;
        result = !room ? -ENOMEM : len < 0 ? -errno : 0;
        if (result == 0)
            rt_buf_set_len(target, (size_t)len);
    }
    return result;
}

void rt_tree_open_up(struct rt_tree *tree, void *context,
                     void (*opened)(void *context, const struct rt_dirent *dirent,
                                    const struct stat *st))
{
    tree->opened = opened;
    tree->opened_context = context;
}

static bool is_shut(const struct rt_tree *tree, const struct stat *st)
{
    uid_t uid = tree->context->uid;
    return tree->opened && uid != 0 && S_ISDIR(st->st_mode) && st->st_uid == uid &&
           ~st->st_mode & S_IRWXU;
}

static int walk_path(struct walk *walk, struct rt_dir **dir, const char *path, size_t len);

/* NOLINTBEGIN(misc-no-recursion): LINKS_MAX bounds it. */
static int follow_symlink(struct walk *walk, struct rt_dir **dir, const struct stat *st,
                          const struct rt_buf *target)
{
    const struct rt_unpack_options *options = walk->tree->context->options;
    if (++walk->links > LINKS_MAX)
        return -ELOOP;
    struct walk inner = {walk->tree, RT_WALK_EXISTING, walk->links, false, false};
    int result = walk_path(&inner, dir, target->data, target->len);
    uint64_t id[] = {st->st_dev, st->st_ino};
    bool own = inner.through_own_link || rt_map_get(&walk->tree->own_links, id, sizeof id);
    walk->links = inner.links;
    walk->through_own_link |= own;
    if (result == -RT_EESCAPES || (*dir)->inside || options->absolute_names)
        return result;
    return rt_trusts_old_links(options) && !own ? result : -RT_EESCAPES;
}

static int step_down(struct walk *walk, struct rt_dir **dir, const char *name)
{
    struct rt_tree *tree = walk->tree;
    struct rt_dirent dirent = dirent_in(*dir, name);
    struct rt_dir *known = find_child(tree, &dirent);
    if (known) {
        *dir = known;
        return 0;
    }
    if (walk->kind == RT_WALK_PHYSICAL)
        return add_dir(tree, &dirent, dir);
    if ((walk->made = walk->kind == RT_WALK_CREATE && holds_no_symlink(tree, &dirent)))
        return make_implied(tree, &dirent, dir);
    struct stat st = {0};
    struct rt_buf target = {0};
    int result = stat_dirent(tree, &dirent, &st, &target);
    if (result == 0 && (*dir)->inside && is_shut(tree, &st) &&
        rt_chmod_at(tree->walked_fd, name, (st.st_mode & ALLPERMS) | S_IRWXU) == 0)
        tree->opened(tree->opened_context, &dirent, &st);
    if ((walk->made = result == -ENOENT && walk->kind == RT_WALK_CREATE))
        result = make_implied(tree, &dirent, dir);
    else if (result == 0 && S_ISDIR(st.st_mode))
        result = add_found(tree, &dirent, st.st_dev, st.st_ino, dir);
    else if (result == 0)
        result = S_ISLNK(st.st_mode) ? follow_symlink(walk, dir, &st, &target) : -ENOTDIR;
    rt_buf_free(&target);
    return result;
}

static int step_up(struct walk *walk, struct rt_dir **dir)
{
    struct rt_tree *tree = walk->tree;
    if (*dir != &tree->top) {
        int result = rt_queue_await_dir(tree->queue, *dir);
        if ((*dir)->parent)
            *dir = (*dir)->parent;
        return result;
    }
    char *path = realpath(tree->destination.path, NULL);
    if (!path)
        return errno == ENOMEM ? -ENOMEM : -RT_EESCAPES;
    int result = walk_path(walk, dir, path, (size_t)(strrchr(path, '/') - path) + 1);
    free(path);
    return result;
}

static int open_root(struct rt_dir *root, int fd, uint64_t *ino)
{
    struct stat st;
    if (fd < 0 || fstat(fd, &st) < 0)
        return fd < 0 ? fd : -errno;
    root->root_fd = fd;
    root->dev = st.st_dev;
    root->filesystem = rt_filesystem_of(fd);
    *ino = st.st_ino;
    return 0;
}

static int go_to_slash(struct rt_tree *tree, struct rt_dir **dir)
{
    if (!tree->slash.hash) {
        int fd = rt_open_at(AT_FDCWD, "/", O_PATH | O_DIRECTORY, 0);
        int result = open_root(&tree->slash, fd, &tree->slash_ino);
        if (result < 0) {
            rt_close(&fd);
            return result;
        }
        tree->slash.hash = 2;
    }
    bool same = tree->slash.dev == tree->top.dev && tree->slash_ino == tree->top_ino;
    *dir = same ? &tree->top : &tree->slash;
    return 0;
}

static void show_implied(const struct rt_tree *tree, const char *path, size_t len)
{
    struct rt_job *job = tree->context->job;
    char *name = job->explains ? strndup(path, len) : NULL;
    struct rt_entry entry = {
        .type = RT_DIR, .name = name, .mode = ACCESSPERMS & ~tree->context->options->umask};
    if (name)
        rt_job_remark(job, RT_REMARK_IMPLIED_DIR, &entry, 0);
    else if (job->explains)
        rt_job_no_memory(job);
    free(name);
}

/* On failure *dir is as far as it came. */
static int walk_path(struct walk *walk, struct rt_dir **dir, const char *path, size_t len)
{
    int result = len && *path == '/' ? go_to_slash(walk->tree, dir) : 0;
    for (size_t at = 0, n; at < len && result == 0; at += n + 1) {
        char name[NAME_MAX * 4 + 1]; /* some filesystems count characters, not bytes */
        n = rt_min(strcspn(path + at, "/"), len - at);
        if (n >= sizeof name)
            return -ENAMETOOLONG;
        memcpy(name, path + at, n);
        name[n] = '\0';
        walk->made = false;
        if (!strcmp(name, ".."))
            result = step_up(walk, dir);
        else if (n && strcmp(name, ".") != 0)
            result = step_down(walk, dir, name);
        if (walk->made && result == 0)
            show_implied(walk->tree, path, at + n);
    }
    return result;
}
/* NOLINTEND(misc-no-recursion) */

static int walk_from_top(struct rt_tree *tree, const char *path, size_t len, enum rt_walk kind,
                         struct rt_dir **dir)
{
    struct rt_buf *last = &tree->last_path;
    *dir = tree->last_dir;
    if (*dir && last->len == len && !memcmp(rt_buf_str(last), path, len))
        return 0;
    struct walk walk = {.tree = tree, .kind = kind};
    *dir = &tree->top;
    int result = walk_path(&walk, dir, path, len);
    close_walked(tree);
    /* What a symlink leads to may change with the next member. */
    if (result == 0 && !walk.links) {
        rt_buf_set(last, path, len);
        tree->last_dir = last->failed ? NULL : *dir;
    }
    return result;
}

int rt_tree_locate(struct rt_tree *tree, const char *path, enum rt_walk walk, struct rt_buf *leaf,
                   struct rt_dirent *dirent)
{
    size_t end = strlen(path);
    while (end > 1 && (path[end - 1] == '/' || (path[end - 1] == '.' && path[end - 2] == '/')))
        end--;
    const char *slash = memrchr(path, '/', end);
    size_t start = slash ? (size_t)(slash - path) + 1 : 0;
    if (end - start == 2 && !memcmp(path + start, "..", 2))
        start = end;
    rt_buf_set(leaf, start < end ? path + start : ".", rt_max(end - start, 1));
    struct rt_dir *dir = NULL;
    int result = leaf->failed ? -ENOMEM : walk_from_top(tree, path, start, walk, &dir);
    if (result == 0)
        *dirent = dirent_in(dir, leaf->data);
    return result;
}

bool rt_tree_leads_to_dir(struct rt_tree *tree, const struct rt_dirent *dirent)
{
    if (holds_no_symlink(tree, dirent))
        return false;
    struct walk walk = {.tree = tree, .kind = RT_WALK_EXISTING};
    struct rt_dir *dir = dirent->dir;
    int result = step_down(&walk, &dir, dirent->leaf);
    close_walked(tree);
    return result == 0 && walk.links && rt_queue_await_dir(tree->queue, dir) == 0;
}

void rt_tree_follow(struct rt_tree *tree, struct rt_buf *leaf, struct rt_dirent *dirent)
{
    if (holds_no_symlink(tree, dirent))
        return;
    struct walk walk = {.tree = tree, .kind = RT_WALK_EXISTING};
    struct rt_dirent at = *dirent;
    struct rt_buf target = {0};
    struct stat st = {0};
    int result;
    while ((result = stat_dirent(tree, &at, &st, &target)) == 0 && S_ISLNK(st.st_mode) &&
           ++walk.links <= LINKS_MAX) {
        const char *name = rt_leaf_of(rt_buf_str(&target));
        struct rt_dir *dir = at.dir;
        rt_buf_set_str(leaf, name);
        if (leaf->failed || !*name || !strcmp(name, "..") ||
            walk_path(&walk, &dir, target.data, (size_t)(name - target.data)) < 0 ||
            rt_queue_await_dir(tree->queue, dir) < 0)
            break;
        at = dirent_in(dir, leaf->data);
        rt_buf_set_len(&target, 0);
    }
    close_walked(tree);
    rt_buf_free(&target);
    if ((result == -ENOENT || (result == 0 && S_ISREG(st.st_mode))) &&
        (at.dir->inside || tree->context->options->absolute_names))
        *dirent = at;
}

void rt_tree_forget(struct rt_tree *tree, struct rt_dir *keep)
{
    rt_queue_drain(tree->queue);
    for (; keep && keep->parent; keep = keep->parent)
        keep->kept = true;
    struct rt_map_iter iter = {0};
    for (struct rt_dir *dir; (dir = rt_map_next(&tree->dirs, &iter));) {
        size_t len;
        const char *key = rt_map_key(dir, &len);
        if (dir->kept)
            dir->kept = false;
        else
            rt_map_remove(&tree->dirs, key, len);
    }
    tree->dir_bytes = 0;
    tree->last_dir = NULL;
}

void rt_tree_forget_changes(struct rt_tree *tree)
{
    rt_tree_forget(tree, NULL);
    tree->top.changed = tree->slash.changed = false;
    tree->top.record = tree->slash.record = 0;
}

void rt_tree_trim(struct rt_tree *tree)
{
    if (tree->dir_bytes > DIR_BYTES_MAX)
        rt_tree_forget(tree, tree->last_dir);
}

int rt_tree_enter(struct rt_tree *tree, const char *dir)
{
    if (rt_destination_is(&tree->destination, dir))
        return 0;
    rt_tree_forget(tree, NULL);
    int result = rt_destination_enter(&tree->destination, tree->context->job, dir);
    if (result < 0)
        return result;
    tree->generation++;
    tree->top = (struct rt_dir){.hash = 1, .inside = true, .has_openat2 = tree->slash.has_openat2};
    result = open_root(&tree->top, tree->destination.fd, &tree->top_ino);
    struct stat st;
    if (result == 0 && tree->opened && fstat(tree->top.root_fd, &st) == 0 && is_shut(tree, &st) &&
        chmod(tree->destination.path, (st.st_mode & ALLPERMS) | S_IRWXU) == 0)
        tree->opened(tree->opened_context, &(struct rt_dirent){&tree->top, ".", 0}, &st);
    return result < 0 ? rt_report(tree->context->job, RT_FATAL, dir, result, "Cannot stat") : 0;
}

const char *rt_tree_destination(const struct rt_tree *tree)
{
    return tree->destination.path;
}

uint32_t rt_tree_generation(const struct rt_tree *tree)
{
    return tree->generation;
}

void rt_tree_save(const struct rt_tree *tree, struct rt_buf *record)
{
    rt_put_str(record, tree->destination.path);
    rt_put_uint(record, tree->top.dev);
    rt_put_uint(record, tree->top_ino);
}

int rt_tree_reenter(struct rt_tree *tree, struct rt_cursor *record)
{
    int result = rt_tree_enter(tree, rt_get_str(record));
    uint64_t dev = rt_get_uint(record), ino = rt_get_uint(record);
    return result == 0 && (dev != tree->top.dev || ino != tree->top_ino) ? -RT_EREPLACED : result;
}

int rt_tree_op_at(struct rt_tree *tree, const char *path, const struct rt_entry *entry,
                  struct rt_op **out)
{
    struct rt_dirent dirent;
    rt_tree_trim(tree);
    int result = rt_tree_locate(tree, path, RT_WALK_PHYSICAL, &tree->leaf, &dirent);
    *out = result < 0 ? NULL : rt_op_new(tree->queue, entry, &dirent, NULL);
    return result == 0 && !*out ? -ECANCELED : result;
}

struct rt_tree *rt_tree_new(struct rt_restore_context *context, struct rt_queue *queue)
{
    struct rt_tree *tree = calloc(1, sizeof *tree + FILTER_BITS / 8);
    if (tree) {
        tree->context = context;
        tree->queue = queue;
        tree->slash.has_openat2 = rt_has_openat2();
    }
    return tree;
}

void rt_tree_free(struct rt_tree *tree)
{
    if (!tree)
        return;
    rt_destination_leave(&tree->destination);
    if (tree->slash.hash)
        rt_close(&tree->slash.root_fd);
    rt_map_free(&tree->dirs);
    rt_map_free(&tree->own_links);
    rt_buf_free(&tree->key);
    rt_buf_free(&tree->last_path);
    rt_buf_free(&tree->leaf);
    free(tree);
}
