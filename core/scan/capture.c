#include "core/scan/capture.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/xattr.h>

#include "core/format/block.h"
#include "core/format/fflags.h"
#include "core/scan/capture_acl.h"
#include "io/base/fd.h"
#include "io/fs/filesystem.h"

/* The kernel allocates and clears as much as it is offered, so the first offer is small. */
#define FIRST_ROOM 1024
/* Half of what we read, so that the wordiest map (sparse format 0.0) still fits a pax header. */
#define EXTENTS_LIMIT (RT_EXTENTS_MAX / 2)

struct capture {
    struct rt_job *job;
    const struct rt_capture_options *options;
    const struct rt_capture_target *target;
    /* The way to an entry that is not open, since no xattr call takes a directory and a name. */
    char path[PATH_MAX];
    bool follow;
    int path_fd;

    struct rt_buf list, value, text;
    struct rt_buf found; /* for each attribute: its kind, name and value */
    size_t found_count;
    struct rt_extents extents;
    bool no_memory;
};

/* Whether `result` is a success. An entry that simply lacks something is not reported. */
static bool check(struct capture *capture, ssize_t result, const char *what, const char *name)
{
    if (result == -ENOMEM)
        capture->no_memory = true;
    else if (result < 0 && result != -ENODATA && result != -ENOTSUP)
        rt_report_topic(capture->job, capture->target->failure,
                        capture->target->failure == RT_WARN ? RT_TOPIC_FAILED_READ : RT_TOPIC_NONE,
                        capture->target->path, (int)result, "Cannot read %s%s", what, name);
    return result >= 0;
}

static int find_path(struct capture *capture)
{
    const struct rt_capture_target *target = capture->target;
    char *path = capture->path;
    capture->follow = target->follow;
    int len = target->dir == AT_FDCWD || target->name[0] == '/'
                  ? snprintf(path, PATH_MAX, "%s", target->name)
                  : snprintf(path, PATH_MAX, "/proc/self/fd/%d/%s", target->dir, target->name);
    if (len >= 0 && len < PATH_MAX)
        return 0;
    /* Following this link arrives at the entry itself, even if that is a symlink. */
    int fd = rt_open_at(target->dir, target->name, O_PATH | (target->follow ? 0 : O_NOFOLLOW), 0);
    if (fd < 0)
        return fd;
    capture->path_fd = fd;
    capture->follow = true;
    return snprintf(path, PATH_MAX, "/proc/self/fd/%d", fd) < 0 ? -errno : 0;
}

static ssize_t call_xattr(const struct capture *capture, const char *name, char *out, size_t cap)
{
    int fd = capture->target->fd;
    if (fd >= 0)
        return name ? fgetxattr(fd, name, out, cap) : flistxattr(fd, out, cap);
    if (capture->follow)
        return name ? getxattr(capture->path, name, out, cap) : listxattr(capture->path, out, cap);
    return name ? lgetxattr(capture->path, name, out, cap) : llistxattr(capture->path, out, cap);
}

/* Reads an attribute's value, or with no name the list of names. */
static int read_xattr(const struct capture *capture, const char *name, struct rt_buf *out)
{
    for (size_t cap = FIRST_ROOM;; cap = XATTR_SIZE_MAX) {
        rt_buf_set_len(out, 0);
        char *room = rt_buf_reserve(out, cap);
        if (!room)
            return -ENOMEM;
        ssize_t len = call_xattr(capture, name, room, cap);
        if (len >= 0) {
            rt_buf_set_len(out, (size_t)len);
            return 0;
        }
        if (errno != ERANGE || cap == XATTR_SIZE_MAX)
            return -errno;
    }
}

static void add_attr(struct capture *capture, enum rt_attr_kind kind, const char *name,
                     const struct rt_buf *value)
{
    capture->no_memory |= value->failed;
    rt_put_uint(&capture->found, kind);
    rt_put_str(&capture->found, name);
    rt_put_bytes(&capture->found, rt_buf_str(value), value->len);
    capture->found_count++;
}

static void warn_if_lacking(const struct capture *capture, enum rt_attr_kind kind, int error)
{
    struct rt_job *job = capture->job;
    bool acls = kind != RT_ATTR_XATTR;
    if (rt_filesystem_lacks(RT_CAN_KEEP_XATTRS, error) && capture->target->fd >= 0 &&
        !atomic_exchange(acls ? &job->lacks_acls : &job->lacks_xattrs, true))
        rt_report(job, RT_WARN, capture->target->path, 0,
                  acls ? "Its filesystem gives no POSIX ACLs, so --acls stores none from there"
                       : "Its filesystem gives no user xattrs, so --xattrs stores none from there");
}

/* NFS 3 has no xattrs, and lists none without an error. Asking for one tells. */
static void try_xattrs(const struct capture *capture)
{
    struct rt_job *job = capture->job;
    uint64_t device = capture->target->st->st_dev;
    if (capture->target->fd < 0 || job->lacks_xattrs || job->xattr_device == device)
        return;
    job->xattr_device = device;
    if (call_xattr(capture, "user.ringtar", NULL, 0) < 0)
        warn_if_lacking(capture, RT_ATTR_XATTR, -errno);
}

static void read_acl(struct capture *capture, enum rt_attr_kind kind, const char *name)
{
    struct rt_buf *value = &capture->value, *text = &capture->text;
    rt_buf_set_len(text, 0);
    int result = read_xattr(capture, name, value);
    warn_if_lacking(capture, kind, result);
    if (!result && value->len)
        result = rt_acl_text(text, value->data, value->len, capture->options->numeric_owner);
    if (check(capture, result, "its ACL", "") && (text->len || text->failed))
        add_attr(capture, kind, NULL, text);
}

