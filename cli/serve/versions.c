/* The file is a header, and then hash tables of which each is twice the size of the one before. A
 * record goes into the first that has room in its bucket. It never moves, so a crash harms no other
 * record, and a hole reads as free slots. All servers of one user share the file. */
#include "cli/serve/versions.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include "io/base/fd.h"
#include "io/fs/filesystem.h"

#define FILE_NAME "versions"
#define MAGIC "ringtar versions 1\n"
#define HEADER_SIZE 512
#define WAYS 32
#define FIRST_BUCKETS 64
#define SEVERAL UINT64_MAX
#define DIR_FLAGS (O_RDONLY | O_DIRECTORY)

struct header {
    char magic[sizeof MAGIC];
    char has_gaps; /* there from the start, so that a full disk can still take it */
};

struct record {
    uint64_t key, version; /* little-endian. The key of a free slot is 0 */
};

static bool lies_in(int dir, const struct stat *served)
{
    struct stat st, below = {0};
    bool found = false;
    int fd = rt_dup(dir);
    while (fd >= 0 && fstat(fd, &st) == 0 && !rt_same_inode(&st, &below) &&
           !(found = rt_same_inode(&st, served))) {
        int above = rt_open_at(fd, "..", O_PATH, 0);
        close(fd);
        fd = above;
        below = st;
    }
    rt_close(&fd);
    return found;
}

/* Takes `dir` over. Under sudo, $HOME may be someone else's, and is no place for our folders. */
static int enter_state_dir(int dir, const char *name, const struct stat *served)
{
    struct stat st = {0};
    if (fstat(dir, &st) == 0 && (st.st_uid == geteuid() || (st.st_mode & S_ISVTX)) &&
        !lies_in(dir, served) && mkdirat(dir, name, S_IRWXU) == 0) {
        int parent = rt_open_at(dir, ".", DIR_FLAGS, 0);
        rt_sync_file(parent);
        rt_close(&parent);
    }
    int fd =
        rt_open_at(dir, name, O_PATH | O_DIRECTORY | (st.st_mode & S_IWOTH ? O_NOFOLLOW : 0), 0);
    close(dir);
    return fd;
}

/* Returns the file, locked, or a negative errno. It is opened anew each time, so that deleting it
 * takes effect at once. */
static int open_file(int dir, struct header *header, uint64_t *size)
{
    int fd = rt_open_at(dir, FILE_NAME, O_RDWR | O_CREAT | O_NOFOLLOW, S_IRUSR | S_IWUSR);
    if (fd < 0)
        return fd;
    /* A filesystem without locks is no reason to fail. */
    (void)TEMP_FAILURE_RETRY(flock(fd, LOCK_EX));
    struct stat st;
    *header = (struct header){MAGIC, 0};
    ssize_t result = fstat(fd, &st) < 0 ? -errno : rt_pread_full(fd, header, sizeof *header, 0);
    if (result >= 0 && memcmp(header->magic, MAGIC, sizeof MAGIC) != 0)
        result = -RT_EMALFORMED;
    /* The file is new, or a full disk took only the start of its header. */
    if (result >= 0 && (size_t)result < sizeof *header &&
        (result = rt_pwrite_all(fd, header, sizeof *header, 0)) == 0 &&
        (result = rt_sync_file(fd)) == 0)
        result = rt_sync_file(dir);
    if (result < 0) {
        close(fd);
        return (int)result;
    }
    *size = (uint64_t)st.st_size;
    return fd;
}

/* `outside` is NULL, or a folder that the place must not be in: each download would change it. */
static int open_state_dir(char *path, const struct stat *outside)
{
    static const struct stat nowhere = {.st_ino = (ino_t)-1};
    outside = outside ? outside : &nowhere;
    int fd = rt_open_at(AT_FDCWD, "/", O_PATH, 0);
    for (char *name; fd >= 0 && (name = strsep(&path, "/"));)
        if (*name)
            fd = enter_state_dir(fd, name, outside);
    int dir = fd < 0 ? fd : rt_open_at(fd, ".", DIR_FLAGS, 0);
    rt_close(&fd);
    if (dir < 0)
        return dir;
    struct stat st;
    struct header header;
    bool ours = fstat(dir, &st) == 0 && st.st_uid == geteuid() && !(st.st_mode & S_IWOTH);
    fd = ours && !lies_in(dir, outside) ? open_file(dir, &header, &(uint64_t){0}) : -EACCES;
    close(fd < 0 ? dir : fd);
    return fd < 0 ? fd : dir;
}

