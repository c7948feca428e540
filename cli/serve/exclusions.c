#include "cli/serve/exclusions.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "core/names/filter_rules.h"
#include "core/names/path.h"

#define DIR_FLAGS (O_PATH | O_DIRECTORY | O_NOFOLLOW)

/* Reads the tags and ignore files of the folder that the rules have reached. */
static bool read_markers(struct rt_folder_rules *self)
{
    struct rt_ignores *above = self->ignores;
    const char *file;
    self->ignores = NULL;
    self->tagged =
        self->fd < 0 ? RT_TAGGED_NOT : rt_filter_tagged(self->filter, self->fd, &self->tag);
    int result = self->fd < 0 ? 0
                              : rt_ignores_load(&self->ignores, self->filter, above, self->fd,
                                                rt_buf_str(&self->path), &file);
    rt_ignores_release(above);
    self->error = result < 0 ? result : 0;
    return result >= 0 && self->tagged != RT_TAGGED_ALL && !self->path.failed;
}

bool rt_folder_rules_hide(struct rt_folder_rules *self, const char *leaf)
{
    if (!self->filter)
        return false;
    if (self->tagged != RT_TAGGED_NOT &&
        (self->tagged != RT_TAGGED_CONTENTS || strcmp(leaf, self->tag) != 0))
        return true;
    size_t len = self->path.len;
    rt_buf_add_str(&self->path, leaf);
    const char *path = self->path.data;
    /* An anchored pattern may have been written with or without the "./". */
    bool hidden = self->path.failed || rt_filter_excludes(self->filter, path) ||
                  rt_filter_excludes(self->filter, path + 2) ||
                  rt_ignores_exclude(self->ignores, self->fd, path, DT_UNKNOWN);
    rt_buf_set_len(&self->path, len);
    int fd = hidden || self->fd < 0 ? -1 : rt_open_at(self->fd, leaf, DIR_FLAGS, 0);
    const char *tag;
    hidden |= fd >= 0 && rt_filter_tagged(self->filter, fd, &tag) == RT_TAGGED_ALL;
    rt_close(&fd);
    return hidden;
}

static bool enter(struct rt_folder_rules *self, const char *leaf)
{
    if (rt_folder_rules_hide(self, leaf))
        return false;
    rt_buf_printf(&self->path, "%s/", leaf);
    int above = self->fd;
    if (above < 0)
        return !self->path.failed;
    self->fd = rt_open_at(above, leaf, DIR_FLAGS, 0);
    rt_close(&above);
    self->error = self->fd < 0 ? self->fd : 0;
    return self->fd >= 0 && read_markers(self);
}

bool rt_folder_rules_open(struct rt_folder_rules *self, const struct rt_filter *filter,
                          const struct rt_root *root, const char *folder)
{
    *self = (struct rt_folder_rules){.filter = filter, .fd = -1};
    if (!filter)
        return true;
    if (root && filter->markers && (self->fd = rt_root_open(root, ".", DIR_FLAGS)) < 0) {
        self->error = self->fd;
        return false;
    }
    rt_buf_add_str(&self->path, "./");
    struct rt_buf key = {0};
    rt_path_key(&key, folder, strlen(folder));
    bool shown = !key.failed && read_markers(self);
    for (char *rest = key.data, *leaf; shown && (leaf = strsep(&rest, "/"));)
        shown = !*leaf || enter(self, leaf);
    self->path.failed |= key.failed;
    rt_buf_free(&key);
    return shown;
}

void rt_folder_rules_close(struct rt_folder_rules *self)
{
    rt_ignores_release(self->ignores);
    rt_buf_free(&self->path);
    rt_close(&self->fd);
}

int rt_judge_exclusion(const struct rt_filter *filter, const struct rt_root *root, const char *path)
{
    if (!filter)
        return 0;
    struct rt_buf key = {0};
    rt_path_key(&key, path, strlen(path));
    int hidden = key.failed ? -ENOMEM : 0;
    if (key.len && !hidden) {
        char *slash = strrchr(key.data, '/');
        if (slash)
            *slash = '\0';
        struct rt_folder_rules rules;
        hidden = !rt_folder_rules_open(&rules, filter, root, slash ? key.data : "") ||
                 rt_folder_rules_hide(&rules, slash ? slash + 1 : key.data);
        hidden = rules.path.failed ? -ENOMEM : rules.error ? rules.error : hidden;
        rt_folder_rules_close(&rules);
    }
    rt_buf_free(&key);
    return hidden;
}
