#include "core/incremental/snapshot_file.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "io/base/fd.h"

#define CHUNK RT_MIB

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
    if (result == -RT_EMALFORMED)
        rt_report(job, RT_FATAL, file->path, 0,
                  "Not a usable snapshot file: at byte %td, %s; --level=0 starts a new chain",
                  reader.at - reader.start, reader.flaw);
    return result == -ENOMEM ? rt_job_no_memory(job) : result;
}

int rt_snapshot_file_open(struct rt_snapshot_file *file, struct rt_job *job, const char *path,
                          const struct rt_archive_options *archive, struct rt_history *history)
{
    struct stat st;
    if (stat(path, &st) == 0 && !S_ISREG(st.st_mode)) {
        if (S_ISCHR(st.st_mode))
            return 0;
        return rt_fail(job, path, "A snapshot must be a regular file");
    }
    file->path = path;
    int result = rt_side_file_open_for(&file->out, job, RT_ROLE_SNAPSHOT, path, archive);
    return result < 0 || !history ? result : load(file, job, history);
}

static int put_dirs(struct rt_side_file *out, const struct rt_surveyed *dirs)
{
    struct rt_buf entries = {0};
    int result = 0;
    for (const struct rt_surveyed *dir = dirs; dir && result == 0; dir = dir->next) {
        rt_buf_set_len(&entries, 0);
        for (size_t i = 0; i < dir->entries.count; i++) {
            const char *entry = dir->entries.records[i];
            if (*entry != RT_TO_DUMP && *entry != RT_PASSED_OVER)
                rt_dumpdir_add(&entries, *entry, entry + 1);
        }
        struct rt_snapshot_dir record = dir->dir;
        record.entries = rt_buf_str(&entries);
        out->pending.failed |= entries.failed;
        rt_snapshot_put_dir(&out->pending, &record);
        result = rt_side_file_flush(out);
    }
    rt_buf_free(&entries);
    return result;
}

static int put_left_out(struct rt_side_file *out, const struct rt_map *loose)
{
    struct rt_map_iter iter = {0};
    int result = 0;
    for (const char *letter; result == 0 && (letter = rt_map_next(loose, &iter));) {
        struct rt_snapshot_dir record = {
            .name = rt_map_key(letter, NULL), .entries = "", .ino = RT_LEFT_OUT_INO};
        if (*letter == RT_TO_DUMP && *record.name)
            rt_snapshot_put_dir(&out->pending, &record);
        result = rt_side_file_flush(out);
    }
    return result;
}

/* Where it has to be written in place, it is emptied first. A part of a snapshot is safe: either it
 * is refused, or the directories that it lacks are dumped in full. */
int rt_snapshot_file_replace(struct rt_snapshot_file *file, const struct rt_survey *survey,
                             const struct rt_surveyed *dirs, struct rt_time time)
{
    if (!file->path)
        return 0;
    rt_snapshot_put_head(&file->out.pending, time);
    int result = put_dirs(&file->out, dirs);
    if (result == 0)
        result = put_left_out(&file->out, &survey->loose);
    return result < 0 ? result : rt_side_file_publish(&file->out);
}

/* GNU's format has no room to name the archive, so the snapshot's own time does: a nanosecond
 * before the archive's, which no copy of an earlier snapshot can get by chance. */
static bool time_for(const struct rt_archive_options *archive, struct timespec *time)
{
    struct rt_object_info info;
    if (!archive->path || archive->volumes.script || rt_archive_info(archive, &info) < 0 ||
        info.kind != RT_KIND_FILE || !info.size)
        return false;
    *time = info.mtime;
    if (time->tv_nsec-- == 0)
        *time = (struct timespec){time->tv_sec - 1, (long)RT_SECOND - 1};
    return true;
}

void rt_snapshot_file_tie(const struct rt_snapshot_file *file,
                          const struct rt_archive_options *archive)
{
    struct timespec times[2] = {{.tv_nsec = UTIME_OMIT}};
    if (file->path && time_for(archive, &times[1]))
        utimensat(AT_FDCWD, file->path, times, 0);
}

bool rt_snapshot_file_builds_on(const struct rt_snapshot_file *file,
                                const struct rt_archive_options *archive)
{
    struct stat st;
    struct timespec time;
    return file->content.len && stat(file->path, &st) == 0 && time_for(archive, &time) &&
           rt_same_time(st.st_mtim, time);
}

void rt_snapshot_file_free(struct rt_snapshot_file *file)
{
    rt_side_file_free(&file->out);
    rt_buf_free(&file->content);
}
