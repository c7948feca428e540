/* Metadata beyond what stat gives. */
#include <stdlib.h>

#include "cli/groups/groups.h"

enum { INCLUDE, EXCLUDE };

struct attributes {
    struct rt_xattr_mask mask;
    size_t include_cap, exclude_cap;
};

/* As in GNU tar, asking for attributes overrules an earlier format that cannot hold them. */
static void allow_records(struct rt_settings *settings)
{
    if (!rt_format_has_records(&settings->request.pack.format))
        settings->request.pack.format.kind = RT_FORMAT_PAX;
}

static int enable(const struct rt_given *given)
{
    allow_records(given->settings);
    return rt_set_flag(given);
}

static int add_mask(const struct rt_given *given)
{
    struct attributes *state = given->state;
    struct rt_xattr_mask *mask = &state->mask;
    allow_records(given->settings);
    int result =
        given->option->value == INCLUDE
            ? rt_given_append(given, &mask->include, &mask->include_count, &state->include_cap)
            : rt_given_append(given, &mask->exclude, &mask->exclude_count, &state->exclude_cap);
    given->settings->request.pack.capture.xattrs = true;
    given->settings->request.pack.capture.xattr_mask = *mask;
    return result;
}

static void release(void *opaque)
{
    struct attributes *state = opaque;
    free((void *)state->mask.include);
    free((void *)state->mask.exclude);
}

#define ENABLE(member)                                                                             \
    .set = enable, RT_FIELD(struct rt_settings, request.pack.capture.member), .value = true
#define KEEPS_FORMAT "The default format stays: it gains these records, but no atime or ctime."

static const struct rt_option options[] = {
    {0, "xattrs", NULL, "pack and restore extended attributes", ENABLE(xattrs),
     .differs = KEEPS_FORMAT},
    {0, "no-xattrs", NULL, "undo --xattrs", RT_FLAG(request.pack.capture.xattrs, false)},
    {0, "xattrs-include", "PATTERN",
     "--xattrs for these names; without it, only user.* is restored", .set = add_mask,
     .value = INCLUDE},
    {0, "xattrs-exclude", "PATTERN", "--xattrs for all but these names", .set = add_mask,
     .value = EXCLUDE},
    {0, "acls", NULL, "pack and restore POSIX ACLs", ENABLE(acls),
     .differs =
         KEEPS_FORMAT "\nAn entry for a user or a group holds the number too, which `-tvv` shows."},
    {0, "no-acls", NULL, "undo --acls", RT_FLAG(request.pack.capture.acls, false)},
    {0, "selinux", NULL, "pack and restore SELinux labels", ENABLE(selinux),
     .differs = KEEPS_FORMAT},
    {0, "no-selinux", NULL, "undo --selinux", RT_FLAG(request.pack.capture.selinux, false)},
    {0, "fflags", NULL, "pack and restore file flags, as chattr sets them", ENABLE(fflags),
     .own = true},
    {0, "mac-metadata", NULL, "restore macOS ._ members as attributes of their files",
     RT_FLAG(request.unpack.mac_metadata, true), .own = true},
};

const struct rt_group rt_attribute_group = {
    .title = "Extended attributes",
    .options = options,
    .count = RT_COUNT(options),
    .state_size = sizeof(struct attributes),
    .release = release,
};
