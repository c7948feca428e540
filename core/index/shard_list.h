/* The shard list: JSON in the wids-shard-index-v1 format, with fields of ours added. A set is
 * complete if and only if it has one. docs/reference/shards.md describes the fields. */
#pragma once

#include "io/base/buf.h"
#include "io/base/digest.h"
#include "io/store/store.h"

#define RT_SHARD_LIST_VERSION 2
/* A shard's checksum is the XXH128 of its spans' checksums, each as 8 little-endian bytes. */
#define RT_SHARD_DIGEST RT_DIGEST_XXH128
#define RT_SHARD_CHECKSUM_HEX 32

struct rt_listed_shard {
    uint64_t size; /* as stored */
    uint64_t samples;
    uint64_t generation; /* the run that wrote it, from 1 */
    char checksum[RT_SHARD_CHECKSUM_HEX + 1];
};

enum rt_set_kind { RT_SET_SAMPLES, RT_SET_PIECES };

/* What a list says of the whole set. */
struct rt_set_facts {
    enum rt_set_kind kind;
    uint64_t size_limit, sample_limit; /* by which the latest run cut its shards; 0: none */
    bool originals_removed;
    bool kind_unknown;          /* version 1 did not say; `kind` is then RT_SET_SAMPLES */
    uint64_t oldest_generation; /* the last run that made shards again, or 0 */
};

/* Whether it is meant for a loader, and so must hold each name only once. */
static inline bool rt_set_has_samples(const struct rt_set_facts *facts)
{
    return facts->kind == RT_SET_SAMPLES && !facts->kind_unknown;
}

/* A list may have any number of notes, so they are written and read one at a time. */
enum rt_set_note_kind {
    RT_NOTE_LEFT_OUT, /* the input `name` is not in the set, for the reason `text` */
    RT_NOTE_LINK,     /* the member `name` is a copy, and was a hard link to the member `text` */
    RT_NOTE_KINDS
};

struct rt_set_note {
    enum rt_set_note_kind kind;
    const char *name, *text; /* any bytes but NUL */
    uint64_t number;         /* the generation that left it out, or the shard that has the copy */
    bool tolerated;          /* leaving it out did not fail the job */
};

void rt_shard_checksum_add(struct rt_digest *digest, uint64_t sum);
/* Starts the digest anew. Returns 0 or -ENOMEM. */
int rt_shard_checksum_end(struct rt_digest *digest, char out[RT_SHARD_CHECKSUM_HEX + 1]);

/* These append text. Give the shards in order, and at least one; then the notes, with those of a
 * kind together; then the end. `name` is a base name, and `nth` counts the notes of one kind. */
void rt_shard_list_add(struct rt_buf *out, uint64_t number, const char *name,
                       const struct rt_listed_shard *shard);
void rt_shard_list_add_note(struct rt_buf *out, uint64_t nth, const struct rt_set_note *note);
void rt_shard_list_end(struct rt_buf *out, const struct rt_set_facts *facts);
/* In place of the closing brace of any sound list, this sets `originals_removed`. */
#define RT_SHARD_LIST_REMOVED_END ",\n  \"ringtar_originals_removed\": true\n}\n"

struct rt_shard_list {
    struct rt_listed_shard *shards; /* to be freed */
    size_t count, cap;
    struct rt_set_facts facts;
    uint64_t generations; /* the latest of any shard */
    uint64_t notes[RT_NOTE_KINDS];
    char first_name[NAME_MAX + 1]; /* of shard 0 when it was written, or empty */
};

/* Fills a zeroed list, however the JSON has been laid out since. Returns 0, -RT_EMALFORMED,
 * -RT_ELATER_VERSION for a later version, or another negative errno. */
int rt_shard_list_read(struct rt_shard_list *list, const struct rt_location *where);

/* The note lasts for the call. A negative result ends the visits, and is theirs. */
typedef int rt_set_note_visit(void *context, const struct rt_set_note *note);
/* Reads the list again, for its notes of one kind. Returns as rt_shard_list_read does. */
int rt_shard_list_each_note(const struct rt_location *where, enum rt_set_note_kind kind,
                            rt_set_note_visit *visit, void *context);