static void read_selinux(struct capture *capture)
{
    struct rt_buf *value = &capture->value;
    if (!check(capture, read_xattr(capture, "security.selinux", value), "its SELinux context", ""))
        return;
    rt_buf_set_len(value, strlen(value->data));
    add_attr(capture, RT_ATTR_SELINUX, NULL, value);
}

static void read_xattrs(struct capture *capture)
{
    struct rt_buf *list = &capture->list;
    try_xattrs(capture);
    if (!check(capture, read_xattr(capture, NULL, list), "its extended attributes", "") ||
        !list->len)
        return;
    const char **names = calloc(list->len, sizeof *names);
    if (!names) {
        capture->no_memory = true;
        return;
    }
    size_t count = 0;
    for (size_t at = 0; at < list->len; at += strlen(list->data + at) + 1)
        if (rt_xattr_wanted(&capture->options->xattr_mask, list->data + at, true))
            names[count++] = list->data + at;
    qsort(names, count, sizeof *names, rt_compare_strings);
    for (size_t i = 0; i < count; i++)
        if (check(capture, read_xattr(capture, names[i], &capture->value), "attribute ", names[i]))
            add_attr(capture, RT_ATTR_XATTR, names[i], &capture->value);
    free(names);
}

static void read_attributes(struct capture *capture)
{
    const struct rt_capture_options *options = capture->options;
    mode_t mode = capture->target->st->st_mode;
    if (capture->target->fd < 0 && !check(capture, find_path(capture), "its attributes", ""))
        return;
    if (options->acls && !S_ISLNK(mode))
        read_acl(capture, RT_ATTR_ACL_ACCESS, "system.posix_acl_access");
    if (options->acls && S_ISDIR(mode))
        read_acl(capture, RT_ATTR_ACL_DEFAULT, "system.posix_acl_default");
    if (options->selinux)
        read_selinux(capture);
    if (options->xattrs)
        read_xattrs(capture);
}

static void read_fflags(struct capture *capture)
{
    /* The kernel writes an int here, but FUSE writes the long that the request's number states. */
    uint32_t flags[2] = {0};
    if (ioctl(capture->target->fd, FS_IOC_GETFLAGS, flags) < 0) {
        if (errno != ENOTTY && errno != EINVAL && errno != ENOSYS)
            check(capture, -errno, "its file flags", "");
        return;
    }
    rt_buf_set_len(&capture->text, 0);
    rt_fflags_format(&capture->text, flags[0]);
    if (capture->text.len || capture->text.failed)
        add_attr(capture, RT_ATTR_FFLAGS, NULL, &capture->text);
}

/* Where the holes cannot be found, the file is packed whole and nothing is lost. */
static bool read_holes(struct capture *capture)
{
    const struct rt_capture_target *target = capture->target;
    int result =
        rt_find_extents(&capture->extents, target->fd, target->st, capture->options->hole_detection,
                        EXTENTS_LIMIT, &capture->job->cancel);
    capture->no_memory |= result == -ENOMEM;
    if (result <= 0)
        capture->extents.count = 0;
    return result > 0;
}

/* Moves what was found into one allocation: extents, attributes, then their strings. */
static int hand_over(const struct capture *capture, struct rt_entry *entry, void **memory)
{
    size_t extent_count = capture->extents.count;
    size_t size = extent_count * sizeof(struct rt_extent) +
                  capture->found_count * sizeof(struct rt_attr) + capture->found.len;
    if (!size)
        return 0;
    struct rt_extent *extents = *memory = malloc(size);
    if (!extents)
        return -ENOMEM;
    for (size_t i = 0; i < extent_count; i++) {
        extents[i] = capture->extents.items[i];
        entry->stored_size += extents[i].len;
    }
    struct rt_attr *attrs = (void *)(extents + extent_count);
    const char *strings =
        memcpy(attrs + capture->found_count, rt_buf_str(&capture->found), capture->found.len);
    struct rt_cursor in = rt_cursor_over(strings, capture->found.len);
    for (size_t i = 0; i < capture->found_count; i++) {
        attrs[i].kind = (enum rt_attr_kind)rt_get_uint(&in);
        attrs[i].name = rt_get_str(&in);
        attrs[i].value = rt_get_bytes(&in, &attrs[i].value_len);
    }
    entry->extents = extents;
    entry->extent_count = extent_count;
    entry->attrs = attrs;
    entry->attr_count = capture->found_count;
    return 0;
}

static int run_capture(struct capture *capture, struct rt_entry *entry, void **memory)
{
    const struct rt_capture_options *options = capture->options;
    const struct rt_capture_target *target = capture->target;
    if (options->xattrs || options->acls || options->selinux)
        read_attributes(capture);
    if (options->fflags && target->fd >= 0)
        read_fflags(capture);
    if (options->sparse && target->fd >= 0 && S_ISREG(target->st->st_mode) && read_holes(capture)) {
        entry->sparse = true;
        entry->stored_size = 0;
    }
    return capture->no_memory || capture->found.failed ? -ENOMEM
                                                       : hand_over(capture, entry, memory);
}

int rt_capture(struct rt_job *job, const struct rt_capture_options *options,
               const struct rt_capture_target *target, struct rt_entry *entry, void **memory)
{
    *memory = NULL;
    struct capture capture = {.job = job, .options = options, .target = target, .path_fd = -1};
    int result = run_capture(&capture, entry, memory);
    rt_close(&capture.path_fd);
    rt_buf_free(&capture.list);
    rt_buf_free(&capture.value);
    rt_buf_free(&capture.text);
    rt_buf_free(&capture.found);
    free(capture.extents.items);
    return result;
}
