/* The one packer: takes placed members from a feed and puts a byte range of their archive into a
 * sink. It never blocks, so one job can drive several. */
#pragma once

#include "core/pack/fill.h"
#include "io/sink.h"

struct rt_packer_options {
    const struct rt_pack_options *pack;
    const char *name;  /* the sink's, for messages */
    uint64_t from, to; /* any bytes of the plain stream; `to` may be RT_TO_THE_END */
    uint64_t record_size;
    uint64_t ring_size; /* 0: the runtime's, or the default */
    bool strict;        /* as in rt_fill_options */
    bool keep_open;     /* others write to the sink too: do not commit it */

    /* Called on the job's thread for each member, in order, once the sink has its last byte in the
     * range. May be NULL. A failure must have been reported as fatal. */
    void (*acknowledged)(void *context, const struct rt_member *member);
    void *context;
};

struct rt_packer;

/* The feed and the sink are borrowed. NULL: it failed, and has reported why. */
struct rt_packer *rt_packer_new(struct rt_job *job, const struct rt_packer_options *options,
                                struct rt_feed *feed, struct rt_sink *sink);
/* Does what can be done now. Returns 0 once the range is written and committed, -ECANCELED if the
 * job has stopped, or -EAGAIN with the stage to name to rt_job_wait. */
int rt_packer_step(struct rt_packer *packer, enum rt_stage *waiting);
/* The offset up to which the sink has the plain stream. */
uint64_t rt_packer_progress(const struct rt_packer *packer);
/* Waits for its tasks. Accepts NULL. */
void rt_packer_free(struct rt_packer *packer);

/* Runs one packer to its end. Returns 0 or a reported error. */
int rt_pack(struct rt_job *job, const struct rt_packer_options *options, struct rt_feed *feed,
            struct rt_sink *sink);
