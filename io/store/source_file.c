/* The source at a location: an object, a pipe, or a device. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "io/base/fd.h"
#include "io/fs/direct.h"
#include "io/store/pipe_input.h"
#include "io/store/source.h"
#include "io/store/tape_device.h"

/* A device that keeps write boundaries may refuse a read that is smaller than its block. */
#define DEVICE_READ_SIZE RT_MIB

struct file_source {
    struct rt_source source;
    int fd;
    bool owned, borrows_object;
    uint64_t position; /* of a source that is read by position */
    struct rt_pipe_input pipe;
};

static struct file_source *file_of(struct rt_source *source)
{
    return RT_OWNER(source, struct file_source, source);
}

static ssize_t read_result(struct rt_source *source, ssize_t got)
{
    return got < 0 ? rt_source_fail(source, (int)got, "Cannot read") : got;
}

static ssize_t read_file(struct rt_source *source, char *data, size_t cap)
{
    struct file_source *file = file_of(source);
    ssize_t got = rt_object_read(&source->object, data, cap, file->position);
    if (got > 0)
        file->position += (uint64_t)got;
    return read_result(source, got);
}

static int64_t seek_file(struct rt_source *source, uint64_t offset)
{
    return (int64_t)(file_of(source)->position = rt_min(offset, source->object.info.size));
}

static ssize_t read_pipe(struct rt_source *source, char *data, size_t cap)
{
    return read_result(source, rt_pipe_input_read(&file_of(source)->pipe, source, data, cap));
}

static void share_pipe(struct rt_source *source, struct rt_end_finder *finder)
{
    finder->see(finder, source->peeked.data, source->peeked.len);
    rt_pipe_input_share(&file_of(source)->pipe, finder);
}

/* One read, since a device may give a whole record or nothing. */
static ssize_t read_device(struct rt_source *source, char *data, size_t cap)
{
    int fd = file_of(source)->fd;
    for (;;) {
        int ready = rt_source_wait(&source->stop, fd, POLLIN, -1);
        if (ready < 0)
            return read_result(source, ready);
        ssize_t got = read(fd, data, rt_round_down(cap, source->read_size));
        if (got >= 0 || (errno != EINTR && errno != EAGAIN))
            return read_result(source, got < 0 ? -errno : got);
    }
}

static void free_file(struct rt_source *source)
{
    struct file_source *file = file_of(source);
    rt_close(&source->direct_fd);
    rt_pipe_input_end(&file->pipe);
    if (!file->borrows_object)
        rt_object_close(&source->object);
    if (file->owned)
        rt_close(&file->fd);
    free(file);
}

static const struct rt_source_ops file_ops = {
    .read = read_file, .seek = seek_file, .free = free_file};
static const struct rt_source_ops pipe_ops = {
    .read = read_pipe, .free = free_file, .share = share_pipe};
static const struct rt_source_ops device_ops = {.read = read_device, .free = free_file};

static int classify(struct file_source *file, size_t record_size)
{
    struct rt_source *source = &file->source;
    struct stat info;
    if (fstat(file->fd, &info) < 0)
        return -errno;
    source->device = S_ISBLK(info.st_mode) || S_ISCHR(info.st_mode);
    if (S_ISFIFO(info.st_mode) || S_ISSOCK(info.st_mode)) {
        source->ops = &pipe_ops;
        source->piped = true;
        file->pipe.fd = file->fd;
        rt_widen_pipe(file->fd);
    } else if (S_ISCHR(info.st_mode)) {
        source->read_size = record_size ? record_size : DEVICE_READ_SIZE;
    } else if (rt_object_of_fd(&source->object, file->fd, false) == 0 &&
               !source->object.info.size) {
        /* Files in /proc and the like claim to be empty, and are read as streams. */
        rt_object_close(&source->object);
    }
    return 0;
}

/* Opening a FIFO waits for its writer, and cannot be cancelled; polling it can. */
static int open_path(const char *path)
{
    struct stat info;
    bool fifo = stat(path, &info) == 0 && S_ISFIFO(info.st_mode);
    return rt_open_at(AT_FDCWD, path, O_RDONLY | O_NOCTTY | (fifo ? O_NONBLOCK : 0), 0);
}

static int open_local(struct file_source *file, const struct rt_source_options *options)
{
    file->owned = options->where.path != NULL;
    file->fd = file->owned ? open_path(options->where.path) : options->where.fd;
    return file->owned && file->fd < 0 ? file->fd : classify(file, options->record_size);
}

int rt_source_open(struct rt_source **out, const struct rt_source_options *options,
                   struct rt_buf *why)
{
    const struct rt_location *where = &options->where;
    bool local = !options->object && !rt_store_of(where);
    struct rt_device *device;
    struct rt_device_options drive = {*where, false, options->stop.job};
    int found = local ? rt_device_open(&device, &drive, why) : 0;
    if (found)
        return found < 0 ? found : rt_tape_source_open(out, device, options, why);
    struct file_source *file = calloc(1, sizeof *file);
    if (!file)
        return -ENOMEM;
    struct rt_source *source = &file->source;
    *source = (struct rt_source){
        .ops = &device_ops, .stop = options->stop, .read_size = 1, .direct_fd = -1};
    int result = 0;
    if ((file->borrows_object = options->object)) {
        source->object = *options->object;
        source->device = source->object.info.kind == RT_KIND_DISK;
    } else {
        result = local ? open_local(file, options) : rt_store_open(where, &source->object);
    }
    if (result == -ESPIPE && !local && where->store->ops->open_stream) {
        rt_source_free(source);
        return where->store->ops->open_stream(out, options);
    }
    if (result < 0) {
        rt_buf_add_str(why, "Cannot open");
        rt_source_free(source);
        return result;
    }
    if ((source->rereadable = rt_object_is_open(&source->object)))
        source->ops = &file_ops;
    *out = source;
    return 0;
}

void rt_source_open_direct(struct rt_source *source, bool insist)
{
    const struct rt_object *object = &source->object;
    size_t align = object->fd < 0 ? 0 : rt_direct_alignment(object->fd, insist);
    if (align && align <= RT_SOURCE_ALIGN && object->base % RT_SOURCE_ALIGN == 0)
        source->direct_fd = rt_reopen(object->fd, O_RDONLY | O_DIRECT);
}
