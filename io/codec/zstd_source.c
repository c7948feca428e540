/* A source that decodes any sequence of zstd frames, one after another. A frame's content is held
 * back until it has passed its checksum, unless it is too large for that. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>
#include <zstd.h>
#include <zstd_errors.h>

#include "io/base/machine.h"
#include "io/codec/seek_table.h"
#include "io/codec/zstd.h"

#define INPUT_SIZE (256 * RT_KIB)
/* Enough for libzstd to tell how long a frame's header is. */
#define FRAME_PREFIX 5
#define FRAME_HEADER_MAX 18
/* No other frame starts with this byte. */
#define SEEK_TABLE_START 0x5e
/* How much is held back of a frame that does not state its size. Most are a whole archive. */
#define UNSIZED_HOLD (16 * RT_MIB)

/* Checksums of frames, as rt_zstd_frames.combine joins them. */
struct sums {
    uint64_t count;
    uint32_t combined;
};

struct frame {
    uint64_t offset, taken, plain_size;
    char header[FRAME_HEADER_MAX];
    uint32_t last_bytes;
    /* If it is a seek table: */
    char entry[RT_SEEK_ENTRY_MAX];
    struct sums listed;
};

struct zstd_source {
    struct rt_source source;
    struct rt_source *inner;
    ZSTD_DCtx *context;
    uint64_t offset; /* of input[0] in the compressed stream */
    size_t wanted;   /* what libzstd asks for next; 0 between frames */
    bool flushing;   /* it may hold output that had no room */
    int error;       /* comes after the output that precedes it */
    /* A block device goes on, with whatever it held before, after the archive's seek table. */
    bool on_device, in_table, may_end, ended;

    struct frame frame;
    struct rt_buf held; /* content that may be handed out from `given` up to `passed` */
    size_t given, passed;
    uint64_t hold_max;
    /* Of the frames since the last seek table, which may hold the only checksums. */
    struct sums seen;
    bool unchecked;
    XXH64_state_t *hash;

    size_t at, len, cap;
    char input[];
};

/* Returns 1, 0 at a proper end, or a negative errno. */
static int refill(struct zstd_source *zstd)
{
    zstd->offset += zstd->len;
    zstd->at = zstd->len = 0;
    ssize_t got = rt_source_read(zstd->inner, zstd->input, zstd->cap);
    if (got < 0)
        return rt_source_fail(&zstd->source, (int)got, "%s", rt_buf_str(&zstd->inner->why));
    zstd->len = (size_t)got;
    if (got == 0 && zstd->wanted)
        return rt_source_fail(&zstd->source, -RT_EEXPLAINED,
                              "Unexpected EOF in zstd data (byte %" PRIu64 ")", zstd->offset);
    return got > 0;
}

static int explain(struct zstd_source *zstd, size_t code)
{
    if (ZSTD_getErrorCode(code) == ZSTD_error_memory_allocation)
        return -ENOMEM;
    if (ZSTD_getErrorCode(code) == ZSTD_error_frameParameter_windowTooLarge)
        return rt_source_fail(&zstd->source, -RT_EEXPLAINED,
                              "A zstd window exceeds the limit of 2 GiB");
    return rt_source_fail(&zstd->source, -RT_EEXPLAINED, RT_FRAME_DAMAGE, "zstd",
                          zstd->frame.offset, ZSTD_getErrorName(code));
}

static void add_sum(struct sums *sums, uint32_t sum, uint64_t plain_size)
{
    sums->combined = rt_zstd_frames.combine(sums->combined, sum, plain_size);
    sums->count += plain_size > 0;
}

/* Only a table's footer says whether its entries have checksums, so they are read as if they do. */
static void note_table_byte(struct frame *frame, uint64_t offset, char byte)
{
    frame->entry[offset % RT_SEEK_ENTRY_MAX] = byte;
    if ((offset + 1) % RT_SEEK_ENTRY_MAX == 0) {
        struct rt_seek_entry entry = rt_seek_table_entry(frame->entry, RT_SEEK_ENTRY_MAX);
        add_sum(&frame->listed, entry.sum, entry.plain_size);
    }
}

