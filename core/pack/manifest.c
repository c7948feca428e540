#include "core/pack/manifest.h"

#include <string.h>

#include "core/pack/place.h"

static void add_name(struct rt_buf *out, const char *name, bool escaped)
{
    /* To the checkers, a lone dash is standard input. */
    if (!strcmp(name, "-"))
        rt_buf_add_str(out, "./");
    for (size_t len; *name; name += len) {
        len = escaped ? strcspn(name, "\\\n\r") : strlen(name);
        rt_buf_add(out, name, len);
        if (name[len]) {
            rt_buf_add_str(out, name[len] == '\n' ? "\\n" : name[len] == '\r' ? "\\r" : "\\\\");
            len++;
        }
    }
}

static void add_line(struct rt_buf *out, enum rt_digest_kind kind, const unsigned char *digest,
                     const char *name)
{
    /* xxhsum before 0.8.2 knows no escapes, so a backslash alone is left as it is. */
    bool escaped = strpbrk(name, kind == RT_DIGEST_XXH128 ? "\n\r" : "\\\n\r");
    if (escaped)
        rt_buf_add_char(out, '\\');
    char hex[2 * RT_DIGEST_MAX];
    size_t len = rt_digest_len(kind);
    for (size_t i = 0; i < 2 * len; i++)
        hex[i] = "0123456789abcdef"[i % 2 ? digest[i / 2] & 15 : digest[i / 2] >> 4];
    rt_buf_add(out, hex, 2 * len);
    rt_buf_add_str(out, "  ");
    add_name(out, name, escaped);
    rt_buf_add_char(out, '\n');
}

void rt_manifest_add(struct rt_manifest *manifest, const struct rt_member *member)
{
    const uint64_t key[2] = {member->stamp.dev, member->stamp.ino};
    const unsigned char *digest = member->entry.type == RT_FILE ? member->digest : NULL;
    if (digest && rt_may_be_linked(manifest->options, member)) {
        unsigned char *kept = rt_map_put(&manifest->linked, key, sizeof key, RT_DIGEST_MAX);
        if (kept)
            memcpy(kept, digest, RT_DIGEST_MAX);
        else
            rt_job_no_memory(manifest->file.job);
    }
    if (member->entry.type == RT_HARDLINK)
        digest = rt_map_get(&manifest->linked, key, sizeof key);
    if (!digest)
        return;
    add_line(&manifest->file.pending, manifest->options->digest, digest, member->entry.name);
    rt_side_file_flush(&manifest->file);
}

void rt_manifest_free(struct rt_manifest *manifest)
{
    rt_side_file_free(&manifest->file);
    rt_map_free(&manifest->linked);
}
