/* Hard links that were selected without their targets. A second pass over the archive gives them
 * the content that the targets had. */
#pragma once

#include "core/unpack/consumer.h"
#include "io/base/map.h"

/* Zero-initialize it. */
struct rt_orphans {
    struct rt_map by_target; /* the name in the archive, to the links that wait for it */
    struct rt_map by_name;   /* the final name, to the link that is to have it */
    uint64_t end;            /* no target lies at or past this offset */
};

/* Whether a link to this final name would be an orphan too. */
bool rt_orphans_have(const struct rt_orphans *orphans, const char *name);
/* `target` is the link's target as the archive names it. Returns 0 or -ENOMEM. */
int rt_orphans_add(struct rt_orphans *orphans, const struct rt_selected *link, const char *target);
/* A later member takes this final name. */
void rt_orphans_supersede(struct rt_orphans *orphans, const struct rt_selected *member);
/* For each member of an extra pass, before the second. Without it, a target that is in the archive
 * twice is restored twice, which goes wrong where existing files are kept. */
void rt_orphans_survey(struct rt_orphans *orphans, const struct rt_found *found);
/* For each member of the second pass: restores the links that wait for it. */
void rt_orphans_offer(struct rt_orphans *orphans, const struct rt_found *found,
                      struct rt_reader *reader, struct rt_consumer *consumer);
/* Passes on the links whose targets never came, for they may be on disk, and frees everything. */
void rt_orphans_finish(struct rt_orphans *orphans, struct rt_consumer *consumer);
