#include "tests/fuzz/entries.h"

bool same_string(const char *a, const char *b)
{
    return !strcmp(a ? a : "", b ? b : "");
}

static bool same_time(struct rt_time a, struct rt_time b)
{
    return a.known == b.known && (!a.known || !rt_time_compare(a, b));
}

void check_same_extents(const struct rt_entry *a, const struct rt_entry *b)
{
    CHECK(a->sparse == b->sparse && a->extent_count == b->extent_count);
    CHECK(a->size == b->size && a->stored_size == b->stored_size);
    CHECK(!a->extent_count ||
          !memcmp(a->extents, b->extents, a->extent_count * sizeof *a->extents));
}

void check_same_entry(const struct rt_entry *a, const struct rt_entry *b)
{
    CHECK(a->type == b->type && a->typeflag == b->typeflag && a->mode == b->mode);
    CHECK(same_string(a->name, b->name) && same_string(a->link, b->link));
    CHECK(same_string(a->uname, b->uname) && same_string(a->gname, b->gname));
    CHECK(a->uid == b->uid && a->gid == b->gid && a->continued_at == b->continued_at);
    CHECK(a->dev_major == b->dev_major && a->dev_minor == b->dev_minor);
    CHECK(same_time(a->mtime, b->mtime) && same_time(a->atime, b->atime));
    CHECK(same_time(a->ctime, b->ctime) && same_time(a->birthtime, b->birthtime));
    check_same_extents(a, b);
    CHECK(a->attr_count == b->attr_count);
    for (size_t i = 0; i < a->attr_count; i++) {
        const struct rt_attr *x = &a->attrs[i], *y = &b->attrs[i];
        CHECK(x->kind == y->kind && same_string(x->name, y->name));
        CHECK(x->value_len == y->value_len && !memcmp(x->value, y->value, x->value_len));
    }
}

static void check_extents(const struct rt_entry *entry)
{
    uint64_t end = 0, sum = 0;
    CHECK(entry->sparse || !entry->extent_count);
    for (size_t i = 0; i < entry->extent_count; i++) {
        struct rt_extent extent = entry->extents[i];
        CHECK(extent.offset >= end && extent.offset <= entry->size);
        CHECK(extent.len <= entry->size - extent.offset);
        end = extent.offset + extent.len;
        sum += extent.len;
    }
    CHECK(sum <= entry->stored_size);
}

static void check_copies(const struct rt_entry *entry)
{
    struct rt_entry *clone = rt_entry_clone(entry), loaded;
    CHECK(clone);
    struct rt_buf stored = {0}, scratch = {0};
    rt_entry_store(&stored, clone);
    free(clone);
    struct rt_cursor in = over(&stored);
    CHECK(rt_entry_load(&loaded, &in, &scratch) == 0 && !left(in));
    check_same_entry(entry, &loaded);
    rt_buf_free(&stored);
    rt_buf_free(&scratch);
}

void check_entry(const struct rt_entry *entry)
{
    CHECK(entry->type <= RT_CONTINUED && entry->name && entry->mode <= 07777);
    CHECK(entry->link || (entry->type != RT_HARDLINK && entry->type != RT_SYMLINK));
    CHECK(entry->size <= INT64_MAX && entry->stored_size <= INT64_MAX);
    CHECK(entry->mtime.nsec < RT_SECOND && entry->atime.nsec < RT_SECOND);
    CHECK(entry->ctime.nsec < RT_SECOND && entry->birthtime.nsec < RT_SECOND);
    for (size_t i = 0; i < entry->attr_count; i++) {
        const struct rt_attr *attr = &entry->attrs[i];
        CHECK(attr->kind <= RT_ATTR_PAX && attr->value[attr->value_len] == '\0');
        CHECK(attr->name || (attr->kind != RT_ATTR_XATTR && attr->kind != RT_ATTR_PAX));
    }
    check_extents(entry);
    check_copies(entry);
}
