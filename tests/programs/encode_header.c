/* Writes the header of an entry that no filesystem need hold, or its refusal to stderr.
 *   encode_header KEY=VALUE...
 * `format` and `type` take their enum's number. `holes=PATH` takes the size and the sparse map
 * from a file, in at most `limit` extents. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/format/encode.h"
#include "core/scan/capture_holes.h"

static const char *text(char **args, const char *key)
{
    size_t len = strlen(key);
    for (; *args; args++)
        if (!strncmp(*args, key, len) && (*args)[len] == '=')
            return *args + len + 1;
    return NULL;
}

static int64_t number(char **args, const char *key)
{
    const char *value = text(args, key);
    return value ? strtoll(value, NULL, 10) : 0;
}

static struct rt_entry entry_from(char **args)
{
    return (struct rt_entry){
        .type = (enum rt_type)number(args, "type"),
        .name = text(args, "name"),
        .link = text(args, "link"),
        .uname = text(args, "uname"),
        .mode = (uint32_t)number(args, "mode"),
        .uid = number(args, "uid"),
        .gid = number(args, "gid"),
        .size = number(args, "size"),
        .stored_size = number(args, "size"),
        .dev_major = number(args, "major"),
        .mtime = {number(args, "mtime"), (uint32_t)number(args, "nsec"), true},
        .atime = {number(args, "atime"), 0, true},
        .ctime = {number(args, "ctime"), 0, true},
        .continued_at = number(args, "continued_at"),
    };
}

static bool take_holes(struct rt_entry *entry, struct rt_extents *extents, char **args)
{
    int fd = open(text(args, "holes"), O_RDONLY);
    entry->size = lseek(fd, 0, SEEK_END);
    entry->sparse = rt_find_extents(extents, fd, &(struct stat){.st_size = (off_t)entry->size},
                                    RT_HOLES_SEEK, number(args, "limit"), NULL) > 0;
    entry->extents = extents->items;
    entry->extent_count = extents->count;
    for (size_t i = 0; i < extents->count; i++)
        entry->stored_size += extents->items[i].len;
    return !close(fd) && entry->sparse;
}

static int write_header(const struct rt_format *format, const struct rt_entry *entry)
{
    const char *refusal = rt_header_refusal(format, entry);
    if (refusal) {
        fprintf(stderr, "%s\n", refusal);
        return 1;
    }
    char block[RT_BLOCK];
    for (uint64_t at = 0; at < rt_header_encode(format, entry, at, block, sizeof block);
         at += sizeof block)
        if (fwrite(block, sizeof block, 1, stdout) != 1)
            return 2;
    return fflush(stdout) ? 2 : 0;
}

int main(int argc, char **args)
{
    (void)argc;
    struct rt_format format = {
        .kind = (enum rt_format_kind)number(args, "format"),
        .incremental = text(args, "dumpdir"),
    };
    struct rt_entry entry = entry_from(args);
    /* A dumpdir of one name: its own NUL, then the one that ends the list. */
    char list[RT_BLOCK] = {0};
    struct rt_attr dumpdir = {.kind = RT_ATTR_DUMPDIR, .value = list};
    if (format.incremental) {
        dumpdir.value_len = snprintf(list, sizeof list - 2, "%s", text(args, "dumpdir")) + 2;
        entry.attrs = &dumpdir;
        entry.attr_count = 1;
    }
    struct rt_extents extents = {0};
    bool ready = entry.name && (!text(args, "holes") || take_holes(&entry, &extents, args));
    int status = ready ? write_header(&format, &entry) : 2;
    free(extents.items);
    return status;
}
