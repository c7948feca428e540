#include "core/format/scan_acl.h"

#include <errno.h>
#include <string.h>

/* A Solaris body starts with seven octal digits and a NUL: the kind, then the number of entries. */
#define LEAD_LEN 8
#define KIND_POSIX '1'
#define KIND_NFS4 '3'

/* Returns the kind's digit, or 0. Solaris writes no leading zero, but others do. */
static char solaris_kind(const char *body, size_t len)
{
    size_t at = len && body[0] == '0' ? 1 : 0;
    if (len < at + LEAD_LEN || body[at + LEAD_LEN - 1] != '\0' ||
        strspn(body + at, "01234567") != LEAD_LEN - 1)
        return 0;
    return body[at];
}

bool rt_acl_is_solaris(const char *body, size_t len)
{
    char kind = solaris_kind(body, len);
    return kind == KIND_POSIX || kind == KIND_NFS4;
}

bool rt_acl_is_aix(const struct rt_block *header, const char *body, size_t len)
{
    /* A file on Solaris may have one of these names too. */
    return header->typeflag == RT_FLAG_ACL &&
           (memcmp(header->name, "NFS4", 5) == 0 || memcmp(header->name, "AIXC", 5) == 0) &&
           !rt_acl_is_solaris(body, len);
}

static size_t prefix_len(const char *text, size_t len, const char *prefix)
{
    size_t wanted = strlen(prefix);
    return len >= wanted && memcmp(text, prefix, wanted) == 0 ? wanted : 0;
}

/* Solaris writes "defaultuser::rwx" for a default entry, and "mask:r--" with one colon. */
static void add_posix_entry(struct rt_solaris_acl *acl, const char *text, size_t len)
{
    size_t skip = prefix_len(text, len, "default:");
    if (!skip)
        skip = prefix_len(text, len, "default");
    struct rt_buf *out = skip ? &acl->defaults : &acl->access;
    text += skip;
    len -= skip;
    if (out->len)
        rt_buf_add_char(out, ',');
    size_t tag = prefix_len(text, len, "mask:") + prefix_len(text, len, "other:");
    rt_buf_add(out, text, tag);
    if (tag && !prefix_len(text + tag, len - tag, ":"))
        rt_buf_add_char(out, ':');
    rt_buf_add(out, text + tag, len - tag);
}

int rt_solaris_acl_scan(struct rt_solaris_acl *acl, const char *body, size_t len)
{
    const char *text = body + strlen(body) + 1;
    const char *end = text + strnlen(text, len - (size_t)(text - body));
    if (solaris_kind(body, len) == KIND_NFS4) {
        rt_buf_add(&acl->nfs4, text, (size_t)(end - text));
        return acl->nfs4.failed ? -ENOMEM : 0;
    }
    while (text < end) {
        const char *comma = memchr(text, ',', (size_t)(end - text));
        add_posix_entry(acl, text, (size_t)((comma ? comma : end) - text));
        text = comma ? comma + 1 : end;
    }
    return acl->access.failed || acl->defaults.failed ? -ENOMEM : 0;
}

void rt_solaris_acl_free(struct rt_solaris_acl *acl)
{
    rt_buf_free(&acl->access);
    rt_buf_free(&acl->defaults);
    rt_buf_free(&acl->nfs4);
}
