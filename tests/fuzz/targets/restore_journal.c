/* The journal of --resume -x, behind the parameters that a first run has written. The archive is
 * empty, so all that the second run does comes from the journal. Input: sections, each a record,
 * which is given its envelope. */
#include <fcntl.h>
#include <glob.h>
#include <stdio.h>
#include <unistd.h>

#include "core/job/journal.h"
#include "core/unpack/unpack.h"
#include "io/base/fd.h"
#include "tests/fuzz/harness.h"

static char folder[4096];
static struct rt_runtime *runtime;
static const struct rt_archive_options archive = {.path = "../a.tar"};
static const struct rt_unpack_options options = {.mode = RT_UNPACK_EXTRACT, .resume = true};

/* A disk must not slow the fuzzer. */
int __wrap_fdatasync(int fd)
{
    (void)fd;
    return 0;
}

int __wrap_fsync(int fd)
{
    return __wrap_fdatasync(fd);
}

int __wrap_syncfs(int fd)
{
    return __wrap_fdatasync(fd);
}

static void tear_down(void)
{
    static const char *const names[] = {"dest/d/f", "dest/d",  "dest/out",
                                        "dest",     "outside", "a.tar"};
    if (chdir(folder) == 0)
        for (size_t i = 0; i < RT_COUNT(names); i++)
            remove(names[i]);
    rmdir(folder);
    rt_runtime_stop(runtime);
}

static void set_up(void)
{
    snprintf(folder, sizeof folder, "%s/fuzz-XXXXXX", getenv("TMPDIR") ? getenv("TMPDIR") : "/tmp");
    CHECK(mkdtemp(folder) && chdir(folder) == 0);
    CHECK(mkdir("outside", 0700) == 0 && mkdir("dest", 0700) == 0 && mkdir("dest/d", 0700) == 0);
    CHECK(rt_touch("dest/d/f", false) == 0 && symlink("../outside", "dest/out") == 0);
    CHECK(rt_touch("a.tar", false) == 0 && truncate("a.tar", 1024) == 0);
    CHECK(rt_runtime_start(&runtime, &(struct rt_engine_options){.kind = RT_ENGINE_THREADS}) == 0);
    atexit(tear_down);
}

static int no_operand(struct rt_operands *self, struct rt_operand *out)
{
    (void)self;
    *out = (struct rt_operand){0};
    return 0;
}

/* A job that is stopped keeps its journal. */
static void begin_and_stop(void)
{
    struct rt_job job;
    CHECK(rt_job_init(&job, runtime, &(struct rt_hooks){0}) == 0);
    struct rt_unpacker *unpacker =
        rt_unpacker_new(&job, &archive, &options, &(struct rt_operands){.next = no_operand});
    struct rt_archive *opened = rt_archive_open(&archive, &(struct rt_archive_access){0});
    CHECK(unpacker && opened && rt_unpacker_resume(unpacker, opened, NULL, NULL) == 0);
    rt_job_cancel(&job);
    rt_archive_close(opened);
    rt_unpacker_finish(unpacker);
    rt_job_destroy(&job);
}

static void append_records(const char *path, struct rt_cursor input)
{
    struct rt_buf file = {0};
    while (left(input)) {
        struct rt_cursor record = take_until(&input, SEPARATOR);
        size_t start = file.len;
        rt_buf_add(&file, (char[RT_ENVELOPE_SIZE]){0}, RT_ENVELOPE_SIZE);
        rt_buf_add(&file, record.at, left(record));
        rt_envelope_seal(file.data + start, file.len - start);
    }
    int fd = open(path, O_WRONLY | O_APPEND | O_CLOEXEC);
    CHECK(rt_write_all(fd, file.data, file.len) == 0 && rt_close(&fd) == 0);
    rt_buf_free(&file);
}

static void resume(void)
{
    struct rt_job job;
    CHECK(rt_job_init(&job, runtime, &(struct rt_hooks){0}) == 0);
    int result = rt_unpack(&job, &archive, &options, &(struct rt_operands){.next = no_operand});
    CHECK(result == 0 || job.counters.problems[RT_FATAL] || job.counters.problems[RT_LOST]);
    rt_job_destroy(&job);
}

void fuzz(struct rt_cursor input)
{
    /* libFuzzer's own paths are relative. */
    int home = open(".", O_PATH | O_CLOEXEC);
    if (!runtime)
        set_up();
    CHECK(chdir(folder) == 0 && chdir("dest") == 0);
    struct stat before, after;
    glob_t journals;
    begin_and_stop();
    CHECK(glob(".ringtar-*", 0, NULL, &journals) == 0 && journals.gl_pathc == 1);
    append_records(journals.gl_pathv[0], input);
    CHECK(stat("../outside", &before) == 0);
    resume();
    CHECK(chdir(folder) == 0 && stat("outside", &after) == 0 && before.st_mode == after.st_mode &&
          !rt_time_compare(rt_time_of(before.st_mtim), rt_time_of(after.st_mtim)));
    CHECK(chmod("dest", 0700) == 0 && chmod("dest/d", 0700) == 0 && chdir("dest") == 0);
    unlink(journals.gl_pathv[0]);
    globfree(&journals);
    CHECK(fchdir(home) == 0 && rt_close(&home) == 0);
}
