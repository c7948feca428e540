/* The pax records in force for a member: --pax-option's defaults, the archive's global records,
 * the member's own, and --pax-option's overrides, each replacing those before. */
#pragma once

#include "core/format/pax_options.h"
#include "core/format/scan_pax.h"
#include "core/format/scan_sparse.h"
#include "io/base/map.h"

/* Of one member. */
#define RT_ATTRS_MAX ((size_t)1 << 16)
/* Of all global records in force. Every member pays for them. */
#define RT_PAX_GLOBALS_MAX RT_MIB
#define RT_PAX_GLOBAL_COUNT_MAX ((size_t)1 << 10)

/* Zero-initialize it, then call rt_pax_state_init. */
struct rt_pax_state {
    const struct rt_pax_options *options;
    struct rt_map globals, overrides; /* by keyword */
    size_t global_bytes;
    /* Called with the keyword of a record whose vendor we do not know. */
    void (*foreign)(struct rt_pax_state *state, const char *keyword);

    /* What rt_pax_state_resolve found. */
    uint32_t present; /* a bit for each key in `values` */
    struct rt_pax_record values[RT_KEY_SPARSE_OFFSET];
    struct rt_sparse_map sparse; /* from format 0.0 */
    struct rt_ranked_attr *ranked;
    size_t ranked_count, ranked_cap;
    struct rt_attr *attrs;
    size_t attr_cap;
};

/* These return 0, -ENOMEM, -RT_ETOOBIG past a limit, or -RT_EMALFORMED, having used the records
 * before the malformed one. They change `text`. */
int rt_pax_state_init(struct rt_pax_state *state, const struct rt_pax_options *options);
int rt_pax_state_add_globals(struct rt_pax_state *state, char *text, size_t len);
/* Starts a member, with the text of its extended header. The results point into `text`. */
int rt_pax_state_resolve(struct rt_pax_state *state, char *text, size_t len);
/* Adds an attribute that came some other way. Its strings are borrowed. */
int rt_pax_state_add_attr(struct rt_pax_state *state, const struct rt_attr *attr);
/* Gives the entry the member's attributes, sorted, with the last of each name. */
int rt_pax_state_give_attrs(struct rt_pax_state *state, struct rt_entry *entry);

/* The fields of a header (enum rt_in_pax) that the global records in force replace. */
unsigned rt_pax_state_global_fields(const struct rt_pax_state *state);
/* Moves a global record's value to `out` and ends its force. Returns whether there was one. */
bool rt_pax_state_take_global(struct rt_pax_state *state, const char *keyword, struct rt_buf *out);
void rt_pax_state_free(struct rt_pax_state *state);

static inline const struct rt_pax_record *rt_pax_state_get(const struct rt_pax_state *state,
                                                           enum rt_pax_key key)
{
    return state->present >> key & 1 ? &state->values[key] : NULL;
}