static void note_input(struct zstd_source *zstd, const char *bytes, size_t len)
{
    struct frame *frame = &zstd->frame;
    if (frame->taken < FRAME_HEADER_MAX)
        memcpy(frame->header + frame->taken, bytes, rt_min(len, FRAME_HEADER_MAX - frame->taken));
    for (size_t i = len - rt_min(len, 4); i < len; i++)
        frame->last_bytes = frame->last_bytes >> 8 | (uint32_t)(unsigned char)bytes[i] << 24;
    for (size_t i = 0; zstd->in_table && zstd->unchecked && i < len; i++)
        if (frame->taken + i >= RT_SEEK_HEADER_SIZE)
            note_table_byte(frame, frame->taken + i - RT_SEEK_HEADER_SIZE, bytes[i]);
    frame->taken += len;
}

/* A table with another number of frames describes only a part of what was read. */
static int check_table(struct zstd_source *zstd)
{
    const struct frame *frame = &zstd->frame;
    struct rt_seek_table table;
    bool differs = rt_seek_table_locate(&table, frame->entry, frame->taken) && table.offset == 0 &&
                   table.entry_size == RT_SEEK_ENTRY_MAX &&
                   frame->listed.count == zstd->seen.count &&
                   frame->listed.combined != zstd->seen.combined;
    zstd->seen = (struct sums){0};
    zstd->unchecked = false;
    return differs ? rt_source_fail(&zstd->source, -RT_EEXPLAINED,
                                    "Damaged zstd data: A frame's checksum differs from the seek "
                                    "table's")
                   : 0;
}

static bool holds_back(const struct zstd_source *zstd)
{
    const struct frame *frame = &zstd->frame;
    uint64_t stated = ZSTD_getFrameContentSize(frame->header, sizeof frame->header);
    return frame->plain_size <= (stated <= zstd->hold_max ? stated : UNSIZED_HOLD);
}

static int note_output(struct zstd_source *zstd, size_t len)
{
    struct frame *frame = &zstd->frame;
    bool checked = rt_zstd_has_checksum(frame->header);
    if (!checked)
        XXH64_update(zstd->hash, zstd->held.data + zstd->held.len, len);
    zstd->unchecked |= !checked && len;
    frame->plain_size += len;
    rt_buf_set_len(&zstd->held, zstd->held.len + len);
    if (!checked || !zstd->wanted || !holds_back(zstd))
        zstd->passed = zstd->held.len;
    if (zstd->wanted)
        return 0;
    add_sum(&zstd->seen, checked ? frame->last_bytes : (uint32_t)XXH64_digest(zstd->hash),
            frame->plain_size);
    return zstd->in_table ? check_table(zstd) : 0;
}

/* Returns whether a frame starts in the input that is at hand. */
static bool start_frame(struct zstd_source *zstd)
{
    zstd->may_end = zstd->on_device && zstd->in_table;
    if ((zstd->ended = zstd->may_end && zstd->input[zstd->at] == 0))
        return false;
    /* Tapes and some writers pad the file with zeros. */
    while (zstd->at < zstd->len && zstd->input[zstd->at] == 0)
        zstd->at++;
    if (zstd->at == zstd->len)
        return false;
    zstd->frame = (struct frame){.offset = zstd->offset + zstd->at};
    XXH64_reset(zstd->hash, 0);
    zstd->in_table = zstd->input[zstd->at] == SEEK_TABLE_START;
    zstd->wanted = FRAME_PREFIX;
    return true;
}

/* A call that fails forfeits its output, so each gets only the input asked for: one block. */
static int decode(struct zstd_source *zstd)
{
    if (!zstd->wanted && !start_frame(zstd))
        return 0;
    ZSTD_outBuffer out = {rt_buf_reserve(&zstd->held, ZSTD_BLOCKSIZE_MAX), ZSTD_BLOCKSIZE_MAX, 0};
    if (!out.dst)
        return -ENOMEM;
    ZSTD_inBuffer in = {zstd->input + zstd->at, rt_min(zstd->len - zstd->at, zstd->wanted), 0};
    size_t code = ZSTD_decompressStream(zstd->context, &out, &in);
    zstd->ended = zstd->may_end && ZSTD_getErrorCode(code) == ZSTD_error_prefix_unknown;
    if (ZSTD_isError(code))
        return zstd->ended ? 0 : explain(zstd, code);
    note_input(zstd, in.src, in.pos);
    zstd->at += in.pos;
    zstd->wanted = code;
    zstd->flushing = code && out.pos == out.size;
    return note_output(zstd, out.pos);
}

