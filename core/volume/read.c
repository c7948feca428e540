#include "core/volume/read.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <xxhash.h>

#include "core/format/decode.h"
#include "core/volume/chain.h"
#include "core/volume/follow.h"
#include "core/volume/label.h"
#include "core/volume/series.h"
#include "core/volume/shifts.h"

#define HEADER_MAX (4 * RT_NAME_MAX)
#define FINGERPRINT_SIZE ((size_t)RT_RECORD_DEFAULT)

struct volume_source {
    struct rt_source source;
    struct rt_follower follower;
    struct rt_volume_series set;
    struct rt_source_options options;
    struct rt_source *volume;
    struct rt_buf first;  /* how the first volume starts */
    XXH3_state_t *chain;  /* the hash of the current volume so far, for the next one's seal */
    bool sealed;          /* a later volume has had a seal */
    unsigned start;       /* the volumes that came before the last gap */
    bool skips;           /* the last one checked may be of this set, but is not the next */
    struct rt_map starts; /* a hash of how each later volume has started */
    uint64_t offset;      /* in the stream */
    struct rt_shifts shifts;
};

/* What a later volume starts with, and what is no part of the stream. */
struct header {
    struct rt_follower seen;
    size_t len;
    bool continues;
    const char *name;
    uint64_t offset, left;
};

/* Returns 1 with the block at `offset` of the volume, 0 if it has none, or a negative errno. */
static int peek_block(struct rt_source *volume, size_t offset, struct rt_block *block)
{
    int result = rt_source_peek(volume, offset + RT_BLOCK);
    if (result < 0 || volume->peeked.len < offset + RT_BLOCK)
        return result < 0 ? result : 0;
    memcpy(block, volume->peeked.data + offset, RT_BLOCK);
    return 1;
}

static bool is_header(const struct rt_block *block, const char *types)
{
    return rt_block_kind(block) == RT_BLOCK_HEADER &&
           (!types || (block->typeflag && strchr(types, block->typeflag)));
}

/* A label and type M; or a global header and, if that names a file, a member that stands for it. */
static int read_header(struct rt_source *volume, struct header *header)
{
    struct rt_follower *seen = &header->seen;
    struct rt_block block;
    int result = 0;
    for (size_t at = 0; !seen->members && at < HEADER_MAX; at += RT_BLOCK) {
        if ((result = peek_block(volume, at, &block)) <= 0)
            break;
        if (seen->state == RT_FOLLOW_HEADER && !is_header(&block, seen->next.continued ? NULL
                                                                  : at                 ? "M"
                                                                                       : "MVg"))
            break;
        rt_follow(seen, (const char *)&block, RT_BLOCK);
        if (seen->label.len || seen->next.continued || seen->members)
            header->len = at + RT_BLOCK;
    }
    header->continues = seen->members || seen->next.continued;
    header->name = rt_buf_str(seen->members ? &seen->name : &seen->next_name);
    header->left = seen->left;
    header->offset = seen->members ? seen->size - seen->left : seen->next.continued_at;
    return result < 0 ? result : seen->failed ? -ENOMEM : 0;
}

/* Type M has room for the start of a name only, and GNU tar leaves a directory's slash out. */
static bool continues_name(const struct header *header, const char *name)
{
    size_t len = strlen(header->name);
    if (!header->continues || strncmp(header->name, name, len) != 0)
        return false;
    return len == sizeof(header->seen.block.name) || !name[len + strspn(name + len, "/")];
}

static int check_inside(const struct rt_follower *follower, const struct header *header,
                        struct rt_buf *why)
{
    struct rt_entry wanted = rt_follower_continuation(follower);
    uint64_t size = header->offset + header->left;
    /* Before a sparse file's data, GNU tar writes what it stores of the file, less the map. */
    bool before_data = follower->sparse && follower->untouched &&
                       (follower->state == RT_FOLLOW_TEXT_MAP ? header->left <= follower->left
                                                              : header->left == follower->left);
    if (!continues_name(header, wanted.name)) {
        rt_buf_printf(why, "'%s' is not continued on this volume", wanted.name);
        if (header->continues)
            rt_buf_printf(why, ", which continues '%s'", header->name);
    } else if (size != follower->size) {
        rt_buf_printf(why, "'%s' is the wrong size (%" PRIu64 " != %" PRIu64 " + %" PRIu64 ")",
                      wanted.name, follower->size, header->left, header->offset);
    } else if (header->offset != wanted.continued_at && !before_data) {
        rt_buf_printf(why,
                      "This volume is out of sequence: it continues '%s' at offset %" PRIu64
                      ", not %" PRIu64,
                      wanted.name, header->offset, wanted.continued_at);
    } else {
        return 0;
    }
    return -RT_EEXPLAINED;
}