static bool try_state_dir(struct rt_versions *self, const char *base, const char *rest,
                          const struct stat *outside)
{
    if (!base || *base != '/')
        return false;
    rt_buf_set_len(&self->path, 0);
    rt_buf_printf(&self->path, "%s%s", base, rest);
    char *copy = self->path.failed ? NULL : strdup(self->path.data);
    self->dir = copy ? open_state_dir(copy, outside) : -ENOMEM;
    free(copy);
    rt_buf_add_str(&self->path, "/" FILE_NAME);
    return self->dir >= 0;
}

int rt_versions_init(struct rt_versions *self, const struct stat *served)
{
    *self = (struct rt_versions){.dir = -ENOENT};
    pthread_mutex_init(&self->lock, NULL);
    char own[sizeof "/ringtar-4294967295"];
    snprintf(own, sizeof own, "/ringtar-%u", (unsigned)geteuid());
    if (!try_state_dir(self, getenv("XDG_STATE_HOME"), "/ringtar", served) &&
        !try_state_dir(self, getenv("HOME"), "/.local/state/ringtar", served) &&
        !try_state_dir(self, "/var/tmp", own, NULL))
        self->error = self->dir;
    return self->error;
}

void rt_versions_destroy(struct rt_versions *self)
{
    rt_close(&self->dir);
    rt_buf_free(&self->path);
    pthread_mutex_destroy(&self->lock);
}

/* Returns 1 with the key's record and its offset, 0 with that of a free slot, or a negative errno.
 */
static int find_record(int fd, uint64_t size, uint64_t key, struct record *found, uint64_t *offset)
{
    uint64_t table = HEADER_SIZE;
    *offset = 0;
    for (uint64_t buckets = FIRST_BUCKETS; table < size || !*offset; buckets *= 2) {
        struct record bucket[WAYS] = {0};
        uint64_t start = table + key % buckets * sizeof bucket;
        ssize_t result = rt_pread_full(fd, bucket, sizeof bucket, start);
        if (result < 0)
            return (int)result;
        for (size_t i = 0; i < WAYS; i++) {
            bool matches = le64toh(bucket[i].key) == key;
            if (matches || (!bucket[i].key && !*offset))
                *offset = start + i * sizeof *bucket;
            if (matches) {
                *found = bucket[i];
                return 1;
            }
        }
        table += buckets * sizeof bucket;
    }
    return 0;
}

static int update_record(int fd, uint64_t size, const struct rt_version_request *request,
                         bool *written)
{
    uint64_t key = rt_max(request->key, 1), offset;
    struct record record = {htole64(key), htole64(request->version)};
    int known = find_record(fd, size, key, &record, &offset);
    if (known < 0)
        return known;
    bool only = le64toh(record.version) == request->version;
    *written = request->gives && (!known || (!only && record.version != SEVERAL));
    if (!only)
        record.version = SEVERAL;
    int result = *written ? rt_pwrite_all(fd, &record, sizeof record, offset) : 0;
    return result < 0 ? result : known ? only : RT_NO_RECORD;
}

int rt_versions_note(struct rt_versions *self, const struct rt_version_request *request)
{
    if (self->dir < 0)
        return self->dir;
    struct header header = {0};
    uint64_t size = 0;
    bool written = false;
    pthread_mutex_lock(&self->lock);
    int fd = open_file(self->dir, &header, &size);
    int result = fd < 0 ? fd : update_record(fd, size, request, &written);
    if (fd >= 0)
        flock(fd, LOCK_UN);
    pthread_mutex_unlock(&self->lock);

    int synced = result >= 0 && written && request->durable ? rt_sync_data(fd) : 0;
    if (request->gives && (result < 0 || synced < 0))
        self->error = result < 0 ? result : synced;
    int error = self->error;
    /* Once the file itself says so, it also speaks for this process. */
    if (error && fd >= 0 && rt_pwrite_all(fd, "\1", 1, offsetof(struct header, has_gaps)) == 0 &&
        rt_sync_data(fd) == 0)
        self->error = 0;
    rt_close(&fd);
    return result < 0 ? result : error ? error : header.has_gaps ? -RT_EEXPLAINED : result;
}
