#include "core/names/path.h"

#include <string.h>

size_t rt_name_trimmed_len(const char *name)
{
    size_t len = strlen(name);
    while (len > 1 && name[len - 1] == '/')
        len--;
    return len;
}

/* Where the last ".." component ends, or 0 if there is none. */
static size_t past_dot_dot(const char *name)
{
    size_t end = 0;
    for (const char *at = name; (at = strstr(at, "..")); at += 2)
        if ((at == name || at[-1] == '/') && (!at[2] || at[2] == '/'))
            end = (size_t)(at + 2 - name);
    return end;
}

bool rt_has_dot_dot(const char *name)
{
    return past_dot_dot(name) > 0;
}

size_t rt_unsafe_prefix(const char *name)
{
    size_t end = past_dot_dot(name);
    return end + strspn(name + end, "/");
}
