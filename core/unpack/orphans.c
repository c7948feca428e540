#include "core/unpack/orphans.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

struct orphan {
    struct orphan *next;
    struct rt_entry *entry;
    const char *dir, *target;
    uint64_t offset; /* its content is that of the last target before this */
    uint64_t source; /* where that target is, if a survey has found it */
    bool superseded, restored;
};

struct family {
    struct orphan *head, *tail;
};

static struct orphan *named(const struct rt_orphans *orphans, const char *name)
{
    struct orphan **slot = rt_map_get(&orphans->by_name, name, strlen(name));
    return slot && *slot && !(*slot)->superseded ? *slot : NULL;
}

int rt_orphans_add(struct rt_orphans *orphans, const struct rt_selected *link, const char *target)
{
    const char *name = link->listed.entry->name;
    const struct orphan *elder = named(orphans, link->listed.entry->link);
    if (elder)
        target = elder->target;
    rt_orphans_supersede(orphans, link);
    struct family *family = rt_map_put(&orphans->by_target, target, strlen(target), sizeof *family);
    struct orphan **slot = rt_map_put(&orphans->by_name, name, strlen(name), sizeof(void *));
    struct orphan *orphan = malloc(sizeof *orphan);
    struct rt_entry *entry = rt_entry_clone(link->listed.entry);
    if (!family || !slot || !orphan || !entry) {
        free(orphan);
        free(entry);
        return -ENOMEM;
    }
    *orphan = (struct orphan){.entry = entry,
                              .dir = link->dir,
                              .target = rt_map_key(family, NULL),
                              .offset = elder ? elder->offset : link->listed.offset};
    *(family->tail ? &family->tail->next : &family->head) = orphan;
    *slot = family->tail = orphan;
    orphans->end = link->listed.offset;
    return 0;
}

bool rt_orphans_have(const struct rt_orphans *orphans, const char *name)
{
    return named(orphans, name);
}

void rt_orphans_supersede(struct rt_orphans *orphans, const struct rt_selected *member)
{
    struct orphan *orphan = named(orphans, member->listed.entry->name);
    if (orphan && orphan->dir == member->dir)
        orphan->superseded = true;
}

static void pass_on(struct orphan *orphan, struct rt_entry entry, struct rt_reader *reader,
                    struct rt_consumer *consumer)
{
    entry.name = orphan->entry->name;
    struct rt_selected member = {.listed = {&entry, entry.name, entry.name, orphan->offset},
                                 .dir = orphan->dir,
                                 .reader = reader,
                                 .unlisted = true};
    consumer->take(consumer, &member);
    orphan->restored = true;
}

static struct orphan *waiting_for(const struct rt_orphans *orphans, const struct rt_entry *target)
{
    struct family *family = rt_map_get(&orphans->by_target, target->name, strlen(target->name));
    return family && target->type != RT_HARDLINK && target->type != RT_DIR ? family->head : NULL;
}

void rt_orphans_survey(struct rt_orphans *orphans, const struct rt_found *found)
{
    for (struct orphan *orphan = waiting_for(orphans, &found->entry); orphan; orphan = orphan->next)
        if (found->offset < orphan->offset)
            orphan->source = found->offset;
}

void rt_orphans_offer(struct rt_orphans *orphans, const struct rt_found *found,
                      struct rt_reader *reader, struct rt_consumer *consumer)
{
    const struct rt_entry *target = &found->entry;
    const struct orphan *first = NULL;
    for (struct orphan *orphan = waiting_for(orphans, target); orphan; orphan = orphan->next) {
        if (orphan->superseded || orphan->offset < found->offset || found->offset < orphan->source)
            continue;
        if (!first) {
            first = orphan;
            pass_on(orphan, *target, reader, consumer);
        } else if (orphan->dir == first->dir) {
            struct rt_entry link = *orphan->entry;
            link.link = first->entry->name;
            pass_on(orphan, link, NULL, consumer);
        }
    }
}

void rt_orphans_finish(struct rt_orphans *orphans, struct rt_consumer *consumer)
{
    struct rt_map_iter iter = {0};
    for (struct family *family; (family = rt_map_next(&orphans->by_target, &iter));) {
        for (struct orphan *orphan = family->head, *next; orphan; orphan = next) {
            next = orphan->next;
            if (!orphan->superseded && !orphan->restored)
                pass_on(orphan, *orphan->entry, NULL, consumer);
            free(orphan->entry);
            free(orphan);
        }
    }
    rt_map_free(&orphans->by_target);
    rt_map_free(&orphans->by_name);
}
