#include "io/fs/direct.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include "io/base/compat.h"
#include "io/fs/filesystem.h"

static bool is_worth_trying(int fd)
{
    struct rt_filesystem filesystem = rt_filesystem_of(fd);
    bool reading = (fcntl(fd, F_GETFL) & O_ACCMODE) == O_RDONLY;
    return reading ? filesystem.direct_reads : filesystem.direct_writes;
}

size_t rt_direct_alignment(int fd, bool insist)
{
    struct statx info;
    int flags = AT_EMPTY_PATH | AT_STATX_DONT_SYNC;
    if (statx(fd, "", flags, STATX_TYPE | STATX_DIOALIGN, &info) < 0 ||
        !(info.stx_mask & STATX_TYPE))
        return insist ? RT_ALIGN_SAFE : 0;
    if (!insist && !S_ISBLK(info.stx_mode) && !is_worth_trying(fd))
        return 0;
    if (info.stx_mask & STATX_DIOALIGN) {
        size_t needed = rt_statx_direct_alignment(&info);
        return needed ? rt_max(needed, RT_SECTOR) : 0;
    }
    int sector;
    if (S_ISBLK(info.stx_mode) && ioctl(fd, BLKSSZGET, &sector) == 0)
        return (size_t)sector;
    return RT_ALIGN_SAFE;
}

int rt_set_direct(int fd, bool direct, int keep)
{
    return fcntl(fd, F_SETFL, keep | (direct ? O_DIRECT : 0)) < 0 ? -errno : 0;
}

/* How many pages of a range are cached, or -ENOSYS. */
static int64_t cached_pages(int fd, uint64_t offset, uint64_t len)
{
    uint64_t range[2] = {offset, len};
    uint64_t pages[5]; /* cached, dirty, under writeback, evicted, recently evicted */
    if (syscall(RT_SYS_CACHESTAT, fd, range, pages, 0) == 0)
        return (int64_t)pages[0];
    return -ENOSYS;
}

int rt_file_cached(int fd, uint64_t size)
{
    /* A sample from the middle: counting every page of a huge file would take a while. */
    uint64_t len = rt_min(size, 64 * RT_MIB);
    int64_t pages = cached_pages(fd, (size - len) / 2, len);
    return pages < 0 ? -ENOSYS : 2 * (uint64_t)pages * (uint64_t)getpagesize() >= len;
}

/* cachestat does not see through overlayfs, and mincore overlooks a page that is partly written. */
bool rt_byte_is_cached(int fd, uint64_t offset)
{
    if (cached_pages(fd, offset, 1) > 0)
        return true;
    size_t page = (size_t)getpagesize();
    void *map = mmap(NULL, page, PROT_READ, MAP_SHARED, fd, (off_t)rt_round_down(offset, page));
    if (map == MAP_FAILED)
        return false;
    unsigned char state = 0;
    bool cached = mincore(map, page, &state) == 0 && state & 1;
    munmap(map, page);
    return cached;
}

bool rt_read_would_wait(int fd, uint64_t offset)
{
    char byte;
    return preadv2(fd, &(struct iovec){&byte, 1}, 1, (off_t)offset, RWF_NOWAIT) < 0 &&
           errno == EAGAIN;
}

void rt_forget_cached(int fd)
{
    if (rt_filesystem_of(fd).local)
        return;
    rt_refresh_path(fd, "");
    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
}
