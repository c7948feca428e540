/* The operands of an incremental dump, each with the directory that -C had led to. Neither a
 * snapshot nor a dumpdir records that, so operands from two places must not share a name or lie one
 * within the other: a restore would delete the one's files for not being in the other's list. */
#pragma once

#include "core/scan/member.h"
#include "io/fs/spool.h"

/* Set `beside`, which is as for rt_spool_new, and zero the rest. */
struct rt_bases {
    const char *beside;
    struct rt_spool *operands;
    struct rt_buf key, base;
    bool several;
};

/* Returns 0 or a negative errno. */
int rt_bases_add(struct rt_bases *self, const struct rt_member *operand);
/* Returns 0, -ECANCELED after reporting an overlap, or another negative errno. */
int rt_bases_check(struct rt_bases *self, struct rt_job *job);
/* Reports an overlap at `path`, and returns -ECANCELED. */
int rt_bases_refuse(struct rt_job *job, const char *path);
void rt_bases_free(struct rt_bases *self);
