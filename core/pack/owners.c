#include "core/pack/owners.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <string.h>

#include "io/base/buf.h"

/* A group's record lists its members, and can be large. */
#define RECORD_MAX (64 * RT_MIB)

static int look_up(uint64_t id, bool group, char *room, size_t cap, const char **name)
{
    struct passwd user, *found_user = NULL;
    struct group team, *found_group = NULL;
    int error = group ? getgrgid_r((gid_t)id, &team, room, cap, &found_group)
                      : getpwuid_r((uid_t)id, &user, room, cap, &found_user);
    *name = found_user ? user.pw_name : found_group ? team.gr_name : "";
    return error;
}

const char *rt_owner_name(struct rt_owner_names *table, uint64_t id, bool group)
{
    const uint64_t key[2] = {id, group};
    char *kept = rt_map_get(&table->names, key, sizeof key);
    if (kept)
        return kept;
    struct rt_buf room = {0};
    const char *name = "";
    for (size_t cap = RT_KIB; id <= UINT32_MAX && cap <= RECORD_MAX; cap *= 4)
        if (!rt_buf_reserve(&room, cap) || look_up(id, group, room.data, cap, &name) != ERANGE)
            break;
    size_t size = strlen(name) + 1;
    if (!room.failed && (kept = rt_map_put(&table->names, key, sizeof key, size)))
        memcpy(kept, name, size);
    rt_buf_free(&room);
    return kept;
}

void rt_owner_names_free(struct rt_owner_names *table)
{
    rt_map_free(&table->names);
}
