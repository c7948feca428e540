/* Runs one job on a store that has no descriptors and no rename. Its objects are the files in
 * ./bucket, and an unfinished one is hidden there as ".NAME.TOKEN". It ends with a line of counts
 * on standard error. Usage: store_jobs uring|threads OPERATION ARCHIVE [SETTING...] [--
 * NAME...] Settings: zstd, gzip, index, resume, verify, sequential, read-only, shard=SAMPLES, and
 * stop=BYTES or fail=BYTES, which act once so much has been written. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "core/ops/request.h"
#include "io/base/fd.h"
#include "io/store/sink.h"

static struct rt_job job;
static _Atomic uint64_t bytes_read, bytes_written;
static uint64_t stop_at = UINT64_MAX, fail_at = UINT64_MAX;
static int bucket;

static int checked(int result)
{
    return result < 0 ? -errno : 0;
}

static int bucket_stat(const struct rt_store *store, const char *path, struct rt_object_info *info)
{
    (void)store;
    struct stat st;
    if (fstatat(bucket, path, &st, 0) < 0)
        return -errno;
    *info = (struct rt_object_info){RT_KIND_FILE, (uint64_t)st.st_size, st.st_mtim,
                                    .identity = {st.st_ino}};
    return 0;
}

static ssize_t object_read(const struct rt_object *object, char *data, size_t len, uint64_t offset)
{
    bytes_read += len;
    return rt_pread_full(*(int *)object->handle, data, len, offset);
}

static void object_close(struct rt_object *object)
{
    rt_close(object->handle);
    free(object->handle);
}

static int bucket_open(const struct rt_store *store, const char *path, struct rt_object *object)
{
    static const struct rt_object_ops ops = {.read = object_read, .close = object_close};
    struct rt_object_info info;
    int result = bucket_stat(store, path, &info);
    if (result < 0)
        return result;
    int *fd = malloc(sizeof *fd);
    *fd = rt_open_at(bucket, path, O_RDONLY, 0);
    *object = (struct rt_object){.ops = &ops, .handle = fd, .info = info, .fd = -1};
    return 0;
}

static int bucket_list(const struct rt_store *store, const char *folder, const char *start,
                       rt_store_visit *visit, void *context)
{
    (void)store, (void)folder;
    return rt_store_list(&(struct rt_location){.path = "bucket"}, start, visit, context);
}

static int bucket_remove(const struct rt_store *store, const char *path)
{
    (void)store;
    return checked(unlinkat(bucket, path, 0));
}

struct upload {
    struct rt_sink sink;
    int fd;
    bool is_range;
    uint64_t appended;
    char name[NAME_MAX], hidden[PATH_MAX];
};

static struct upload *upload_of(struct rt_sink *sink)
{
    return RT_OWNER(sink, struct upload, sink);
}

static int upload_write_at(struct rt_sink *sink, const char *data, size_t len, uint64_t offset)
{
    uint64_t total = atomic_fetch_add(&bytes_written, len) + len;
    if (total >= stop_at)
        rt_job_cancel(&job);
    return total >= fail_at ? -EIO : rt_pwrite_all(upload_of(sink)->fd, data, len, offset);
}

static int upload_write(struct rt_sink *sink, const char *data, size_t len)
{
    return upload_write_at(sink, data, len, (upload_of(sink)->appended += len) - len);
}

static int upload_sync(struct rt_sink *sink)
{
    (void)sink;
    return 0;
}

/* Like a real object store, it gives the object a time of its own. */
static int upload_commit(struct rt_sink *sink, uint64_t size)
{
    struct upload *self = upload_of(sink);
    return self->is_range ? 0
           : ftruncate(self->fd, (off_t)size) < 0
               ? -errno
               : checked(renameat(bucket, self->hidden, bucket, self->name));
}

static void upload_free(struct rt_sink *sink)
{
    struct upload *self = upload_of(sink);
    if (!self->is_range && !sink->keep)
        unlinkat(bucket, self->hidden, 0);
    rt_close(&self->fd);
    free(self);
}

