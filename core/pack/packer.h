/* The one packer: takes placed members from a feed and puts a byte range of their archive into a
 * sink. It never blocks, so one job can drive several. */
#pragma once

#include "core/pack/fill.h"
#include "core/pack/observer.h"
#include "core/scan/feed.h"
#include "io/store/sink.h"

/* The offsets that a packer has reached in the plain stream and, with a codec, in the sink. */
struct rt_packed {
    uint64_t plain, stored;
};

struct rt_shifts;

struct rt_packer_options {
    const struct rt_pack_options *pack;
    const char *name;  /* the sink's, for messages */
    uint64_t from, to; /* any bytes of the plain stream; `to` may be RT_TO_THE_END */
    uint64_t record_size;
    uint64_t ring_size; /* 0: the runtime's, or the default */
    bool strict;        /* as in rt_fill_options */
    bool keep_open;     /* others write to the sink too: do not commit it */

    const struct rt_frame_codec *codec; /* or NULL; `from` must be on a frame's boundary */
    uint64_t stored_from;               /* with a codec: where in the sink the first frame goes */
    struct rt_observer observer;
    /* A second listener, called just as the observer's `member` is. May be NULL. */
    void (*acknowledged)(void *context, const struct rt_member *member);
    void *context;
    struct rt_packed *reached; /* kept up to date unless NULL */
    /* Unless NULL, the sink's: each member is announced only once its place on a volume is known.
     */
    struct rt_shifts *shifts;
};

struct rt_packer;

/* The feed and the sink are borrowed. NULL: it failed, and has reported why. */
struct rt_packer *rt_packer_new(struct rt_job *job, const struct rt_packer_options *options,
                                struct rt_feed *feed, struct rt_sink *sink);
/* Does what can be done now. Returns 0 once the range is written and committed, -ECANCELED if the
 * job has stopped, or -EAGAIN with the stage to name to rt_job_wait. */
int rt_packer_step(struct rt_packer *packer, enum rt_stage *waiting);
/* The sink's offset up to which every write has returned. */
uint64_t rt_packer_written(const struct rt_packer *packer);
/* The plain stream's offset up to which the observer has heard of everything. */
uint64_t rt_packer_packed(const struct rt_packer *packer);
/* The first member that the observer has not yet heard of, or NULL. */
const struct rt_member *rt_packer_pending(const struct rt_packer *packer);
/* Waits for its tasks. Accepts NULL. */
void rt_packer_free(struct rt_packer *packer);

/* Runs one packer to its end. Returns 0 or a reported error. */
int rt_pack(struct rt_job *job, const struct rt_packer_options *options, struct rt_feed *feed,
            struct rt_sink *sink);
