/* Type A members: Solaris puts one before the file that it describes, AIX after it. */
#pragma once

#include "core/format/block.h"

struct rt_solaris_acl {
    struct rt_buf access, defaults; /* POSIX.1e text */
    struct rt_buf nfs4;
};

/* `body` is the member's data, or its first block. */
bool rt_acl_is_solaris(const char *body, size_t len);
bool rt_acl_is_aix(const struct rt_block *header, const char *body, size_t len);
/* Appends the entries of a body for which rt_acl_is_solaris holds. Returns 0 or -ENOMEM. */
int rt_solaris_acl_scan(struct rt_solaris_acl *acl, const char *body, size_t len);
void rt_solaris_acl_free(struct rt_solaris_acl *acl);