static size_t hand_out(struct zstd_source *zstd, char *data, size_t cap)
{
    size_t len = rt_min(cap, zstd->passed - zstd->given);
    memcpy(data, zstd->held.data + zstd->given, len);
    zstd->given += len;
    if (zstd->given == zstd->passed) {
        zstd->given = zstd->passed = 0;
        rt_buf_set_len(&zstd->held, 0);
    }
    return len;
}

static ssize_t read_zstd(struct rt_source *source, char *data, size_t cap)
{
    struct zstd_source *zstd = RT_OWNER(source, struct zstd_source, source);
    size_t len = 0;
    while (len < cap && (zstd->passed || (!zstd->error && !zstd->ended))) {
        if (zstd->passed) {
            len += hand_out(zstd, data + len, cap - len);
        } else if (zstd->at < zstd->len || zstd->flushing) {
            zstd->error = decode(zstd);
        } else if (len && zstd->len < zstd->cap) {
            break; /* a short read means that the writer paused: do not sit on what is ready */
        } else {
            int result = refill(zstd);
            if (result == 0)
                break;
            /* A frame that is cut off has failed no checksum, and what it held is worth having. */
            if (result < 0) {
                zstd->error = result;
                zstd->passed = zstd->held.len;
            }
        }
    }
    return len ? (ssize_t)len : zstd->error;
}

uint64_t rt_source_unzstd_taken(struct rt_source *source)
{
    const struct zstd_source *zstd = RT_OWNER(source, struct zstd_source, source);
    return zstd->offset + zstd->len;
}

void rt_source_unzstd_restart(struct rt_source *source, uint64_t offset)
{
    struct zstd_source *zstd = RT_OWNER(source, struct zstd_source, source);
    ZSTD_DCtx_reset(zstd->context, ZSTD_reset_session_only);
    zstd->offset = offset;
    zstd->at = zstd->len = zstd->wanted = zstd->given = zstd->passed = 0;
    rt_buf_set_len(&zstd->held, 0);
    zstd->seen.count = UINT64_MAX / 2; /* so that no table describes what is read */
    zstd->flushing = zstd->in_table = zstd->ended = false;
    zstd->error = 0;
}

static void free_zstd(struct rt_source *source)
{
    struct zstd_source *zstd = RT_OWNER(source, struct zstd_source, source);
    ZSTD_freeDCtx(zstd->context);
    XXH64_freeState(zstd->hash);
    rt_buf_free(&zstd->held);
    rt_source_free(zstd->inner);
    free(zstd);
}

static const struct rt_source_ops zstd_ops = {.read = read_zstd, .free = free_zstd};

int rt_source_unzstd(struct rt_source **source)
{
    size_t cap = rt_round_up(INPUT_SIZE, (*source)->read_size);
    struct zstd_source *zstd = calloc(1, sizeof *zstd + cap);
    if (!zstd)
        return -ENOMEM;
    zstd->source = rt_source_wrapping(&zstd_ops, *source);
    zstd->inner = *source;
    zstd->cap = cap;
    zstd->on_device = (*source)->object.info.kind == RT_KIND_DISK;
    *source = &zstd->source;
    zstd->context = ZSTD_createDCtx();
    zstd->hash = XXH64_createState();
    zstd->hold_max = rt_min(RT_FRAME_SIZE_MAX, rt_memory_limit() / 8);
    if (!zstd->context || !zstd->hash)
        return -ENOMEM;
    size_t code =
        ZSTD_DCtx_setParameter(zstd->context, ZSTD_d_windowLogMax, RT_ZSTD_WINDOW_LOG_MAX);
    return ZSTD_isError(code) ? explain(zstd, code) : 0;
}
