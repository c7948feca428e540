/* Making an archive: the whole of -c. */
#pragma once

#include "core/job/archive_options.h"
#include "core/names/operand.h"
#include "core/scan/describe.h"
#include "core/scan/feed.h"
#include "core/scan/probe.h"

/* Runs on the calling thread. Returns 0 if it reached its end: see rt_job_conclude. */
int rt_create_archive(struct rt_job *job, const struct rt_archive_options *archive,
                      const struct rt_pack_options *options, struct rt_operands *operands);

/* Supplies the members of an archive in place of the plain scan. */
struct rt_feed_maker {
    struct rt_operands *operands;
    /* Returns a feed as rt_scan_new does. */
    struct rt_feed *(*make)(struct rt_feed_maker *maker, struct rt_job *job,
                            const struct rt_pack_options *options, enum rt_probe_mode mode);
    /* For an upload, this is set before `make` is called. That then sets `estimate` to about the
     * length of the plain archive, or leaves it 0. */
    bool wants_estimate;
    uint64_t estimate;
    /* Hears of each member once it has been read and written; gets the maker. May be NULL. */
    void (*acknowledged)(void *maker, const struct rt_member *member);
};

/* Returns 0 once the archive is published and durable, even if members were left out; otherwise a
 * negative errno that has been reported. */
int rt_create_from(struct rt_job *job, const struct rt_archive_options *archive,
                   const struct rt_pack_options *options, struct rt_feed_maker *maker);
