/* --mode: an octal or symbolic change of permissions, as chmod takes it. */
#pragma once

#include "io/base/util.h"

struct rt_mode_change;

/* `umask` bears on clauses that name no class. Returns 0, -EINVAL or -ENOMEM. Release *out with
 * free(). */
int rt_mode_parse(struct rt_mode_change **out, const char *text, uint32_t umask);
uint32_t rt_mode_apply(const struct rt_mode_change *change, uint32_t mode, bool is_dir);
