#include "core/restore/remove.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/format/scan_header.h"
#include "core/job/claim.h"
#include "core/job/identity.h"
#include "core/restore/metadata.h"
#include "io/base/compat.h"
#include "io/base/fd.h"

/* A directory that is being emptied. Its entries are in `names`, from `first` on. */
struct level {
    size_t first, next;
    uint64_t ino;
    bool stays; /* one of the job's files is below it */
};

struct removal {
    const struct rt_restore_context *context;
    const char *path;
    int top, fd;
    struct rt_buf names;
    struct level *levels;
    size_t depth, cap;
};

int rt_read_names(int dir, struct rt_buf *names)
{
    rt_refresh_path(dir, "");
    int fd = rt_open_at(dir, ".", O_RDONLY | O_DIRECTORY, 0);
    if (fd < 0)
        return fd;
    _Alignas(struct dirent64) char block[32 * RT_KIB];
    ssize_t len;
    while ((len = getdents64(fd, block, sizeof block)) > 0) {
        for (ssize_t at = 0; at < len;) {
            const char *name = block + at + offsetof(struct dirent64, d_name);
            at += ((const struct dirent64 *)(const void *)(block + at))->d_reclen;
            if (strcmp(name, ".") != 0 && strcmp(name, "..") != 0)
                rt_buf_add(names, name, strlen(name) + 1);
        }
    }
    int result = len < 0 ? -errno : names->failed ? -ENOMEM : 0;
    close(fd);
    return result;
}

/* A script or an operator names a volume only when its turn comes, so any archive beside the first
 * may be one. */
static int may_be_volume(const struct rt_archive_options *archive, int dir, const char *name)
{
    struct stat st;
    int result = archive->volumes.multi && archive->path
                     ? rt_look_at(dir, name, AT_SYMLINK_NOFOLLOW, &st)
                     : 0;
    if (result <= 0 || !S_ISREG(st.st_mode))
        return result < 0 ? result : 0;
    if ((result = rt_same_folder(dir, name, archive->path)) <= 0)
        return result;
    int fd = rt_open_at(dir, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK, 0);
    if (fd < 0)
        return fd == -EACCES ? 0 : fd;
    struct rt_block block;
    ssize_t len = rt_read_full(fd, &block, sizeof block);
    close(fd);
    return len < 0 ? (int)len : len == sizeof block && rt_block_kind(&block) == RT_BLOCK_HEADER;
}

int rt_must_stay(const struct rt_restore_context *context, int dir, const char *name,
                 struct rt_file_use *use)
{
    int found = rt_files_find(&context->job->files, dir, name, NULL, use);
    if (found == 0 && (found = may_be_volume(context->archive, dir, name)) > 0)
        *use = (struct rt_file_use){.role = RT_ROLE_ARCHIVE};
    return found;
}

static void move_to(struct removal *self, int fd)
{
    if (self->fd != self->top)
        close(self->fd);
    self->fd = fd;
}

static int descend(struct removal *self, const char *name)
{
    struct stat st;
    if (fstatat(self->fd, name, &st, AT_SYMLINK_NOFOLLOW) < 0)
        return -errno;
    if (rt_array_grow(&self->levels, &self->cap, self->depth + 1, sizeof *self->levels) < 0)
        return -ENOMEM;
    /* If this is not allowed, what follows will say so. */
    if (~st.st_mode & S_IRWXU)
        (void)rt_chmod_at(self->fd, name, (st.st_mode & ALLPERMS) | S_IRWXU);
    int fd = rt_open_at(self->fd, name, O_PATH | O_DIRECTORY | O_NOFOLLOW, 0);
    if (fd < 0)
        return fd;
    move_to(self, fd);
    self->levels[self->depth++] =
        (struct level){self->names.len, self->names.len, st.st_ino, false};
    return rt_read_names(fd, &self->names);
}

/* The directory may have been moved meanwhile, so its parent has to prove itself. */
static int ascend(struct removal *self)
{
    rt_buf_set_len(&self->names, self->levels[--self->depth].first);
    struct level *level = &self->levels[self->depth - 1];
    int fd = self->depth == 1 ? self->top : rt_open_at(self->fd, "..", O_PATH | O_DIRECTORY, 0);
    if (fd < 0)
        return fd;
    move_to(self, fd);
    struct stat st;
    if (self->depth > 1 && (fstat(fd, &st) < 0 || st.st_ino != level->ino))
        return -RT_EREPLACED;
    const char *name = self->names.data + level->next;
    level->next += strlen(name) + 1;
    level->stays |= level[1].stays;
    return level[1].stays || unlinkat(fd, name, AT_REMOVEDIR) == 0 ? 0 : -errno;
}

static int keep(struct removal *self, const struct rt_file_use *use)
{
    struct rt_buf path = {0};
    rt_buf_add_str(&path, self->path);
    for (size_t i = 1; i < self->depth; i++)
        rt_buf_printf(&path, "/%s", self->names.data + self->levels[i].next);
    int result = path.failed ? -ENOMEM : 0;
    if (result == 0)
        rt_report_kept(self->context->job, rt_buf_str(&path), use);
    rt_buf_free(&path);
    self->levels[self->depth - 1].stays = true;
    return result;
}

static int step(struct removal *self)
{
    struct level *level = &self->levels[self->depth - 1];
    if (level->next == self->names.len)
        return ascend(self);
    const char *name = self->names.data + level->next;
    struct rt_file_use use;
    int own = rt_must_stay(self->context, self->fd, name, &use);
    if (own < 0 || (own && keep(self, &use) < 0))
        return own < 0 ? own : -ENOMEM;
    if (!own && unlinkat(self->fd, name, 0) < 0 && errno != ENOENT) {
        if (errno != EISDIR)
            return -errno;
        /* On a mount point this fails with EBUSY, full or not, so none is ever entered. */
        if (unlinkat(self->fd, name, AT_REMOVEDIR) < 0)
            return errno == ENOTEMPTY || errno == EEXIST ? descend(self, name) : -errno;
    }
    level->next += strlen(name) + 1;
    return 0;
}

int rt_remove_tree(const struct rt_restore_context *context, int dir, const char *name,
                   const char *path)
{
    struct removal self = {context,    path,    dir, dir, .levels = calloc(1, sizeof *self.levels),
                           .depth = 1, .cap = 1};
    rt_buf_add(&self.names, name, strlen(name) + 1);
    int result = self.levels && !self.names.failed ? 0 : -ENOMEM;
    while (result == 0 && (self.depth > 1 || self.levels->next < self.names.len))
        result = rt_job_stopped(context->job) ? -ECANCELED : step(&self);
    move_to(&self, dir);
    rt_buf_free(&self.names);
    free(self.levels);
    return result;
}