/* GNU tar may name a member that has not begun, from further on in the record that it was filling.
 * Returns 1 if the volume goes on soundly to that member or, if none is named, to any. */
static int leads_to_member(struct volume_source *self, const struct header *header)
{
    struct rt_follower ahead = rt_follower_fork(&self->follower);
    struct rt_block block;
    bool found = false;
    int result = 0;
    size_t at = header->len;
    for (; !found && !ahead.lost && ahead.state != RT_FOLLOW_ENDED && at < HEADER_MAX &&
           (result = peek_block(self->volume, at, &block)) > 0;
         at += RT_BLOCK) {
        rt_follow(&ahead, (const char *)&block, RT_BLOCK);
        found = header->continues ? ahead.members && continues_name(header, rt_buf_str(&ahead.name))
                                  : ahead.members || ahead.state == RT_FOLLOW_ENDED;
    }
    /* A small volume may hold nothing but headers. */
    bool doubtful = !ahead.lost && ahead.state != RT_FOLLOW_ENDED && at > header->len &&
                    !rt_follower_inside(&self->follower) && (header->left || !header->continues);
    result = ahead.failed ? -ENOMEM : result < 0 ? result : found || doubtful;
    rt_follower_free(&ahead);
    return result;
}

/* We name the member that has just ended. GNU tar names nothing, or one that is yet to begin. */
static int check_between(struct volume_source *self, const struct header *header,
                         struct rt_buf *why)
{
    struct rt_entry last = rt_follower_continuation(&self->follower);
    if (continues_name(header, last.name) && !header->left && header->offset == last.continued_at)
        return 0;
    int result = header->offset && !header->left ? 0 : leads_to_member(self, header);
    if (result)
        return result < 0 ? result : 0;
    rt_buf_printf(why, "This volume is out of sequence: it does not follow '%s'", last.name);
    if (header->continues)
        rt_buf_printf(why, ", but continues '%s' at offset %" PRIu64, header->name, header->offset);
    return -RT_EEXPLAINED;
}

static int check_label(struct volume_source *self, const struct rt_buf *label, struct rt_buf *why)
{
    int result = rt_label_check(&self->set.archive->volumes, label->len ? label->data : NULL, why);
    const char *first = rt_buf_str(&self->follower.label);
    size_t len, text_len;
    uint64_t number = rt_label_split(first, &text_len);
    if (result < 0 || !number)
        return result;
    number += self->set.count - self->start - 1;
    uint64_t found = rt_label_split(rt_buf_str(label), &len);
    bool same_text = found && len == text_len && memcmp(label->data, first, len) == 0;
    if (same_text && found == number)
        return 0;
    self->skips = same_text;
    rt_buf_printf(why, "Its label is '%s', not '%.*s Volume %" PRIu64 "'", rt_buf_str(label),
                  (int)text_len, first, number);
    return -RT_EEXPLAINED;
}

static int check_place(struct volume_source *self, const struct header *header, struct rt_buf *why)
{
    int result = 0;
    if (!rt_follower_inside(&self->follower))
        return check_between(self, header, why);
    if (header->continues && !header->offset &&
        !continues_name(header, rt_buf_str(&self->follower.name)))
        result = leads_to_member(self, header);
    return result < 0 ? result : result ? 0 : check_inside(&self->follower, header, why);
}

static int check_volume(struct volume_source *self, const struct header *header, struct rt_buf *why)
{
    const struct rt_buf *start = &self->volume->peeked, *first = &self->first;
    int result = rt_source_peek(self->volume, first->len);
    if (result < 0)
        return result;
    bool again = start->len >= first->len && memcmp(start->data, first->data, first->len) == 0;
    if (again || !start->len) {
        rt_buf_add_str(why, again ? "This is the first volume again" : "This volume is empty");
        return -RT_EEXPLAINED;
    }
    if ((result = check_label(self, &header->seen.label, why)) < 0 || self->follower.lost)
        return result;
    result = check_place(self, header, why);
    self->skips = result == -RT_EEXPLAINED && start->len >= RT_BLOCK &&
                  is_header((const struct rt_block *)start->data, NULL);
    return result;
}

