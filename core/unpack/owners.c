#include "core/unpack/owners.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>

#define CACHED_MAX 16384
#define OWNER_NAME_MAX 1024
/* A group's record lists all its members. */
#define RECORD_MAX (64 * RT_MIB)

struct answer {
    uint64_t id;
    bool known;
};

static int ask(const char *name, bool is_group, uint64_t *id, char *room, size_t size)
{
    struct passwd user, *found_user = NULL;
    struct group group, *found_group = NULL;
    int error = is_group ? getgrnam_r(name, &group, room, size, &found_group)
                         : getpwnam_r(name, &user, room, size, &found_user);
    if (found_user || found_group) {
        *id = found_user ? user.pw_uid : group.gr_gid;
        return 1;
    }
    return error == ERANGE || error == ENOMEM ? -error : 0;
}

int rt_owner_id(const char *name, bool is_group, uint64_t *id)
{
    int result = -ERANGE;
    for (size_t size = 4096; result == -ERANGE && size <= RECORD_MAX; size *= 4) {
        char *room = malloc(size);
        result = room ? ask(name, is_group, id, room, size) : -ENOMEM;
        free(room);
    }
    return result == -ERANGE ? 0 : result;
}

static int apply(struct rt_map *cache, const char *name, bool is_group, uint64_t *id)
{
    size_t len = name ? strlen(name) : 0;
    if (!len || len > OWNER_NAME_MAX)
        return 0;
    struct answer *answer = rt_map_get(cache, name, len);
    if (!answer) {
        if (cache->len >= CACHED_MAX)
            rt_map_free(cache);
        answer = rt_map_put(cache, name, len, sizeof *answer);
        int result = answer ? rt_owner_id(name, is_group, &answer->id) : -ENOMEM;
        if (result < 0)
            return result;
        answer->known = result;
    }
    if (answer->known)
        *id = answer->id;
    return 0;
}

int rt_owner_ids_apply(struct rt_owner_ids *ids, struct rt_entry *entry)
{
    int result = apply(&ids->users, entry->uname, false, &entry->uid);
    return result < 0 ? result : apply(&ids->groups, entry->gname, true, &entry->gid);
}

void rt_owner_ids_free(struct rt_owner_ids *ids)
{
    rt_map_free(&ids->users);
    rt_map_free(&ids->groups);
}
