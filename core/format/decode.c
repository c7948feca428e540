/* The sequence of headers: extensions, members, damage and the end of the archive. */
#include "core/format/decode.h"

#include <errno.h>
#include <inttypes.h>

#include "core/format/decode_parts.h"
#include "core/format/scan_number.h"

/* What one block led to, besides a negative errno. */
enum step { STEP_END, STEP_MEMBER, STEP_MORE };

static void warn_of_keyword(struct rt_pax_state *state, const char *keyword)
{
    rt_decode_notice(RT_OWNER(state, struct rt_decoder, pax), RT_NOTICE_UNKNOWN_KEYWORD, NULL,
                     "Ignoring unknown extended header keyword '%.160s'", keyword);
}

int rt_decoder_init(struct rt_decoder *decoder, const struct rt_decoder_ops *ops,
                    const struct rt_decoder_options *options)
{
    *decoder = (struct rt_decoder){.ops = ops, .options = *options, .pax.foreign = warn_of_keyword};
    return rt_pax_state_init(&decoder->pax, options->pax);
}

void rt_decoder_free(struct rt_decoder *decoder)
{
    struct rt_buf *bufs[] = {&decoder->long_name,   &decoder->long_link,    &decoder->extended,
                             &decoder->body,        &decoder->aix_acl,      &decoder->label,
                             &decoder->volume_name, &decoder->volume_offset};
    for (size_t i = 0; i < RT_COUNT(bufs); i++)
        rt_buf_free(bufs[i]);
    rt_solaris_acl_free(&decoder->solaris_acl);
    rt_pax_state_free(&decoder->pax);
}

static void forget_prelude(struct rt_decoder *decoder)
{
    if (!decoder->has_prelude)
        return;
    rt_buf_set_len(&decoder->long_name, 0);
    rt_buf_set_len(&decoder->long_link, 0);
    rt_buf_set_len(&decoder->extended, 0);
    rt_solaris_acl_free(&decoder->solaris_acl);
    decoder->has_prelude = decoder->has_extended = false;
    decoder->pax_len = 0;
}

const char *rt_decoder_format(const struct rt_decoder *decoder)
{
    static const char *const names[] = {[RT_DIALECT_V7] = "v7",
                                        [RT_DIALECT_USTAR] = "ustar",
                                        [RT_DIALECT_STAR] = "star",
                                        [RT_DIALECT_GNU] = "gnu"};
    return decoder->has_extended ? "posix" : names[rt_block_dialect(&decoder->block)];
}

void rt_decoder_jump(struct rt_decoder *decoder, uint64_t offset)
{
    decoder->offset = decoder->end = offset;
    decoder->searching = false;
}

void rt_decoder_search(struct rt_decoder *decoder, uint64_t offset)
{
    rt_decoder_jump(decoder, offset);
    decoder->searching = true;
}

/* Makes sure that the stream holds all of the current member. */
static bool reach_end(struct rt_decoder *decoder)
{
    if (decoder->offset >= decoder->end)
        return true;
    char last;
    decoder->offset = decoder->end - 1;
    if (decoder->ops->peek(decoder, &last, 1) < 1)
        return false;
    decoder->offset++;
    return true;
}

static int pass_member(struct rt_decoder *decoder)
{
    if (!reach_end(decoder))
        return rt_decoder_cut_off(decoder, decoder->entry.name);
    forget_prelude(decoder);
    return 0;
}

static int start_search(struct rt_decoder *decoder, uint64_t damaged_at)
{
    if (!decoder->searching && damaged_at == 0)
        rt_decode_notice(decoder, RT_NOTICE_ERROR, NULL, "This does not look like a tar archive");
    if (!decoder->searching)
        rt_decode_notice(decoder, RT_NOTICE_ERROR, NULL,
                         "Damaged header at offset %" PRIu64 ": Skipping to next header",
                         damaged_at);
    decoder->searching = true;
    forget_prelude(decoder);
    return STEP_MORE;
}

/* The stream stops `len` bytes into what should be a header. */
static int at_stream_end(struct rt_decoder *decoder, size_t len)
{
    bool between = rt_all_zero((const char *)&decoder->block, len) && !decoder->has_prelude;
    if (decoder->offset && !decoder->searching && !between)
        return rt_decoder_cut_off(decoder, decoder->long_name.len ? decoder->long_name.data : NULL);
    uint64_t end;
    int result = decoder->ops->stopped(decoder, NULL, &end);
    if (result < 0)
        return result;
    if (decoder->offset == 0) {
        rt_decode_notice(decoder, RT_NOTICE_ERROR, NULL, "This does not look like a tar archive");
        return -RT_EMALFORMED;
    }
    bool accepted = decoder->searching || decoder->options.ignore_zeros;
    decoder->ending = accepted ? RT_ENDING_INPUT : RT_ENDING_UNMARKED;
    return STEP_END;
}

