/* Sparse maps. Input: a byte that picks the form, and then either the bytes of a map as an archive
 * has them, or a list "size,offset,length,...". A list is written in all five spellings, and each
 * must give what a plain model does. */
#include <inttypes.h>

#include "tests/fuzz/archive.h"

enum form { LIST, PADDED_LIST, RAW_1_0, RAW_GNU, RAW_STAR, FORM_COUNT };
enum spelling { PAX_0_0, PAX_0_1, PAX_1_0, GNU, STAR, SPELLING_COUNT };

#define LISTED_MAX 128
#define STAR_SIZE_AT 107
#define STAR_TIMES_AT 131

struct model {
    struct rt_extent listed[LISTED_MAX], kept[LISTED_MAX];
    size_t count;
    struct rt_entry entry;
    uint64_t body_size;
    bool valid;
};

static bool parse_list(struct model *model, struct rt_cursor text)
{
    if (!is_decimal(take_until(&text, ","), &model->entry.size))
        return false;
    for (; left(text) && model->count < LISTED_MAX; model->count++) {
        struct rt_extent *extent = &model->listed[model->count];
        if (!is_decimal(take_until(&text, ","), &extent->offset) ||
            !is_decimal(take_until(&text, ","), &extent->len))
            return false;
    }
    return true;
}

static void judge(struct model *model, bool padded)
{
    struct rt_entry *entry = &model->entry;
    uint64_t end = 0;
    entry->sparse = model->valid = true;
    entry->extents = model->kept;
    for (size_t i = 0; i < model->count; i++) {
        struct rt_extent extent = model->listed[i];
        model->valid &= !extent.len || extent.offset >= end;
        end = rt_max(end, extent.offset + extent.len);
        if (extent.len)
            model->kept[entry->extent_count++] = extent;
        entry->stored_size += extent.len;
        model->body_size += rt_round_up(extent.len, padded ? RT_BLOCK : 1);
    }
    model->valid &= end <= entry->size;
}

static void add_number(struct rt_buf *records, const char *prefix, uint64_t number)
{
    struct rt_buf digits = {0};
    rt_buf_printf(&digits, "%" PRIu64, number);
    add_record(records, prefix, over(&digits));
    rt_buf_free(&digits);
}

static void spell_pax(struct rt_buf *archive, const struct model *model, enum spelling spelling)
{
    struct rt_buf records = {0}, map = {0};
    add_number(&records, "GNU.sparse.size=", model->entry.size);
    add_number(&records, "GNU.sparse.major=", spelling == PAX_1_0);
    if (spelling == PAX_1_0)
        rt_buf_printf(&map, "%zu\n", model->count);
    for (const struct rt_extent *at = model->listed; at < model->listed + model->count; at++) {
        if (spelling == PAX_0_0) {
            add_number(&records, "GNU.sparse.offset=", at->offset);
            add_number(&records, "GNU.sparse.numbytes=", at->len);
        } else if (spelling == PAX_0_1) {
            rt_buf_printf(&map, "%s%" PRIu64 ",%" PRIu64, map.len ? "," : "", at->offset, at->len);
        } else {
            rt_buf_printf(&map, "%" PRIu64 "\n%" PRIu64 "\n", at->offset, at->len);
        }
    }
    if (spelling == PAX_0_1) {
        add_record(&records, "GNU.sparse.map=", over(&map));
        rt_buf_set_len(&map, 0);
    }
    add_member(archive, "records", RT_FLAG_PAX, over(&records));
    uint64_t size = model->body_size + rt_round_up(map.len, RT_BLOCK);
    add_header(archive, new_header("file", RT_FLAG_FILE, size));
    add_padded(archive, over(&map));
    rt_buf_free(&records);
    rt_buf_free(&map);
}

static void mark_dialect(struct rt_block *header, bool star)
{
    if (star)
        memcpy(header->prefix + STAR_TIMES_AT, "00000000001 00000000001 ", 24);
    else
        memcpy(header->magic, RT_MAGIC_GNU, sizeof header->magic);
}

/* Returns whether any are left. */
static bool fill_slots(struct rt_block_extent *slots, size_t count, const struct model *model,
                       size_t *next)
{
    for (size_t i = 0; i < count && *next < model->count; i++, ++*next) {
        put_base256(slots[i].offset, model->listed[*next].offset);
        put_base256(slots[i].len, model->listed[*next].len);
    }
    return *next < model->count;
}

static void spell_slots(struct rt_buf *archive, const struct model *model, bool star)
{
    struct rt_block header = new_header("file", RT_FLAG_SPARSE, model->body_size);
    size_t next = 0;
    mark_dialect(&header, star);
    put_base256(star ? header.prefix + STAR_SIZE_AT : header.gnu.real_size, model->entry.size);
    if (!star)
        header.gnu.extended = fill_slots(header.gnu.extents, RT_BLOCK_EXTENTS, model, &next);
    add_header(archive, header);
    for (bool more = star || header.gnu.extended; more;) {
        struct rt_sparse_block block = {0};
        block.extended = more = fill_slots(block.extents, RT_BLOCK_MORE_EXTENTS, model, &next);
        rt_buf_add(archive, &block, sizeof block);
    }
}

/* The archive need not hold the file's data: a member is given out before that is passed. */
static void decode(struct rt_buf *archive, const struct model *model)
{
    struct reading reading;
    reading_start(&reading, over(archive), (struct rt_decoder_options){0});
    const struct rt_entry *entry = reading_next(&reading);
    CHECK(entry || reading.errors);
    if (model && !model->valid) {
        CHECK(!entry);
    } else if (model && model->body_size <= INT64_MAX - archive->len) {
        CHECK(entry && !reading.errors);
        check_same_extents(entry, &model->entry);
        CHECK(reading.decoder.padded_extents == (model->body_size != entry->stored_size));
    }
    reading_free(&reading);
    rt_buf_free(archive);
}

/* It starts with the size of the member's body. */
static void spell_raw(struct rt_buf *archive, struct rt_cursor input, enum form form)
{
    char typeflag = form == RAW_1_0 ? RT_FLAG_FILE : RT_FLAG_SPARSE;
    struct rt_block header = new_header("file", typeflag, take_number(&input, 8));
    if (form == RAW_1_0) {
        struct rt_buf records = {0};
        add_number(&records, "GNU.sparse.major=", 1);
        add_member(archive, "records", RT_FLAG_PAX, over(&records));
        rt_buf_free(&records);
    } else {
        size_t len = rt_min(left(input), sizeof header.prefix);
        memcpy(header.prefix, input.at, len);
        input.at += len;
        mark_dialect(&header, form == RAW_STAR);
    }
    add_header(archive, header);
    add_padded(archive, input);
}

void fuzz(struct rt_cursor input)
{
    enum form form = take_number(&input, 1) % FORM_COUNT;
    struct rt_buf archive = {0};
    struct model model = {0};
    if (form >= RAW_1_0) {
        spell_raw(&archive, input, form);
        decode(&archive, NULL);
    } else if (parse_list(&model, input)) {
        judge(&model, form == PADDED_LIST);
        for (enum spelling spelling = 0; spelling < SPELLING_COUNT; spelling++) {
            if (spelling < GNU)
                spell_pax(&archive, &model, spelling);
            else
                spell_slots(&archive, &model, spelling == STAR);
            decode(&archive, &model);
        }
    }
}