/* GNU tar's sets have no seals, nor have those of our first release. Where the stream is already
 * known to be damaged, the job fails anyway, and the rest is worth reading. */
static int check_seal(struct volume_source *self, struct rt_buf *why)
{
    const struct rt_buf *start = &self->volume->peeked;
    uint64_t link;
    bool expected = self->sealed || rt_seal_get(self->first.data, &link);
    bool sealed = start->len >= RT_BLOCK && rt_seal_get(start->data, &link);
    if (self->follower.lost || (sealed ? link == XXH3_64bits_digest(self->chain) : !expected)) {
        self->sealed = sealed;
        return 0;
    }
    rt_buf_add_str(why, sealed ? "This volume is from another run than the one before it, or that "
                                 "one is damaged"
                               : "This volume is from another run than the one before it");
    return -RT_EEXPLAINED;
}

static int open_volume(struct volume_source *self, struct rt_buf *why)
{
    self->options.where.path = rt_volume_path(&self->set);
    return rt_source_open(&self->volume, &self->options, why);
}

static void close_volume(struct volume_source *self)
{
    rt_source_free(self->volume);
    self->volume = NULL;
}

/* Returns whether no earlier volume started like this one. */
static bool note_start(struct volume_source *self)
{
    const struct rt_buf *start = &self->volume->peeked;
    uint64_t hash = XXH3_64bits(start->data, rt_min(start->len, self->first.len));
    size_t count = self->starts.len;
    return rt_map_put(&self->starts, &hash, sizeof hash, 0) && self->starts.len > count;
}

/* An operator is asked for the right volume instead. A script could give the same wrong one for
 * ever, or some other archive that was left in the drive. */
static bool may_skip(const struct volume_source *self, const struct header *header, bool is_new)
{
    const struct rt_volume_options *options = &self->set.archive->volumes;
    if (!self->skips || !self->follower.members)
        return false;
    return self->set.wrapped ? options->script && is_new && header->continues
                             : options->script || !options->prompt;
}

/* Gives up the member that was being read, and reads this volume as if it were the first. */
static void skip_to_volume(struct volume_source *self, struct rt_buf *why)
{
    struct rt_follower *follower = &self->follower;
    rt_volume_series_blame(&self->set, 0, why);
    rt_report(self->set.job, RT_LOST, rt_archive_name(self->set.archive), 0, "%s", rt_buf_str(why));
    rt_buf_set_len(why, 0);
    self->source.gap = rt_round_up(rt_max(follower->left, 1), RT_BLOCK) - follower->block_len;
    rt_follower_free(follower);
    *follower = (struct rt_follower){0};
    self->start = self->set.count - 1;
    XXH3_64bits_reset(self->chain);
}

static int note_shift(struct volume_source *self, size_t header_len)
{
    self->offset += self->source.gap;
    return rt_shifts_add(&self->shifts, self->offset,
                         (int64_t)header_len - (int64_t)self->source.gap);
}

static int open_later_volume(struct volume_source *self, struct rt_buf *why)
{
    struct header header = {0};
    self->skips = false;
    int result = open_volume(self, why);
    if (!self->volume)
        return result;
    if ((result = read_header(self->volume, &header)) == 0)
        result = check_volume(self, &header, why);
    if (result == 0 && (result = check_seal(self, why)) == 0) {
        XXH3_64bits_reset(self->chain);
        XXH3_64bits_update(self->chain, self->volume->peeked.data, header.len);
    }
    bool is_new = note_start(self);
    if (result < 0 && may_skip(self, &header, is_new)) {
        skip_to_volume(self, why);
        header.len = 0;
        result = 0;
    }
    if (result == 0)
        result = note_shift(self, header.len);
    self->volume->peeked_at = header.len;
    rt_follower_free(&header.seen);
    if (result < 0) {
        rt_buf_add_str(why, rt_buf_str(&self->volume->why));
        close_volume(self);
    }
    return result;
}