static int at_zero_block(struct rt_decoder *decoder)
{
    if (decoder->has_prelude)
        return start_search(decoder, decoder->offset - RT_BLOCK);
    struct rt_extent *zeros = &decoder->zeros;
    if (zeros->offset + zeros->len != decoder->offset - RT_BLOCK)
        *zeros = (struct rt_extent){decoder->offset - RT_BLOCK, 0};
    zeros->len += decoder->searching ? 0 : RT_BLOCK;
    /* While searching, zeros are more likely the damaged member's data than the end. */
    if (decoder->options.ignore_zeros || decoder->searching)
        return STEP_MORE;
    char next[RT_BLOCK];
    bool marked =
        decoder->ops->peek(decoder, next, RT_BLOCK) == RT_BLOCK && rt_all_zero(next, RT_BLOCK);
    decoder->ending = marked ? RT_ENDING_MARKER : RT_ENDING_LONE_ZERO;
    if (marked)
        decoder->offset += RT_BLOCK;
    else
        rt_decode_notice(decoder, RT_NOTICE_LONE_ZERO_BLOCK, NULL, "A lone zero block at %" PRIu64,
                         decoder->offset / RT_BLOCK);
    return STEP_END;
}

/* Reads the body of the header in `block`. Returns 1, or 0 if its size is no number. */
static int read_extension(struct rt_decoder *decoder, struct rt_buf *out, const char *what,
                          uint64_t limit)
{
    uint64_t size;
    if (!rt_scan_size_field(decoder->block.size, sizeof decoder->block.size, &size)) {
        start_search(decoder, decoder->offset - RT_BLOCK);
        return 0;
    }
    /* A long name's size counts its NUL. */
    if (size > limit + 1)
        return rt_decode_refuse(decoder, what, limit, "bytes");
    int result = rt_decode_body(decoder, NULL, size, out);
    return result < 0 ? result : 1;
}

static int read_prelude(struct rt_decoder *decoder, struct rt_buf *out, const char *what,
                        uint64_t limit)
{
    decoder->has_prelude = true;
    uint64_t start = decoder->offset - RT_BLOCK;
    int result = read_extension(decoder, out, what, limit);
    if (out == &decoder->extended)
        decoder->pax_len += decoder->offset - start;
    return result < 0 ? result : STEP_MORE;
}

static int yield_label(struct rt_decoder *decoder)
{
    if (decoder->label.failed)
        return -ENOMEM;
    struct rt_entry header;
    rt_header_scan(&header, &decoder->text, &decoder->block);
    decoder->entry = (struct rt_entry){.type = RT_LABEL,
                                       .typeflag = RT_FLAG_LABEL,
                                       .name = decoder->label.data,
                                       .mtime = header.mtime};
    decoder->data_offset = decoder->end = decoder->offset;
    return STEP_MEMBER;
}

static int read_globals(struct rt_decoder *decoder)
{
    struct rt_buf *body = &decoder->body;
    int result = read_extension(decoder, body, "Global extended header", RT_PAX_GLOBALS_MAX);
    if (result <= 0 || !body->len)
        return result < 0 ? result : STEP_MORE;
    result = rt_pax_state_add_globals(&decoder->pax, body->data, body->len);
    if (result == -RT_ETOOBIG && decoder->pax.global_bytes > RT_PAX_GLOBALS_MAX)
        return rt_decode_refuse(decoder, "Global extended header", RT_PAX_GLOBALS_MAX, "bytes");
    if (result == -RT_ETOOBIG)
        return rt_decode_refuse(decoder, "Global extended header", RT_PAX_GLOBAL_COUNT_MAX, "keys");
    if ((result = rt_decode_pax_result(decoder, NULL, result)) < 0)
        return result;
    /* A label is a member of its own, so it must not part another from its extensions. */
    bool labelled = rt_pax_state_take_global(&decoder->pax, "GNU.volume.label", &decoder->label);
    return labelled && !decoder->has_prelude ? yield_label(decoder) : STEP_MORE;
}

static int read_acl(struct rt_decoder *decoder)
{
    const struct rt_buf *body = &decoder->body;
    int result = read_extension(decoder, &decoder->body, "ACL", RT_ACL_MEMBER_MAX);
    if (result <= 0)
        return result < 0 ? result : STEP_MORE;
    if (rt_acl_is_solaris(body->data, body->len)) {
        decoder->has_prelude = true;
        rt_solaris_acl_free(&decoder->solaris_acl);
        result = rt_solaris_acl_scan(&decoder->solaris_acl, body->data, body->len);
    } else if (rt_acl_is_aix(&decoder->block, body->data, body->len)) {
        decoder->saw_aix_acl = true;
    } else {
        rt_decode_notice(decoder, RT_NOTICE_WARNING, NULL,
                         "Ignoring an ACL of unknown form at offset %" PRIu64, decoder->start);
    }
    return result < 0 ? result : STEP_MORE;
}

