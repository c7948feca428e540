/* The seek table, in a file and on tape, and the walk that does without it. Input: the file. */
#include "core/archive/archive.h"
#include "core/archive/tape_frames.h"
#include "tests/fuzz/harness.h"

/* Runs cover the plain stream without a gap, and lie in order unless their frames are lost. */
static void check_map(const struct rt_frame_map *map, uint64_t file_size)
{
    uint64_t plain = 0, stored = 0, largest = 0;
    for (size_t i = 0; i < map->count; i++) {
        const struct rt_frame_run *run = &map->items[i];
        bool lost = !run->stored_offset && run->stored_size == 1;
        CHECK(run->plain_offset == plain && (lost || run->stored_offset >= stored));
        CHECK(run->plain_size && run->plain_size <= RT_FRAME_RUN_MAX && run->stored_size);
        CHECK(rt_frame_map_find(map, plain) == i);
        plain += run->plain_size;
        CHECK(rt_frame_map_find(map, plain - 1) == i);
        stored = lost ? stored : run->stored_offset + run->stored_size;
        largest = rt_max(largest, run->plain_size);
    }
    CHECK(stored <= file_size && plain == map->plain_size && largest == map->largest);
    CHECK(rt_frame_map_find(map, plain) == map->count);
}

static void check_table(const struct rt_object *stored)
{
    struct rt_frame_map single = {0}, gathered = {0};
    int result = rt_frame_map_load(&single, stored, RT_FRAME_RUN_MAX, false);
    CHECK(result == 1 || result == 0 || result == -RT_EMALFORMED);
    CHECK(rt_frame_map_load(&gathered, stored, RT_FRAME_RUN_MAX, true) == result);
    if (result > 0) {
        check_map(&single, stored->info.size);
        check_map(&gathered, stored->info.size);
        CHECK(single.plain_size == gathered.plain_size && gathered.count <= single.count);
        const struct rt_frame_run *last = &single.items[single.count - 1];
        CHECK(!single.index.end || (single.index.start >= last->stored_offset + last->stored_size &&
                                    single.index.end <= stored->info.size));
    }
    rt_frame_map_free(&single);
    rt_frame_map_free(&gathered);
}

static void check_walk(const struct rt_object *stored, uint64_t missing)
{
    struct rt_frame_map map = {0};
    int result = rt_frame_map_walk(&map, stored);
    CHECK(result == 0 || result == 1);
    if (result) {
        check_map(&map, map.index.start);
        uint64_t plain_size = map.plain_size + missing;
        if (rt_frame_map_fill_gap(&map, plain_size) > 0) {
            CHECK(map.plain_size == plain_size);
            check_map(&map, stored->info.size);
        }
    }
    rt_frame_map_free(&map);
}

struct tape {
    struct rt_source source;
    struct rt_cursor bytes;
    uint64_t position;
};

static ssize_t tape_read(struct rt_source *source, char *data, size_t cap)
{
    struct tape *self = RT_OWNER(source, struct tape, source);
    if (self->position >= left(self->bytes))
        return 0;
    size_t len = rt_min(cap, left(self->bytes) - self->position);
    memcpy(data, self->bytes.at + self->position, len);
    self->position += len;
    return (ssize_t)len;
}

static int64_t tape_seek(struct rt_source *source, uint64_t offset)
{
    return (int64_t)(RT_OWNER(source, struct tape, source)->position =
                         rt_round_down(offset, RT_BLOCK));
}

static void tape_free(struct rt_source *source)
{
    (void)source;
}

/* A jump never overshoots, goes back, or lands inside a block. */
static void check_tape(struct rt_cursor input)
{
    static const struct rt_source_ops ops = {
        .read = tape_read, .seek = tape_seek, .free = tape_free};
    struct tape tape = {{.ops = &ops, .read_size = 1, .direct_fd = -1}, input, 0};
    struct rt_source *source = &tape.source;
    CHECK(rt_tape_frames_open(&source, left(input)) == 0);
    int64_t before = 0;
    for (int64_t offset = 4096; source->ops->seek && offset < INT64_C(1) << 40; offset *= 16) {
        int64_t position = rt_source_seek(source, (uint64_t)offset);
        if (position < 0)
            break;
        CHECK(position >= before && position <= offset && position % RT_BLOCK == 0);
        before = position;
    }
    rt_source_free(source);
}

void fuzz(struct rt_cursor input)
{
    struct rt_archive *archive = rt_archive_open(
        &(struct rt_archive_options){.fd = file_with(input)}, &(struct rt_archive_access){0});
    check_table(&archive->object);
    check_walk(&archive->object, left(input) % 3 * RT_BLOCK);
    check_tape(input);
    if (archive->index) {
        CHECK(archive->frame_map.plain_size == archive->summary.stream_size);
        check_map(&archive->frame_map, left(input));
    }
    rt_archive_close(archive);
}
