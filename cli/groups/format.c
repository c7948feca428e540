/* The dialect that is written. */
#include <string.h>

#include "cli/groups/groups.h"
#include "core/format/pax_options.h"

struct format {
    struct rt_pax_options pax;
    bool letter_o, named; /* --format was given */
};

static int set_format(const struct rt_given *given)
{
    const char *name = strcmp(given->value, "pax") ? given->value : "posix";
    for (size_t i = 0; i < RT_COUNT(rt_format_names); i++) {
        if (!strcmp(name, rt_format_names[i])) {
            given->settings->request.pack.format.kind = i;
            ((struct format *)given->state)->named = true;
            return 0;
        }
    }
    return rt_refuse(given->settings, "%s: Invalid archive format", name);
}

static bool parse_date(void *context, const char *text, struct rt_time *time)
{
    struct rt_settings *settings = context;
    if (rt_local_date(settings->local_values, time, text, &settings->why) == 0)
        return true;
    rt_buf_add_str(&settings->why, ": ");
    return false;
}

static int set_pax_option(const struct rt_given *given)
{
    struct format *state = given->state;
    struct rt_settings *settings = given->settings;
    settings->request.pack.format.pax = &state->pax;
    int result = rt_pax_options_parse(&state->pax, given->value,
                                      &(struct rt_pax_dates){settings, parse_date}, &settings->why);
    state->pax.pid = rt_local_number(settings->local_values, state->pax.pid);
    return result;
}

static int set_sparse_version(const struct rt_given *given)
{
    static const char *const versions[] = {
        [RT_SPARSE_1_0] = "1.0", [RT_SPARSE_0_0] = "0.0", [RT_SPARSE_0_1] = "0.1", NULL};
    int choice = strcmp(given->value, "0") ? rt_given_choice(given, versions) : RT_SPARSE_0_0;
    if (choice < 0)
        return choice;
    given->settings->request.pack.format.sparse_version = choice;
    given->settings->request.pack.capture.sparse = true;
    return 0;
}

static int set_hole_detection(const struct rt_given *given)
{
    static const char *const methods[] = {"seek", "raw", NULL};
    int choice = rt_given_choice(given, methods);
    if (choice < 0)
        return choice;
    given->settings->request.pack.capture.hole_detection = choice ? RT_HOLES_READ : RT_HOLES_SEEK;
    given->settings->request.pack.capture.sparse = true;
    return 0;
}

static int set_align(const struct rt_given *given)
{
    uint64_t size;
    int result = rt_given_size(given, RT_BLOCK, RT_ALIGN_MAX, &size);
    if (result < 0)
        return result;
    if (size & (size - 1))
        return rt_refuse(given->settings, "--align must be a power of two, such as 4K");
    given->settings->request.pack.format.align = (uint32_t)size;
    return 0;
}

/* What only pax records can hold. An input archive may have any of it. */
static bool needs_records(const struct rt_job_request *request)
{
    const struct rt_pack_options *pack = &request->pack;
    const struct rt_capture_options *capture = &pack->capture;
    return capture->xattrs || capture->acls || capture->selinux || capture->fflags ||
           pack->format.align || pack->reflink || request->has_archives;
}

static int finish(struct rt_settings *settings, void *opaque)
{
    const struct format *state = opaque;
    struct rt_format *format = &settings->request.pack.format;
    if (state->letter_o && settings->request.operation->packs)
        format->kind = RT_FORMAT_V7;
    else if (state->letter_o)
        settings->request.unpack.same_owner = false;
    if (format->pax && format->kind == RT_FORMAT_DEFAULT)
        format->kind = RT_FORMAT_PAX;
    /* Some readers of what tar writes, such as dpkg, reject pax records. */
    if (settings->as_tar && format->kind == RT_FORMAT_DEFAULT && !state->named &&
        !needs_records(&settings->request))
        format->kind = RT_FORMAT_GNU;
    return 0;
}

static void release(void *opaque)
{
    struct format *state = opaque;
    rt_pax_options_free(&state->pax);
}

static const struct rt_option options[] = {
    {'H', "format", "FORMAT", "write default, pax (or posix), gnu, oldgnu, ustar or v7",
     .set = set_format,
     .differs = "Unless ringtar is run as `tar` or `gtar`, the default is not `gnu`, but ustar "
                "with pax records where a field does not fit. "
                "It keeps whole seconds, so GNU tar's `-d` may say `Mod time differs` of a member "
                "with such a record; `--posix` avoids that.\n"
                "`ustar` and `v7` leave out a link whose target is too long, which GNU tar stores "
                "cut short. Both report it."},
    {0, "posix", NULL, "--format=pax", RT_FLAG(request.pack.format.kind, RT_FORMAT_PAX),
     .differs = "No `atime` or `ctime` is written without `--pax-option=times`. A name that is not "
                "UTF-8 is marked `hdrcharset=BINARY`."},
    {0, "old-archive portability", NULL, "--format=v7",
     RT_FLAG(request.pack.format.kind, RT_FORMAT_V7)},
    {'o', "", NULL, "--format=v7 when packing, --no-same-owner when restoring",
     RT_STATE_FLAG(struct format, letter_o, true)},
    {0, "pax-option", "SETTINGS", "add, change or delete pax records: KEY=VALUE,KEY:=VALUE,...",
     .set = set_pax_option,
     .differs = "The records that locate data, such as `size`, cannot be set. The global header is "
                "named `GlobalHead.%n`, with no directory."},
    {0, "align", "SIZE", "start the data of large files on a multiple of SIZE", .set = set_align,
     .own = true},
    {0, "reflink", NULL,
     "clone file data into or out of a plain archive where possible; a clone is no second copy",
     RT_FLAG(request.pack.reflink, true), .own = true},
    {'S', "sparse", NULL, "store files without their holes",
     RT_FLAG(request.pack.capture.sparse, true)},
    {0, "sparse-version", "VERSION", "-S in this pax form: 1.0 (default), 0.1 or 0.0",
     .set = set_sparse_version},
    {0, "hole-detection", "METHOD",
     "-S, finding holes only by seek (asking) or only by raw (reading)", .set = set_hole_detection,
     .differs = "`seek` never falls back on reading. No method takes a file for one hole because "
                "it reports no blocks."},
};

const struct rt_group rt_format_group = {
    .title = "Format",
    .options = options,
    .count = RT_COUNT(options),
    .state_size = sizeof(struct format),
    .finish = finish,
    .release = release,
};
