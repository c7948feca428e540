/* What ringtar uses of Linux that the headers of glibc 2.28 and Linux 4.18 do not declare. A
 * program built with those still uses all that a newer kernel offers, so each caller needs an
 * answer for a kernel that refuses. */
#pragma once

#include <fcntl.h>
#include <stdint.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Since Linux 5.1, a new call has one number everywhere, counted from the architecture's base. */
#if defined(__alpha__)
#define RT_SYS_BASE 110
#elif defined(__mips__)
#define RT_SYS_BASE __NR_Linux
#else
#define RT_SYS_BASE 0
#endif
#define RT_SYS_IO_URING_ENTER (RT_SYS_BASE + 426) /* Linux 5.1 */
#define RT_SYS_PIDFD_OPEN (RT_SYS_BASE + 434)     /* Linux 5.3 */
#define RT_SYS_OPENAT2 (RT_SYS_BASE + 437)        /* Linux 5.6 */
#define RT_SYS_CACHESTAT (RT_SYS_BASE + 451)      /* Linux 6.5 */

#if defined(__GLIBC__) && __GLIBC__ == 2 && __GLIBC_MINOR__ < 30
static inline ssize_t getdents64(int fd, void *entries, size_t size)
{
    return syscall(SYS_getdents64, fd, entries, size);
}
#endif

struct rt_open_how {
    uint64_t flags, mode, resolve;
};
#define RT_RESOLVE_NO_MAGICLINKS 0x02U
#define RT_RESOLVE_NO_SYMLINKS 0x04U
#define RT_RESOLVE_BENEATH 0x08U

#ifndef STATX_ATTR_MOUNT_ROOT
#define STATX_ATTR_MOUNT_ROOT 0x2000U /* Linux 5.8 */
#endif
#ifndef STATX_DIOALIGN
#define STATX_DIOALIGN 0x2000U /* Linux 6.1 */
#endif

/* statx, which fails with -ENODATA unless every field in `needed` is valid. A filesystem may leave
 * out any, and then puts a made-up value there. Returns a negative errno. */
int rt_statx(int dir, const char *path, int flags, unsigned needed, struct statx *info);

/* The alignment that direct I/O needs, of both offsets and memory; 0 if the file allows none. Valid
 * after STATX_DIOALIGN. */
uint32_t rt_statx_direct_alignment(const struct statx *info);
