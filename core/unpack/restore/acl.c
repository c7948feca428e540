#include "core/unpack/restore/acl.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/acl.h>

#include "core/format/scan_number.h"
#include "core/names/owners.h"

/* Names become ids here, because libacl looks them up with calls that are not thread-safe. */
static int add_entry(struct rt_buf *out, char *text, bool numeric)
{
    text += strspn(text, " \t");
    text[strcspn(text, "#")] = '\0';
    if (!*text)
        return 0;
    const char *tag = strsep(&text, ":"), *name = strsep(&text, ":");
    const char *permissions = strsep(&text, ":"), *number = text;
    if (!name)
        return -EINVAL;
    /* Solaris writes "mask:r--" and "other:r--". */
    if (!permissions) {
        permissions = name;
        name = "";
    }
    rt_buf_printf(out, "%s:", tag);
    uint64_t id = 0;
    int known = *name && !(numeric && number) ? rt_owner_id(name, *tag == 'g', &id) : 0;
    if (known < 0)
        return known;
    if (!number)
        number = name;
    /* libacl would read a leading zero as octal and cut a large id short: someone else's rights. */
    if (*name && !known && (!rt_scan_decimal(number, strlen(number), &id) || id >= (uid_t)-1))
        return -EINVAL;
    if (*name)
        rt_buf_printf(out, "%" PRIu64, id);
    rt_buf_printf(out, ":%s\n", permissions);
    return 0;
}

static int set_from_text(int fd, const char *path, const char *text, bool is_default)
{
    acl_t acl = acl_from_text(text);
    if (!acl)
        return -errno;
    int result = fd >= 0 && !is_default
                     ? acl_set_fd(fd, acl)
                     : acl_set_file(path, is_default ? ACL_TYPE_DEFAULT : ACL_TYPE_ACCESS, acl);
    result = result < 0 ? -errno : 0;
    acl_free(acl);
    return result;
}

int rt_acl_set(int fd, const char *path, const struct rt_attr *attr, bool numeric)
{
    char *copy = strdup(attr->value), *rest = copy;
    struct rt_buf text = {0};
    int result = copy ? 0 : -ENOMEM;
    while (rest && result == 0)
        result = add_entry(&text, strsep(&rest, ",\n"), numeric);
    if (result == 0)
        result = text.failed ? -ENOMEM
                             : set_from_text(fd, path, rt_buf_str(&text),
                                             attr->kind == RT_ATTR_ACL_DEFAULT);
    rt_buf_free(&text);
    free(copy);
    return result;
}
