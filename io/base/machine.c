#include "io/base/machine.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "io/base/fd.h"

#define HUGE_PAGE (2 * RT_MIB)
#define NO_LIMIT UINT64_MAX
#define MAX_CPUS 8192

static bool read_text(const char *dir, const char *name, char *text, size_t cap)
{
    char path[PATH_MAX];
    if (snprintf(path, sizeof path, "%s/%s", dir, name) >= (int)sizeof path)
        return false;
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    ssize_t len = rt_read_full(fd, text, cap - 1);
    close(fd);
    text[len > 0 ? len : 0] = '\0';
    return len > 0;
}

/* A file's first or second number, or 0 for "max", -1 and a missing file. */
static uint64_t read_number(const char *dir, const char *name, bool second)
{
    char text[64];
    if (!read_text(dir, name, text, sizeof text))
        return 0;
    const char *at = second ? strchr(text, ' ') : text;
    return at && *at != '-' ? strtoull(at, NULL, 10) : 0;
}

static uint64_t cpu_quota(const char *dir, bool unified)
{
    uint64_t quota = read_number(dir, unified ? "cpu.max" : "cpu.cfs_quota_us", false);
    if (!quota)
        return NO_LIMIT;
    uint64_t period = read_number(dir, unified ? "cpu.max" : "cpu.cfs_period_us", unified);
    return period ? (quota + period - 1) / period : NO_LIMIT;
}

static uint64_t memory_limit(const char *dir, bool unified)
{
    uint64_t limit = read_number(dir, unified ? "memory.max" : "memory.limit_in_bytes", false);
    return limit ? limit : NO_LIMIT;
}

static bool lists(char *controllers, const char *wanted)
{
    for (char *name; (name = strsep(&controllers, ","));)
        if (!strcmp(name, wanted))
            return true;
    return false;
}

/* The tightest limit on our cgroup and its ancestors, in either cgroup version. */
static uint64_t cgroup_limit(const char *controller, uint64_t (*limit_of)(const char *, bool))
{
    char text[4096], dir[PATH_MAX];
    uint64_t least = NO_LIMIT;
    if (!read_text("/proc/self", "cgroup", text, sizeof text))
        return least;
    for (char *rest = text, *line; (line = strsep(&rest, "\n"));) {
        strsep(&line, ":");
        char *controllers = strsep(&line, ":");
        bool unified = line && !*controllers;
        if (!line || !(unified || lists(controllers, controller)))
            continue;
        for (char *end = line + (line[0] && line[1] ? strlen(line) : 0); end;
             end = strrchr(line, '/')) {
            *end = '\0';
            if (snprintf(dir, sizeof dir, "/sys/fs/cgroup/%s%s", unified ? "" : controller, line) <
                (int)sizeof dir)
                least = rt_min(least, limit_of(dir, unified));
        }
    }
    return least;
}

unsigned rt_cpu_count(void)
{
    cpu_set_t sets[MAX_CPUS / CPU_SETSIZE];
    long count = sched_getaffinity(0, sizeof sets, sets) ? sysconf(_SC_NPROCESSORS_ONLN)
                                                         : CPU_COUNT_S(sizeof sets, sets);
    return count <= 1 ? 1 : (unsigned)rt_clamp(cgroup_limit("cpu", cpu_quota), 1, (uint64_t)count);
}

uint64_t rt_memory_available(void)
{
    static const char key[] = "MemAvailable:";
    char text[1024];
    const char *line = read_text("/proc", "meminfo", text, sizeof text) ? strstr(text, key) : NULL;
    uint64_t available = line ? strtoull(line + strlen(key), NULL, 10) * RT_KIB
                              : (uint64_t)sysconf(_SC_AVPHYS_PAGES) * (uint64_t)getpagesize();
    return rt_min(available, cgroup_limit("memory", memory_limit));
}

unsigned rt_fds_available(void)
{
    struct rlimit limit = {.rlim_cur = 1024};
    getrlimit(RLIMIT_NOFILE, &limit);
    uint64_t used = 0;
    DIR *dir = opendir("/proc/self/fd");
    if (dir) {
        while (readdir(dir))
            used++;
        closedir(dir);
    }
    /* The listing also holds ".", ".." and its own descriptor. */
    used = used > 3 ? used - 3 : 8;
    return limit.rlim_cur > used ? (unsigned)rt_min(limit.rlim_cur - used, INT_MAX) : 0;
}

void *rt_pages_alloc(size_t size)
{
    size = rt_round_up(size, (uint64_t)getpagesize());
    size_t slack = size >= HUGE_PAGE ? HUGE_PAGE : 0;
    char *start =
        mmap(NULL, size + slack, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED || !slack)
        return start == MAP_FAILED ? NULL : start;
    /* Huge pages make a direct transfer a few segments instead of one for every 4 KiB. */
    size_t before = rt_round_up((uintptr_t)start, HUGE_PAGE) - (uintptr_t)start;
    if (before)
        munmap(start, before);
    munmap(start + before + size, slack - before);
    /* A short job touches only the start, and would wait for a whole huge page to be zeroed. */
    size_t small = size >= 8 * HUGE_PAGE ? HUGE_PAGE : 0;
    madvise(start + before + small, size - small, MADV_HUGEPAGE);
    return start + before;
}

void rt_pages_free(void *pages, size_t size)
{
    if (pages)
        munmap(pages, size);
}
