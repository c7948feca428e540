#include "core/format/entry.h"

#include <stdlib.h>
#include <string.h>

const struct rt_attr *rt_entry_attr(const struct rt_entry *entry, enum rt_attr_kind kind)
{
    for (size_t i = 0; i < entry->attr_count; i++)
        if (entry->attrs[i].kind == kind)
            return &entry->attrs[i];
    return NULL;
}

static size_t string_room(const char *text)
{
    return text ? strlen(text) + 1 : 0;
}

size_t rt_entry_room(const struct rt_entry *entry)
{
    size_t room = entry->extent_count * sizeof(struct rt_extent) +
                  entry->attr_count * sizeof(struct rt_attr) + string_room(entry->name) +
                  string_room(entry->link) + string_room(entry->uname) + string_room(entry->gname);
    for (size_t i = 0; i < entry->attr_count; i++)
        room += string_room(entry->attrs[i].name) + entry->attrs[i].value_len + 1;
    return room;
}

static void *keep(char **room, const void *data, size_t len)
{
    if (!len)
        return NULL;
    void *copy = memcpy(*room, data, len);
    *room += len;
    return copy;
}

static const char *keep_string(char **room, const char *text)
{
    return keep(room, text, string_room(text));
}

void rt_entry_copy(struct rt_entry *to, const struct rt_entry *from, void *room)
{
    char *next = room;
    *to = *from;
    to->extents = keep(&next, to->extents, to->extent_count * sizeof *to->extents);
    struct rt_attr *attrs = keep(&next, to->attrs, to->attr_count * sizeof *attrs);
    to->attrs = attrs;
    to->name = keep_string(&next, to->name);
    to->link = keep_string(&next, to->link);
    to->uname = keep_string(&next, to->uname);
    to->gname = keep_string(&next, to->gname);
    for (size_t i = 0; attrs && i < to->attr_count; i++) {
        attrs[i].name = keep_string(&next, attrs[i].name);
        const char *value = next;
        keep(&next, attrs[i].value, attrs[i].value_len);
        *next++ = '\0';
        attrs[i].value = value;
    }
}

struct rt_entry *rt_entry_clone(const struct rt_entry *entry)
{
    struct rt_entry *clone = malloc(sizeof *clone + rt_entry_room(entry));
    if (clone)
        rt_entry_copy(clone, entry, clone + 1);
    return clone;
}
