/* For LD_PRELOAD: leaves a program only what the Linux in RINGTAR_KERNEL, 4.18 or 5.14, has.
 * A seccomp filter refuses the later calls. It cannot see into a structure, so wrappers do that.
 * With RINGTAR_STATX_BARE set, statx acts as a filesystem that vouches for no field. */
#include <dlfcn.h>
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/uio.h>
#include <sys/utsname.h>

#include "io/base/compat.h"
#include "io/base/util.h"

#define EXPORTED __attribute__((visibility("default")))
#define NEXT(name) ((__typeof__(&(name)))dlsym(RTLD_NEXT, #name))

#define FIRST_CALL_AFTER_4_18 424
#define FIRST_CALL_AFTER_5_14 448
#define FIRST_URING_REGISTRATION_AFTER_5_14 19
#define URING_SETUP_FLAGS_OF_5_14 0x7fU

static bool is_4_18(void)
{
    const char *version = getenv("RINGTAR_KERNEL");
    return version && !strcmp(version, "4.18");
}

__attribute__((constructor)) static void refuse_later_calls(void)
{
    unsigned first = RT_SYS_BASE + (is_4_18() ? FIRST_CALL_AFTER_4_18 : FIRST_CALL_AFTER_5_14);
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JGE | BPF_K, first, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | ENOSYS),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_io_uring_register, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[1])),
        BPF_JUMP(BPF_JMP | BPF_JGE | BPF_K, FIRST_URING_REGISTRATION_AFTER_5_14, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EINVAL),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {RT_COUNT(rules), rules};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) < 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) < 0) {
        perror("old_kernel");
        abort();
    }
}

EXPORTED int io_uring_queue_init(unsigned entries, void *ring, unsigned flags)
{
    if (!is_4_18() && flags & ~URING_SETUP_FLAGS_OF_5_14)
        return -EINVAL;
    return NEXT(io_uring_queue_init)(entries, ring, flags);
}

EXPORTED int uname(struct utsname *system)
{
    int result = NEXT(uname)(system);
    snprintf(system->release, sizeof system->release, "%s.0-1", is_4_18() ? "4.18" : "5.14");
    return result;
}

EXPORTED int statx(int dir, const char *path, int flags, unsigned mask, struct statx *info)
{
    unsigned known = STATX_BASIC_STATS | STATX_BTIME | (is_4_18() ? 0 : STATX_MNT_ID);
    int result = NEXT(statx)(dir, path, flags, mask & known, info);
    if (result < 0)
        return result;
    info->stx_mask &= known;
    if (getenv("RINGTAR_STATX_BARE"))
        *info = (struct statx){.stx_mode = S_IFIFO, .stx_size = 1, .stx_gid = 1};
    if (is_4_18()) {
        info->stx_mnt_id = 0;
        info->stx_attributes &= ~(uint64_t)STATX_ATTR_MOUNT_ROOT;
        info->stx_attributes_mask &= ~(uint64_t)STATX_ATTR_MOUNT_ROOT;
    }
    return 0;
}

/* Neither has RWF_NOWAIT for a pipe. */
EXPORTED ssize_t pwritev64v2(int fd, const struct iovec *parts, int count, off64_t offset,
                             int flags)
{
    if (!(flags & RWF_NOWAIT))
        return NEXT(pwritev64v2)(fd, parts, count, offset, flags);
    errno = EOPNOTSUPP;
    return -1;
}
