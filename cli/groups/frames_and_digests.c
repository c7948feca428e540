/* What is computed in the packing pass: frames and the manifest; and --remove-files. */
#include "cli/groups/groups.h"
#include "io/codec/gzip.h"

struct digests {
    bool digest_chosen;
};

static int set_level(const struct rt_given *given)
{
    const struct rt_frame_codec *zstd = rt_codecs[RT_CODEC_ZSTD].frames;
    bool negative = given->value[0] == '-';
    uint64_t size, most = (uint64_t)(negative ? -zstd->min_level : zstd->max_level);
    if (!rt_parse_number(given->value + negative, &size) || !size || size > most)
        return rt_refuse(given->settings, "%s takes 1 to %d, or a negative level for more speed",
                         given->name, zstd->max_level);
    given->settings->request.pack.frames.level = negative ? -(int)size : (int)size;
    return 0;
}

static int set_gzip_level(const struct rt_given *given)
{
    uint64_t level;
    if (!rt_parse_number(given->value, &level) || !level || level > RT_GZIP_LEVEL_MAX)
        return rt_refuse(given->settings, "%s takes 1 to %d", given->name, RT_GZIP_LEVEL_MAX);
    given->settings->request.gzip_level = (int)level;
    return 0;
}

static int set_digest(const struct rt_given *given)
{
    int choice = rt_given_choice(given, rt_digest_names);
    if (choice < 0)
        return choice;
    given->settings->request.pack.digest = choice;
    ((struct digests *)given->state)->digest_chosen = true;
    return 0;
}

static int finish(struct rt_settings *settings, void *opaque)
{
    const struct digests *state = opaque;
    if (state->digest_chosen && settings->request.operation->packs &&
        !settings->request.pack.manifest)
        return rt_refuse(settings, "--digest needs --manifest");
    return 0;
}

static const struct rt_option options[] = {
    {0, "zstd-level", "N", "zstd's level (default: ZSTD_CLEVEL, or 3)", .set = set_level,
     .own = true},
    {0, "gzip-level", "N", "gzip's level (default: that in GZIP, or 6)", .set = set_gzip_level,
     .own = true},
    {0, "frame-size", "SIZE", "plain bytes in each frame (default 4M, or 1M for gzip)",
     RT_SIZE(request.pack.frames.frame_size, RT_FRAME_SIZE_MIN, RT_FRAME_SIZE_MAX), .own = true},
    {0, "manifest", "FILE", "write each file's digest to FILE; with --check, prove them",
     RT_TEXT(request.pack.manifest), .own = true},
    {0, "digest", "KIND", "the manifest's digest: sha256 (default), sha512, md5 or xxh128",
     .set = set_digest, .own = true},
    {0, "remove-files", NULL, "remove what was packed", RT_FLAG(request.pack.remove_files, true),
     .differs = "Removes only once the archive is complete and durable, so not with a pipe or "
                "`--no-sync`, and never a file that has changed or is open for writing.\n"
                "With `-c`, refuses to replace an archive that has members.\n"
                "Under `-h`, removes a link and not what lies behind it."},
};

const struct rt_group rt_frames_and_digests_group = {
    .title = "Frames and digests",
    .options = options,
    .count = RT_COUNT(options),
    .state_size = sizeof(struct digests),
    .finish = finish,
};
