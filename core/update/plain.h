/* An uncompressed archive in a regular file, as every change to an archive reads it. All functions
 * return 0 or a negative errno that they have reported as fatal. */
#pragma once

#include "core/unpack/unpack.h"
#include "io/store/in_place.h"

struct rt_plain {
    struct rt_job *job;
    const char *name;
    struct rt_local_file file;
    const struct rt_reader *reader; /* during a visit */
    uint64_t end;                   /* after a scan: where the end marker begins */
    unsigned global_fields;         /* and what a member there would take from global headers */
    const char *label;              /* set before a scan: a pattern that its label must match */
};

/* One `to_change` is locked against other jobs. Close it even if this fails. */
int rt_plain_open(struct rt_plain *plain, struct rt_job *job, const char *path, bool to_change);
void rt_plain_close(struct rt_plain *plain);

/* A failure must have been reported. */
typedef int rt_plain_visit(void *context, const struct rt_found *found);

/* Reads every header. An archive with any damage is refused, and so is one that has another behind
 * its end marker. With `verify`, every byte is also checked against its index, if it has one.
 * `visit` may be NULL. */
int rt_plain_scan(struct rt_plain *plain, const struct rt_unpack_options *options, bool verify,
                  rt_plain_visit *visit, void *context);