/* Takes the AIX ACL that follows the member, if one does. Anything amiss stays where it is, to be
 * reported after the member has been shown. */
static int read_trailing_acl(struct rt_decoder *decoder)
{
    struct {
        struct rt_block header;
        char body[RT_BLOCK];
    } next;
    uint64_t size;
    if (!reach_end(decoder) || decoder->ops->peek(decoder, &next.header, RT_BLOCK) < RT_BLOCK ||
        next.header.typeflag != RT_FLAG_ACL || rt_block_kind(&next.header) != RT_BLOCK_HEADER ||
        !rt_scan_size_field(next.header.size, sizeof next.header.size, &size) ||
        size > RT_ACL_MEMBER_MAX || decoder->ops->peek(decoder, &next, sizeof next) < sizeof next ||
        !rt_acl_is_aix(&next.header, next.body, rt_min(size, RT_BLOCK)))
        return 0;
    decoder->saw_aix_acl = true;
    decoder->offset += RT_BLOCK;
    int result = rt_decode_body(decoder, decoder->entry.name, size, &decoder->aix_acl);
    decoder->end = decoder->offset;
    return result < 0 ? result : rt_decode_add_attr(decoder, RT_ATTR_ACL_AIX, &decoder->aix_acl);
}

static int read_member(struct rt_decoder *decoder)
{
    int result = rt_decode_member(decoder);
    if (result == RT_DECODED_DAMAGED)
        return start_search(decoder, decoder->offset - RT_BLOCK);
    if (result == RT_DECODED_SKIPPED)
        return (result = pass_member(decoder)) < 0 ? result : STEP_MORE;
    if (result == RT_DECODED_MEMBER && decoder->options.trailing_acls)
        result = read_trailing_acl(decoder);
    if (result == 0)
        result = rt_pax_state_give_attrs(&decoder->pax, &decoder->entry);
    return result < 0 ? result : STEP_MEMBER;
}

static int at_header(struct rt_decoder *decoder)
{
    decoder->searching = false;
    if (!decoder->has_prelude)
        decoder->start = decoder->offset - RT_BLOCK;
    switch (decoder->block.typeflag) {
    case RT_FLAG_LONG_NAME:
        return read_prelude(decoder, &decoder->long_name, "Name", RT_NAME_MAX);
    case RT_FLAG_LONG_LINK:
        return read_prelude(decoder, &decoder->long_link, "Name", RT_NAME_MAX);
    case RT_FLAG_PAX:
    case RT_FLAG_SOLARIS_PAX:
        decoder->saw_pax = decoder->has_extended = true;
        return read_prelude(decoder, &decoder->extended, "Extended header", RT_PAX_HEADER_MAX);
    case RT_FLAG_PAX_GLOBAL:
        decoder->saw_pax = true;
        return read_globals(decoder);
    case RT_FLAG_ACL:
        return read_acl(decoder);
    default:
        return read_member(decoder);
    }
}

/* Returns whether a header starts inside the block, and moves there. */
static bool find_shifted_header(struct rt_decoder *decoder)
{
    char bytes[2 * RT_BLOCK - 1];
    size_t skip;
    if (!rt_find_header(bytes, decoder->ops->peek(decoder, bytes, sizeof bytes), &skip))
        return false;
    start_search(decoder, decoder->offset);
    decoder->offset += skip;
    return true;
}

static int step(struct rt_decoder *decoder)
{
    size_t len = decoder->ops->peek(decoder, &decoder->block, RT_BLOCK);
    if (len < RT_BLOCK)
        return at_stream_end(decoder, len);
    enum rt_block_kind kind = rt_block_kind(&decoder->block);
    if (decoder->options.any_offset && kind == RT_BLOCK_OTHER && find_shifted_header(decoder))
        return STEP_MORE;
    decoder->offset += RT_BLOCK;
    switch (kind) {
    case RT_BLOCK_HEADER:
        return at_header(decoder);
    case RT_BLOCK_ZERO:
        return at_zero_block(decoder);
    default:
        return start_search(decoder, decoder->offset - RT_BLOCK);
    }
}

int rt_decoder_next(struct rt_decoder *decoder)
{
    decoder->zeros.len = 0;
    int result = pass_member(decoder);
    if (result < 0)
        return result;
    do
        result = step(decoder);
    while (result == STEP_MORE);
    return result;
}
