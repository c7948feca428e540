#include "core/incremental/snapshot_file.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "io/base/fd.h"

#define CHUNK RT_MIB

static int fail(struct rt_job *job, const char *path, struct rt_buf *why, const char *what,
                int error)
{
    if (error < 0)
        rt_report(job, RT_FATAL, path, error == -EPROTO ? 0 : error, "%s",
                  why->len ? why->data : what);
    rt_buf_free(why);
    return error;
}

static int read_content(struct rt_snapshot_file *file)
{
    int fd = rt_open_at(AT_FDCWD, file->path, O_RDONLY, 0);
    if (fd < 0)
        return fd == -ENOENT ? 0 : fd;
    ssize_t len;
    do {
        char *room = rt_buf_reserve(&file->content, CHUNK);
        len = room ? rt_read_full(fd, room, CHUNK) : -ENOMEM;
        if (len > 0)
            rt_buf_set_len(&file->content, file->content.len + (size_t)len);
        /* A large file that was named by mistake is not read to its end. */
    } while (len == CHUNK && (*file->content.data == 'G' || *file->content.data == '-' ||
                              (*file->content.data >= '0' && *file->content.data <= '9')));
    close(fd);
    return len < 0 ? (int)len : 0;
}

static int load(struct rt_snapshot_file *file, struct rt_job *job, struct rt_history *history)
{
    int result = read_content(file);
    if (result < 0)
        return rt_report(job, RT_FATAL, file->path, result, "Cannot read");
    struct rt_snapshot_reader reader;
    result = rt_history_load(history, &reader, file->content.data, file->content.len);
    if (result == -EBADMSG)
        rt_report(job, RT_FATAL, file->path, 0,
                  "Not a usable snapshot file: at byte %td, %s; --level=0 starts a new chain",
                  reader.at - reader.start, reader.flaw);
    return result == -ENOMEM ? rt_job_no_memory(job) : result;
}

int rt_snapshot_file_open(struct rt_snapshot_file *file, struct rt_job *job, const char *path,
                          struct rt_history *history)
{
    struct stat st;
    if (stat(path, &st) == 0 && !S_ISREG(st.st_mode)) {
        if (S_ISCHR(st.st_mode))
            return 0;
        rt_report(job, RT_FATAL, path, 0, "A snapshot must be a regular file");
        return -EINVAL;
    }
    file->path = path;
    struct rt_buf why = {0};
    int result = fail(job, path, &why, "Cannot open", rt_target_open(&file->target, path, &why));
    return result < 0 || !history ? result : load(file, job, history);
}

struct writer {
    int fd, error;
    struct rt_buf out, entries;
};

static void flush(struct writer *writer, size_t least)
{
    if (writer->error == 0 && (writer->out.failed || writer->entries.failed))
        writer->error = -ENOMEM;
    if (writer->out.len < least)
        return;
    if (writer->error == 0)
        writer->error = rt_write_all(writer->fd, writer->out.data, writer->out.len);
    rt_buf_set_len(&writer->out, 0);
}

static void put_dir(struct writer *writer, const struct rt_surveyed *dir)
{
    rt_buf_set_len(&writer->entries, 0);
    for (size_t i = 0; i < dir->entries.count; i++) {
        const char *record = dir->entries.records[i];
        if (*record != RT_TO_DUMP && *record != RT_PASSED_OVER)
            rt_dumpdir_add(&writer->entries, *record, record + 1);
    }
    struct rt_snapshot_dir record = dir->dir;
    record.entries = rt_buf_str(&writer->entries);
    rt_snapshot_put_dir(&writer->out, &record);
    flush(writer, CHUNK);
}

static void put_left_out(struct writer *writer, const struct rt_map *loose)
{
    struct rt_map_iter iter = {0};
    for (const char *letter; (letter = rt_map_next(loose, &iter));) {
        struct rt_snapshot_dir record = {
            .name = rt_map_key(letter, NULL), .entries = "", .ino = RT_LEFT_OUT_INO};
        if (*letter == RT_TO_DUMP && *record.name)
            rt_snapshot_put_dir(&writer->out, &record);
        flush(writer, CHUNK);
    }
}

/* Where it has to be written in place, it is emptied first. A part of a snapshot is safe: either it
 * is refused, or the directories that it lacks are dumped in full. */
int rt_snapshot_file_replace(struct rt_snapshot_file *file, const struct rt_survey *survey,
                             const struct rt_surveyed *dirs, struct rt_time time, bool sync)
{
    if (!file->path)
        return 0;
    struct writer writer = {.fd = file->target.fd};
    if (file->target.st.st_size && ftruncate(writer.fd, 0) < 0)
        writer.error = -errno;
    rt_snapshot_put_head(&writer.out, time);
    for (const struct rt_surveyed *dir = dirs; dir; dir = dir->next)
        put_dir(&writer, dir);
    put_left_out(&writer, &survey->loose);
    flush(&writer, 1);
    rt_buf_free(&writer.out);
    rt_buf_free(&writer.entries);
    struct rt_buf why = {0};
    int result = writer.error ? writer.error : rt_target_publish(&file->target, sync, &why);
    return fail(survey->job, file->path, &why, "Cannot write", result);
}

void rt_snapshot_file_free(struct rt_snapshot_file *file)
{
    if (file->path)
        rt_target_free(&file->target);
    rt_buf_free(&file->content);
}