static int change_volume(struct volume_source *self)
{
    struct rt_buf *why = &self->source.why;
    size_t record = self->options.record_size ? self->options.record_size
                                              : rt_max(self->volume->read_size, RT_RECORD_DEFAULT);
    /* Standard input that is a file was read by position, and the next volume lies behind. */
    const struct rt_object *file = &self->volume->object;
    if (!rt_volume_path(&self->set) && rt_object_is_open(file))
        lseek(self->options.where.fd, (off_t)(file->base + file->info.size), SEEK_SET);
    close_volume(self);
    int result = rt_volume_series_next(&self->set, record, &self->source.stop, why);
    while (result == 0 && (result = open_later_volume(self, why)) < 0)
        result = rt_volume_series_retry(&self->set, result, &self->source.stop, why);
    return result;
}

static ssize_t volume_read(struct rt_source *source, char *data, size_t cap)
{
    struct volume_source *self = RT_OWNER(source, struct volume_source, source);
    struct rt_follower *follower = &self->follower;
    ssize_t got = -ECANCELED;
    source->gap = 0;
    while (self->volume && (got = rt_source_read(self->volume, data, cap)) == 0) {
        /* Input that is no archive at all is for the decoder to refuse. */
        if (follower->state == RT_FOLLOW_ENDED || (follower->lost && !follower->members) ||
            self->first.len < RT_BLOCK)
            return rt_volume_series_save(&self->set, &source->why);
        if ((got = change_volume(self)) < 0)
            return got;
        if (source->gap)
            return RT_SOURCE_GAP;
    }
    if (got < 0 && self->volume) {
        rt_buf_add_str(&source->why, rt_buf_str(&self->volume->why));
        return rt_volume_series_blame(&self->set, (int)got, &source->why);
    }
    if (got < 0)
        return got;
    if (self->set.count == 1)
        rt_buf_add(&self->first, data, rt_min((size_t)got, FINGERPRINT_SIZE - self->first.len));
    XXH3_64bits_update(self->chain, data, (size_t)got);
    rt_follow(follower, data, (size_t)got);
    self->offset += (uint64_t)got;
    return follower->failed || self->first.failed ? -ENOMEM : got;
}

static void volume_free(struct rt_source *source)
{
    struct volume_source *self = RT_OWNER(source, struct volume_source, source);
    close_volume(self);
    rt_follower_free(&self->follower);
    rt_volume_series_free(&self->set);
    XXH3_freeState(self->chain);
    rt_buf_free(&self->first);
    rt_shifts_free(&self->shifts);
    rt_map_free(&self->starts);
    free(self);
}

int64_t rt_archive_source_shift(struct rt_source *source, uint64_t offset)
{
    if (source->ops->read != volume_read)
        return 0;
    return rt_shifts_at(&RT_OWNER(source, struct volume_source, source)->shifts, offset);
}

int rt_archive_source_open(struct rt_source **out, struct rt_job *job,
                           const struct rt_archive_options *archive, const struct rt_object *object,
                           struct rt_source_stop stop, struct rt_buf *why)
{
    static const struct rt_source_ops ops = {.read = volume_read, .free = volume_free};
    struct rt_source_options options = {.where = rt_archive_location(archive),
                                        .object = object,
                                        .record_size = archive->record_size,
                                        .stop = stop,
                                        .on_tape =
                                            archive->volumes.multi ? NULL : &archive->on_tape};
    if (!archive->volumes.multi)
        return rt_source_open(out, &options, why);
    struct volume_source *self = calloc(1, sizeof *self);
    if (!self)
        return -ENOMEM;
    self->options = options;
    rt_shifts_init(&self->shifts);
    self->source = (struct rt_source){.ops = &ops, .stop = stop, .direct_fd = -1};
    int result = rt_volume_series_init(&self->set, job, archive, why);
    if (result == 0 && (!(self->chain = XXH3_createState()) || XXH3_64bits_reset(self->chain)))
        result = -ENOMEM;
    if (result == 0)
        result = open_volume(self, why);
    if (result < 0) {
        rt_source_free(&self->source);
        return result;
    }
    self->source.read_size = self->volume->read_size;
    self->source.piped = true; /* so that the last volume is read to its end, and its number kept */
    *out = &self->source;
    return 0;
}