static int bucket_create(struct rt_sink **out, const struct rt_sink_options *options,
                         struct rt_buf *why)
{
    static const struct rt_sink_ops in_order = {
        .write = upload_write, .commit = upload_commit, .free = upload_free};
    static const struct rt_sink_ops by_position = {.write_at = upload_write_at,
                                                   .sync = upload_sync,
                                                   .commit = upload_commit,
                                                   .free = upload_free};
    (void)why;
    struct upload *self = calloc(1, sizeof *self);
    bool adopted = options->use == RT_SINK_ADOPTED;
    self->is_range = options->use == RT_SINK_RANGE;
    snprintf(self->name, sizeof self->name, "%s", options->where.path);
    snprintf(self->hidden, sizeof self->hidden, ".%s.%" PRIx64, options->where.path,
             options->mark.token);
    int flags = adopted || self->is_range ? 0 : O_CREAT | O_TRUNC;
    int fd = self->fd = rt_open_at(bucket, self->hidden, O_WRONLY | flags, 0644);
    if (fd < 0) {
        free(self);
        return fd;
    }
    struct rt_object_info old;
    rt_store_stat(&options->where, &old);
    bool ordered = options->ordered || !options->where.store->takes_ranges;
    self->sink = (struct rt_sink){.ops = ordered ? &in_order : &by_position,
                                  .sync = true,
                                  .stored = (uint64_t)lseek(fd, 0, SEEK_END),
                                  .path = self->name,
                                  .hidden = true,
                                  .old_size = old.size,
                                  .keep = adopted,
                                  .fd = -1,
                                  .direct_fd = -1};
    *out = &self->sink;
    return 0;
}

struct names {
    struct rt_operands operands;
    char **next;
};

static int next_operand(struct rt_operands *operands, struct rt_operand *out)
{
    struct names *self = RT_OWNER(operands, struct names, operands);
    *out = (struct rt_operand){.name = *self->next, .recurse = true};
    self->next += out->name != NULL;
    return out->name != NULL;
}

static void print_problem(void *context, const struct rt_problem *problem)
{
    (void)context;
    fprintf(stderr, "%s: %s (%s)\n", problem->path ? problem->path : "", problem->text,
            problem->errnum ? strerror(problem->errnum) : "");
}

static void apply(struct rt_job_request *request, struct rt_store *store, const char *setting)
{
    static const struct rt_store_ops read_only = {.stat = bucket_stat, .open = bucket_open};
    const char *equals = strchr(setting, '=');
    uint64_t number = equals ? strtoull(equals + 1, NULL, 10) : 0;
    if (!strcmp(setting, "zstd") || !strcmp(setting, "gzip"))
        request->archive.codec = &rt_codecs[*setting == 'z' ? RT_CODEC_ZSTD : RT_CODEC_GZIP];
    else if (!strcmp(setting, "index"))
        request->archive.index = RT_INDEX_WITH;
    else if (!strcmp(setting, "resume"))
        request->resume = true;
    else if (!strcmp(setting, "verify"))
        request->verify = true;
    else if (!strcmp(setting, "sequential"))
        store->takes_ranges = false;
    else if (!strcmp(setting, "read-only"))
        store->ops = &read_only;
    else if (!strncmp(setting, "shard=", 6))
        request->shards.samples = number;
    else
        *(!strncmp(setting, "stop=", 5) ? &stop_at : &fail_at) = number;
}

int main(int argc, char **argv)
{
    static const struct rt_store_ops ops = {.stat = bucket_stat,
                                            .open = bucket_open,
                                            .list = bucket_list,
                                            .create = bucket_create,
                                            .remove = bucket_remove};
    struct rt_store store = {.ops = &ops, .takes_ranges = true};
    if (argc < 4 || (bucket = open("bucket", O_PATH | O_DIRECTORY)) < 0)
        return 3;
    struct rt_job_request request = {.operation = rt_operations,
                                     .archive = {.store = &store, .path = argv[3], .fd = -1}};
    for (size_t i = 0; i < RT_OP_COUNT; i++)
        if (!strcmp(rt_operations[i].option, argv[2]))
            request.operation = &rt_operations[i];
    request.unpack.to_stdout = request.operation->kind == RT_OP_EXTRACT;
    request.unpack.output_fd = STDOUT_FILENO;
    struct names names = {{.next = next_operand}, argv + 4};
    while (*names.next && strcmp(*names.next++, "--") != 0)
        apply(&request, &store, names.next[-1]);
    request.has_names = *names.next;

    struct rt_engine_options engine = {.ring_size = 4 * RT_MIB};
    engine.kind = !strcmp(argv[1], "uring") ? RT_ENGINE_URING : RT_ENGINE_THREADS;
    struct rt_runtime *runtime;
    struct rt_buf why = {0};
    int result = rt_job_request_prepare(&request, &why);
    if (result < 0)
        fprintf(stderr, "%s\n0 0\n", rt_buf_str(&why));
    rt_buf_free(&why);
    if (result < 0)
        return 2;
    if (rt_runtime_start(&runtime, &engine) < 0 ||
        rt_job_init(&job, runtime, &(struct rt_hooks){.problem = print_problem}) < 0)
        return 3;
    int status = rt_job_conclude(&job, rt_job_request_run(&job, &request, &names.operands));
    rt_job_destroy(&job);
    rt_runtime_stop(runtime);
    fprintf(stderr, "%" PRIu64 " %" PRIu64 "\n", atomic_load(&bytes_read),
            atomic_load(&bytes_written));
    return status;
}
