#include "core/scan/capture_holes.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "io/base/fd.h"

#define READ_SIZE (256 * RT_KIB)

static uint64_t end_of(struct rt_extent extent)
{
    return extent.offset + extent.len;
}

/* Fills holes shorter than `bound` until only `goal` extents are left. */
static void fill_holes(struct rt_extents *extents, uint64_t bound, size_t goal)
{
    struct rt_extent *items = extents->items;
    size_t count = extents->count, last = 0;
    for (size_t i = 1; i < count; i++) {
        if (extents->count > goal && items[i].offset - end_of(items[last]) < bound) {
            items[last].len = end_of(items[i]) - items[last].offset;
            extents->count--;
        } else {
            items[++last] = items[i];
        }
    }
}

static int append(struct rt_extents *extents, struct rt_extent next, size_t limit)
{
    if (rt_array_grow(&extents->items, &extents->cap, extents->count + 1, sizeof next) < 0)
        return -ENOMEM;
    extents->items[extents->count++] = next;
    if (extents->count <= limit)
        return 0;
    /* Well below the limit, so that this is not repeated for each further extent. */
    size_t goal = limit - limit / 4;
    for (uint64_t bound = RT_BLOCK; extents->count > goal; bound *= 2)
        fill_holes(extents, bound, goal);
    return 0;
}

/* The next data from `at` on; none if its length is 0. Other tars expect every extent but the last
 * to be whole blocks, which not every filesystem gives. */
static int next_extent(struct rt_extent *extent, int fd, uint64_t at, uint64_t size)
{
    *extent = (struct rt_extent){0};
    off_t data = lseek(fd, (off_t)at, SEEK_DATA);
    if (data < 0)
        return errno == ENXIO ? 0 : -errno;
    if ((uint64_t)data >= size)
        return 0;
    off_t hole = lseek(fd, data, SEEK_HOLE);
    if (hole < 0 && errno != ENXIO)
        return -errno;
    /* Answers that make no progress come from a file that is changing: take all the rest. */
    bool sane = (uint64_t)data >= at && hole > data;
    uint64_t end = sane ? rt_min(rt_round_up((uint64_t)hole, RT_BLOCK), size) : size;
    extent->offset = rt_max(rt_round_down((uint64_t)data, RT_BLOCK), at);
    extent->len = end - extent->offset;
    return 0;
}

static bool has_holes(const struct rt_extents *extents, uint64_t size)
{
    return extents->count != 1 || extents->items[0].len != size;
}

static int seek_extents(struct rt_extents *extents, int fd, uint64_t size, size_t limit)
{
    off_t first_hole = size ? lseek(fd, 0, SEEK_HOLE) : -1;
    if (first_hole < 0 || (uint64_t)first_hole >= size)
        return 0;
    struct rt_extent next;
    for (uint64_t at = 0; at < size; at = end_of(next)) {
        int result = next_extent(&next, fd, at, size);
        if (result < 0)
            return result;
        if (!next.len)
            break;
        if (append(extents, next, limit) < 0)
            return -ENOMEM;
    }
    /* The end of a file that has shrunk looks like a hole. Reading it instead reports the loss. */
    off_t end = lseek(fd, 0, SEEK_END);
    if (end < 0 || (uint64_t)end < size)
        return 0;
    return has_holes(extents, size);
}

/* Notes the blocks of `data`, which is from `offset` in the file, that are not all zeros. */
static int add_blocks(struct rt_extents *extents, const char *data, size_t len, uint64_t offset,
                      size_t limit)
{
    for (size_t at = 0; at < len; at += RT_BLOCK) {
        struct rt_extent block = {offset + at, rt_min(len - at, RT_BLOCK)};
        if (!data[at] && !memcmp(data + at, data + at + 1, block.len - 1))
            continue;
        struct rt_extent *last = extents->count ? &extents->items[extents->count - 1] : NULL;
        if (last && end_of(*last) == block.offset)
            last->len += block.len;
        else if (append(extents, block, limit) < 0)
            return -ENOMEM;
    }
    return 0;
}

static int read_extents(struct rt_extents *extents, int fd, uint64_t size, size_t limit,
                        const struct rt_cancel *cancel)
{
    char *data = malloc(READ_SIZE);
    int result = !data ? -ENOMEM : lseek(fd, 0, SEEK_SET) < 0 ? -errno : 0;
    for (uint64_t at = 0; at < size && result == 0; at += READ_SIZE) {
        size_t len = rt_min(size - at, READ_SIZE);
        ssize_t got = rt_cancelled(cancel) ? -ECANCELED : rt_read_full(fd, data, len);
        /* A file that has shrunk is packed whole, which reports the loss. */
        result = got < 0             ? (int)got
                 : (size_t)got < len ? -ENODATA
                                     : add_blocks(extents, data, len, at, limit);
    }
    free(data);
    return result < 0 ? result : has_holes(extents, size);
}

/* This is only a hint: a file that is compressed, kept in its inode or offline lacks blocks too. */
static bool lacks_blocks(const struct stat *st)
{
    uint64_t size = (uint64_t)st->st_size;
    return size >= RT_BLOCK && (uint64_t)st->st_blocks * S_BLKSIZE < size;
}

int rt_find_extents(struct rt_extents *extents, int fd, const struct stat *st,
                    enum rt_hole_detection method, size_t limit, const struct rt_cancel *cancel)
{
    uint64_t size = (uint64_t)st->st_size;
    int result = method == RT_HOLES_READ ? 0 : seek_extents(extents, fd, size, limit);
    if (result > 0 || result == -ENOMEM || method == RT_HOLES_SEEK || !lacks_blocks(st))
        return result;
    extents->count = 0;
    return read_extents(extents, fd, size, limit, cancel);
}
