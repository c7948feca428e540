/* The server's record of the versions that it gave out. Input: a key, a version, and the file. */

#include "cli/serve/versions.h"
#include "io/base/fd.h"
#include "tests/fuzz/harness.h"

static int file;

int __wrap_rt_open_at(int dir, const char *path, int flags, mode_t mode)
{
    (void)dir, (void)path, (void)flags, (void)mode;
    return rt_dup(file);
}

void fuzz(struct rt_cursor input)
{
    struct rt_version_request request = {.key = take_number(&input, 8), .gives = true};
    request.version = take_number(&input, 1);
    file = file_with(input);
    struct rt_versions versions = {.dir = file, .lock = PTHREAD_MUTEX_INITIALIZER};
    int first = rt_versions_note(&versions, &request);
    int second = rt_versions_note(&versions, &request);
    CHECK(first < 0 ? second < 0 : second == (first != 0));
    request.version++;
    CHECK(rt_versions_note(&versions, &request) <= 0);
    request.version--;
    CHECK(rt_versions_note(&versions, &request) <= 0);
}
