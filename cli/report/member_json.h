/* A member as -t --json shows it. docs/reference/options.md lists the fields. */
#pragma once

#include "core/job/job.h"

#define RT_MEMBER_JSON_VERSION 1

/* Appends one line. `name` is the one of the member's names to show. */
void rt_member_json(struct rt_buf *out, const struct rt_listed *member, const char *name);
/* The same for what --check has found of a shard. */
void rt_checked_json(struct rt_buf *out, const struct rt_checked *shard);
const char *rt_type_name(enum rt_type type);
