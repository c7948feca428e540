#include "core/ops/rules.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>

#include "core/index/layout.h"
#include "core/names/chars.h"
#include "core/planned/driver.h"
#include "core/scan/place.h"
#include "core/shard/choice.h"
#include "core/shard/require.h"
#include "io/base/fd.h"
#include "io/fs/filesystem.h"

#define GNU_LABEL_MAX 99
#define LABEL_MAX 4096
#define NUMBER_ROOM (sizeof " Volume 1234567890" - 1)
#define DIGEST_DIGITS_MIN 32

/* What a rule can ask about a request. Each RT_OP_ value is a fact too, and 0 is none. */
// clang-format off
enum fact {
    ALWAYS = RT_OP_COUNT, MPI, LIBRARY, PACKS, READS, WRITES, CHANGES, NAMES, OCCURRENCE,
    FROM_ARCHIVE, STRIP,
    NAMED, MANY_NAMED, NOT_LOCAL, DRIVE, VOLUMES, LABEL, NO_SYNC, VERIFY, RESUME, RANGED,
    COMPRESSED, ZSTD, GZIP, PROGRAM, GZIP_PROGRAM, ZSTD_LEVEL, GZIP_LEVEL, FRAME_SIZE,
    INDEX, NO_INDEX, INDEX_BESIDE,
    PAX, OLD_FORMAT, GNU_FORMAT, PAX_OPTIONS, ATTRIBUTES, SPARSE, ALIGN, REFLINK,
    REMOVE, MANIFEST, DEREFERENCE, IGNORE_FAILED, ATIME_REPLACE, UNSORTED,
    REPRODUCIBLE, MTIME, CLAMP, TOP_LEVEL, ABSOLUTE, INCREMENTAL, SNAPSHOT, NEWER,
    BACKUP, RECURSIVE_UNLINK, STARTING_FILE,
    KEEPS_OLD, SENDS, SALVAGE, IN_PLACE, MAC_METADATA,
    SHARDS, SPLIT, SAMPLES, DRY_RUN, SHUFFLE, DALI, SHARD_COMMAND, SHARDS_AHEAD,
    SHARD_COUNT, SHARD_LIMIT, REQUIRE, PART,
    FETCH_COMMAND, ONLY_SHARDS, SHOW_SHARD, GENERATION, CHANGES_SET, FACT_COUNT
};
// clang-format on

struct facts {
    struct {
        bool holds;
        const char *name; /* in messages */
    } of[FACT_COUNT];
};

/* A rule applies if its `subject` holds, and `when` too if it is given. */
struct rule {
    int subject;
    bool needs; /* one of `others` must hold; otherwise none may */
    int others[8];
    /* $1 is the subject, $2 the fact that is excluded or the first that is needed, $o the
     * operation, $a the archive and $f the format. NULL: a plain sentence with $1 and $2. */
    const char *text;
    int when;
};

#define EXCLUDES(fact, ...) .subject = (fact), .others = {__VA_ARGS__}
#define NEEDS(fact, ...) .subject = (fact), .needs = true, .others = {__VA_ARGS__}
#define ONLY_IN(fact, ...) NEEDS(fact, __VA_ARGS__), .text = "'$1' cannot be used with '$o'"

/* The first that is broken is reported. */
static const struct rule rules[] = {
    {NEEDS(ALWAYS, PACKS, READS, WRITES),
     .text = "You must specify an operation, such as -c, -t, -x or -d"},
    {NEEDS(RT_OP_CREATE, NAMES), .when = LIBRARY, .text = "No name has been given"},
    {NEEDS(RT_OP_CREATE, NAMES), .text = "Cowardly refusing to create an empty archive"},
    {ONLY_IN(FROM_ARCHIVE, RT_OP_CREATE, RT_OP_APPEND, RT_OP_UPDATE)},
    /* Its members are no files to remove or to compare with a snapshot, and only one rank has them.
     */
    {EXCLUDES(FROM_ARCHIVE, REMOVE, INCREMENTAL, MPI)},
    {EXCLUDES(FROM_ARCHIVE, STRIP),
     .text = "$2 applies only to extracting; with $1, use --transform='s,^[^/]*/,,'"},
    {NEEDS(RT_OP_DELETE, NAMES), .text = "--delete needs the names of members"},
    {EXCLUDES(NAMES, RT_OP_CHECK, RT_OP_BUILD_INDEX),
     .text = "$2 covers the whole archive, and takes no names"},
    {NEEDS(OCCURRENCE, NAMES), .text = "--occurrence is meaningless without a file list"},
    {EXCLUDES(OCCURRENCE, PACKS)},
    {EXCLUDES(STARTING_FILE, WRITES, RT_OP_PURGE, RT_OP_CHECK, RT_OP_BUILD_INDEX),
     .text = "'$1' cannot be used with '$o'"},
    {EXCLUDES(TOP_LEVEL, ABSOLUTE)},
    /* A second run would take what the first has restored for what was there before. */
    {EXCLUDES(RESUME, BACKUP, RECURSIVE_UNLINK, STARTING_FILE)},
    {EXCLUDES(BACKUP, SHARDS, MPI), .when = RT_OP_CREATE},
    {EXCLUDES(BACKUP, NOT_LOCAL), .when = RT_OP_CREATE, .text = "'$1' needs a local archive"},
    /* One rank would remove what another has restored. */
    {EXCLUDES(RECURSIVE_UNLINK, MPI)},

    /* An original goes only once the archive is durable. */
    {EXCLUDES(REMOVE, NO_SYNC), .when = PACKS},
    {EXCLUDES(RT_OP_PURGE, NO_SYNC, DEREFERENCE, OCCURRENCE, VOLUMES, INCREMENTAL),
     .text = "'$2' cannot be used with '$1'"},
    /* These pack no files. */
    {EXCLUDES(REMOVE, RT_OP_CONCATENATE, RT_OP_DELETE)},
    /* A run that followed one killed while removing would replace the archive with the rest. */
    {EXCLUDES(RESUME, REMOVE)},
    /* The journal may record only what is durable. */
    {EXCLUDES(RESUME, NO_SYNC)},
    /* These would break one of the server's promises, or have no effect. */
    {EXCLUDES(RT_OP_SERVE, DEREFERENCE, IGNORE_FAILED, ATIME_REPLACE, REMOVE, MANIFEST, VERIFY,
              INDEX),
     .text = "'$2' cannot be used with '$1'"},
    {EXCLUDES(RT_OP_SERVE, NAMES), .text = "'$1' takes no file names: each request names its own"},
    {NEEDS(RT_OP_SERVE, ZSTD), .text = "'$1' takes no compressor but zstd"},

    {EXCLUDES(REPRODUCIBLE, UNSORTED), .text = "--reproducible needs --sort=name"},
    {NEEDS(CLAMP, MTIME, REPRODUCIBLE),
     .text = "--clamp-mtime needs a date specified using --mtime"},
    {NEEDS(PAX_OPTIONS, PAX), .when = PACKS,
     .text = "--pax-option can be used only on POSIX archives"},
    {EXCLUDES(SPARSE, OLD_FORMAT), .text = "The $f format cannot hold sparse files"},
    {EXCLUDES(ATTRIBUTES, OLD_FORMAT, GNU_FORMAT), .when = PACKS,
     .text = "--xattrs, --acls, --selinux and --fflags can be used only on POSIX archives"},
    {EXCLUDES(ALIGN, OLD_FORMAT, GNU_FORMAT), .when = PACKS,
     .text = "$1 pads with pax records, which the $f format lacks"},
    /* These move members, or put headers of their own between them. */
    {EXCLUDES(ALIGN, RT_OP_CONCATENATE, RT_OP_DELETE, VOLUMES), .when = WRITES},
    {EXCLUDES(REFLINK, COMPRESSED, RT_OP_SERVE), .when = PACKS,
     .text = "--reflink needs a plain archive in a file"},
    {ONLY_IN(MANIFEST, RT_OP_CHECK, RT_OP_CREATE, RT_OP_APPEND, RT_OP_UPDATE)},
    {NEEDS(ZSTD_LEVEL, ZSTD), .when = PACKS},
    {NEEDS(GZIP_LEVEL, GZIP), .when = PACKS},
    {NEEDS(FRAME_SIZE, ZSTD, GZIP), .when = PACKS, .text = "$1 needs --zstd or --gzip"},
    {EXCLUDES(GZIP_PROGRAM, FRAME_SIZE, SHARDS, RANGED),
     .text = "'$2' cannot be used when --gzip runs an outside program, as it does $1"},

    {ONLY_IN(VERIFY, RT_OP_CREATE, RT_OP_APPEND, RT_OP_UPDATE, CHANGES_SET)},
    {EXCLUDES(RT_OP_BUILD_INDEX, VOLUMES, NO_INDEX), .text = "'$2' cannot be used with '$1'"},
    {NEEDS(INDEX_BESIDE, NAMED, READS), .when = LIBRARY,
     .text = "An index beside the archive needs its path"},
    {NEEDS(INDEX_BESIDE, NAMED, LIBRARY, RT_OP_BUILD_INDEX),
     .text = "An archive with no name needs --with-index=FILE"},

    {NEEDS(MANY_NAMED, VOLUMES), .text = "Multiple archive files require '-M' option"},
    {ONLY_IN(LABEL, RT_OP_CREATE, READS, CHANGES)},
    {ONLY_IN(VOLUMES, RT_OP_CREATE, READS)},
    {EXCLUDES(OLD_FORMAT, VOLUMES, LABEL), .when = RT_OP_CREATE,
     .text = "The $f format has no volumes or labels"},
    {EXCLUDES(VOLUMES, COMPRESSED), .text = "Cannot use multi-volume compressed archives"},
    {EXCLUDES(VOLUMES, VERIFY), .text = "Cannot verify multi-volume archives"},
    {EXCLUDES(VOLUMES, INDEX)},

    {EXCLUDES(SNAPSHOT, NEWER)},
    {ONLY_IN(INCREMENTAL, RT_OP_CREATE, RT_OP_CONCATENATE), .when = PACKS},
    {EXCLUDES(INCREMENTAL, OLD_FORMAT), .when = PACKS,
     .text = "The $f format cannot hold an incremental dump"},

    {EXCLUDES(CHANGES, NOT_LOCAL), .text = "$a: $o needs a local archive; see --force-local"},
    {EXCLUDES(CHANGES, COMPRESSED), .text = "Cannot update compressed archives"},
    {NEEDS(CHANGES, NAMED, RT_OP_DELETE), .text = "Options '-Aru' are incompatible with '-f -'"},
    {NEEDS(INDEX, NAMED), .when = RT_OP_DELETE, .text = "'$1' cannot be used with '--delete -f -'"},

    {ONLY_IN(SALVAGE, RT_OP_EXTRACT)},
    /* A member is known to be whole only at its end, and until then the old file has to stay. */
    {EXCLUDES(SALVAGE, IN_PLACE, SENDS, MAC_METADATA)},

    {ONLY_IN(RESUME, RT_OP_CREATE, CHANGES_SET, RT_OP_EXTRACT)},
    /* What a killed run has left unfinished would be kept as well. */
    {EXCLUDES(RESUME, KEEPS_OLD, SENDS), .when = RT_OP_EXTRACT},
    {EXCLUDES(RESUME, VOLUMES, INCREMENTAL), .when = RT_OP_EXTRACT},
    {EXCLUDES(SPLIT, SAMPLES, SHUFFLE, DALI)},
    {EXCLUDES(RT_OP_DELETE, DRY_RUN, OCCURRENCE, SPLIT, SAMPLES, SHUFFLE, REQUIRE, MPI),
     .when = CHANGES_SET, .text = "'$2' cannot be used with '$1' on a set"},
    {ONLY_IN(DRY_RUN, RT_OP_CREATE, CHANGES_SET, RT_OP_PURGE)},
    {NEEDS(DRY_RUN, SHARDS), .when = RT_OP_CREATE},
    {EXCLUDES(DRY_RUN, MPI)},
    {EXCLUDES(SHARD_COUNT, SHARD_LIMIT)},
    {NEEDS(REQUIRE, SAMPLES, CHANGES_SET)},
    {NEEDS(SHUFFLE, SAMPLES, CHANGES_SET)},
    {NEEDS(DALI, SAMPLES, CHANGES_SET)},
    {NEEDS(SHARD_COMMAND, SHARDS)},
    {NEEDS(SHARDS_AHEAD, SHARD_COMMAND, FETCH_COMMAND),
     .text = "$1 needs --shard-command or --fetch-command"},
    {ONLY_IN(FETCH_COMMAND, CHANGES_SET, RT_OP_EXTRACT, RT_OP_COMPARE, RT_OP_CHECK, RT_OP_PURGE,
             RT_OP_BUILD_INDEX)},
    {EXCLUDES(FETCH_COMMAND, NOT_LOCAL), .text = "$a: $1 needs a set in a local folder"},
    {ONLY_IN(ONLY_SHARDS, RT_OP_LIST, RT_OP_EXTRACT, RT_OP_COMPARE, RT_OP_CHECK, RT_OP_PURGE)},
    {ONLY_IN(PART, RT_OP_LIST, RT_OP_EXTRACT, RT_OP_COMPARE, RT_OP_CHECK)},
    {ONLY_IN(SHOW_SHARD, RT_OP_LIST)},
    {ONLY_IN(GENERATION, RT_OP_LIST, RT_OP_EXTRACT, RT_OP_COMPARE, RT_OP_CHECK)},
    {ONLY_IN(SHARDS, RT_OP_CREATE, CHANGES_SET)},
    {EXCLUDES(SHARDS, VOLUMES, LABEL, INCREMENTAL)},
    {EXCLUDES(SHARDS, PROGRAM),
     .text = "Shards are plain, --gzip or --zstd; they take no other compressor"},
    {EXCLUDES(SHARDS, DRIVE), .text = "Shards cannot be remote; --shard-command can send them on"},
    {EXCLUDES(DALI, ZSTD, GZIP, SPARSE)},

    {ONLY_IN(MPI, RT_OP_CREATE, CHANGES_SET, RT_OP_LIST, RT_OP_EXTRACT, RT_OP_COMPARE,
             RT_OP_CHECK)},
    {EXCLUDES(RANGED, VOLUMES)},
    {EXCLUDES(RANGED, INCREMENTAL),
     .text = "'$1' cannot be used with '--listed-incremental' (-g) or -G"},
    {EXCLUDES(RANGED, PROGRAM),
     .text = "'$1' cannot be used with an external compressor; use --zstd or --gzip"},
    {NEEDS(MPI, SHARDS, READS), .when = COMPRESSED,
     .text = "'$1' cannot share out one compressed archive; write shards with --shard-size"},
};

static struct facts facts_of(const struct rt_job_request *request)
{
    const struct rt_operation *operation = request->operation;
    const struct rt_archive_options *archive = &request->archive;
    const struct rt_pack_options *pack = &request->pack;
    const struct rt_capture_options *capture = &pack->capture;
    const struct rt_shard_options *shards = &request->shards;
    const struct rt_unpack_options *unpack = &request->unpack;
    enum rt_format_kind format = pack->format.kind;
    bool mpi = request->front_end == RT_FRONT_MPI, writes = operation->access == RT_ACCESS_WRITE;
    bool zstd = archive->codec == &rt_codecs[RT_CODEC_ZSTD];
    bool gzip_program = archive->codec == &rt_codecs[RT_CODEC_GZIP_PROGRAM];
    struct rt_location where = rt_archive_location(archive);
    bool not_local = archive->path && !rt_local_path(&where);
    const char *limit = shards->size ? "--shard-size" : shards->samples ? "--shard-samples" : NULL;
    const char *samples = shards->count ? "--shard-count" : limit;
    struct facts facts = {{
        [ALWAYS] = {.holds = true},
        [MPI] = {mpi, "ringtar-mpi"},
        [LIBRARY] = {.holds = request->front_end == RT_FRONT_LIBRARY},
        [PACKS] = {operation->packs, operation->option},
        [READS] = {.holds = operation->access == RT_ACCESS_READ},
        [WRITES] = {.holds = writes},
        [CHANGES] = {.holds = writes && operation->kind != RT_OP_CREATE && !shards->change},
        [CHANGES_SET] = {shards->change, "a set"},
        [GENERATION] = {archive->generation, "--generation"},
        [NAMES] = {.holds = request->has_names},
        [FROM_ARCHIVE] = {request->has_archives, "--from-archive"},
        [STRIP] = {unpack->strip_components, "--strip-components"},
        [OCCURRENCE] = {request->unpack.occurrence, "--occurrence"},
        [BACKUP] = {archive->backups.kind || unpack->backups.kind, "--backup"},
        [RECURSIVE_UNLINK] = {unpack->recursive_unlink, "--recursive-unlink"},
        [STARTING_FILE] = {unpack->starting_file, "--starting-file"},
        [NAMED] = {.holds = archive->path},
        [MANY_NAMED] = {.holds = archive->volumes.name_count > 1},
        [NOT_LOCAL] = {.holds = not_local},
        [DRIVE] = {.holds = not_local && !archive->store},
        [VOLUMES] = {archive->volumes.multi, "--multi-volume"},
        [LABEL] = {archive->volumes.label, "--label"},
        [NO_SYNC] = {archive->no_sync, "--no-sync"},
        [VERIFY] = {request->verify, "--verify"},
        [RESUME] = {request->resume, "--resume"},
        [RANGED] = {(request->resume && writes) || mpi,
                    request->resume ? "--resume" : "ringtar-mpi"},
        [COMPRESSED] = {.holds = archive->codec},
        [ZSTD] = {zstd, "--zstd"},
        [PROGRAM] = {.holds = rt_codec_runs_program(archive->codec)},
        [GZIP] = {gzip_program || archive->codec == &rt_codecs[RT_CODEC_GZIP], "--gzip"},
        [GZIP_PROGRAM] = {gzip_program, request->gzip_options ? "for the options in GZIP or PIGZ"
                                                              : "without libdeflate"},
        [ZSTD_LEVEL] = {pack->frames.level, "--zstd-level"},
        [GZIP_LEVEL] = {request->gzip_level, "--gzip-level"},
        [FRAME_SIZE] = {pack->frames.frame_size, "--frame-size"},
        [INDEX] = {archive->index == RT_INDEX_WITH, "--with-index"},
        [NO_INDEX] = {archive->index == RT_INDEX_NONE, "--no-index"},
        [INDEX_BESIDE] = {.holds = archive->index == RT_INDEX_WITH && !archive->index_path &&
                                   !rt_codec_embeds_index(archive->codec)},
        [PAX] = {.holds = format == RT_FORMAT_PAX},
        [OLD_FORMAT] = {.holds = format == RT_FORMAT_USTAR || format == RT_FORMAT_V7},
        [GNU_FORMAT] = {.holds = rt_format_is_gnu(&pack->format)},
        [PAX_OPTIONS] = {.holds = pack->format.pax},
        [ATTRIBUTES] = {.holds = capture->xattrs || capture->acls || capture->selinux ||
                                 capture->fflags},
        [SPARSE] = {capture->sparse, "--sparse"},
        [ALIGN] = {pack->format.align || pack->reflink, pack->reflink ? "--reflink" : "--align"},
        [REFLINK] = {pack->reflink, "--reflink"},
        [REMOVE] = {pack->remove_files, "--remove-files"},
        [MANIFEST] = {pack->manifest, "--manifest"},
        [DEREFERENCE] = {pack->dereference, "--dereference"},
        [IGNORE_FAILED] = {pack->ignore_failed_read, "--ignore-failed-read"},
        [ATIME_REPLACE] = {pack->atime == RT_ATIME_REPLACE, "--atime-preserve=replace"},
        [UNSORTED] = {.holds = pack->sort != RT_SORT_NAME},
        [REPRODUCIBLE] = {.holds = request->reproducible},
        [MTIME] = {.holds = pack->mtime.known},
        [CLAMP] = {.holds = pack->clamp_mtime},
        [TOP_LEVEL] = {request->unpack.one_top_level, "--one-top-level"},
        [ABSOLUTE] = {pack->absolute_names, "--absolute-names"},
        [INCREMENTAL] = {request->incremental,
                         request->backup.snapshot ? "--listed-incremental" : "--incremental"},
        [SNAPSHOT] = {request->backup.snapshot, "--listed-incremental"},
        [NEWER] = {pack->newer.known, "--newer"},
        [KEEPS_OLD] = {unpack->existing >= RT_EXISTING_KEEP || unpack->no_overwrite_dir,
                       unpack->existing == RT_EXISTING_KEEP         ? "--keep-old-files"
                       : unpack->existing == RT_EXISTING_SKIP       ? "--skip-old-files"
                       : unpack->existing == RT_EXISTING_KEEP_NEWER ? "--keep-newer-files"
                                                                    : "--no-overwrite-dir"},
        [SALVAGE] = {unpack->salvage, "--salvage"},
        [IN_PLACE] = {unpack->existing == RT_EXISTING_OVERWRITE ||
                          unpack->existing == RT_EXISTING_UNLINK_FIRST,
                      unpack->existing == RT_EXISTING_OVERWRITE ? "--overwrite" : "--unlink-first"},
        [MAC_METADATA] = {unpack->mac_metadata, "--mac-metadata"},
        [SENDS] = {unpack->to_stdout || unpack->to_command,
                   unpack->to_stdout ? "--to-stdout" : "--to-command"},
        [SHARDS] = {rt_cuts_shards(shards) || shards->change,
                    shards->split_size ? "--split-size"
                    : samples          ? samples
                    : shards->change
                        ? "a set"
                        : "--shard-size, --shard-samples, --shard-count or --split-size"},
        [SPLIT] = {shards->split_size, "--split-size"},
        [FETCH_COMMAND] = {shards->fetch_command, "--fetch-command"},
        [ONLY_SHARDS] = {shards->only, "--only-shards"},
        [SHOW_SHARD] = {shards->offline, "--show-shard"},
        [DRY_RUN] = {request->dry_run, "--dry-run"},
        [SAMPLES] = {samples, samples ? samples : "--shard-size, --shard-samples or --shard-count"},
        [SHARD_COUNT] = {shards->count, "--shard-count"},
        [SHARD_LIMIT] = {limit, limit},
        [REQUIRE] = {shards->require, "--require"},
        [PART] = {shards->parts, "--part"},
        [SHUFFLE] = {shards->shuffle, "--shuffle"},
        [DALI] = {shards->dali_index, "--dali-index"},
        [SHARD_COMMAND] = {shards->command, "--shard-command"},
        [SHARDS_AHEAD] = {shards->ahead, "--shards-ahead"},
    }};
    facts.of[operation->kind].holds = operation->kind != RT_OP_NONE;
    facts.of[operation->kind].name = operation->option;
    return facts;
}

/* One run of the checks. */
struct check {
    const struct rt_job_request *request;
    struct facts facts;
    struct rt_buf *why;
};

static bool holds(const struct check *self, int fact)
{
    return self->facts.of[fact].holds;
}

RT_PRINTF(2, 3) static int refuse(const struct check *self, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    rt_buf_vprintf(self->why, format, args);
    va_end(args);
    return -EINVAL;
}

static int apply_rule(const struct check *self, const struct rule *rule)
{
    int found = 0;
    for (size_t i = 0; i < RT_COUNT(rule->others) && !found; i++)
        found = holds(self, rule->others[i]) ? rule->others[i] : 0;
    if (!holds(self, rule->subject) || (rule->when && !holds(self, rule->when)) ||
        (found != 0) == (rule->needs))
        return 0;
    static const char keys[] = "12oaf";
    const struct rt_job_request *request = self->request;
    const char *const values[] = {self->facts.of[rule->subject].name,
                                  self->facts.of[found ? found : rule->others[0]].name,
                                  request->operation->option, request->archive.path,
                                  rt_format_names[request->pack.format.kind]};
    const char *plain = rule->needs ? "$1 needs $2" : "'$1' cannot be used with '$2'";
    for (const char *c = rule->text ? rule->text : plain; *c; c++) {
        if (*c == '$')
            rt_buf_add_str(self->why, values[strchr(keys, *++c) - keys]);
        else
            rt_buf_add_char(self->why, *c);
    }
    return -EINVAL;
}

static int check_volumes(const struct check *self)
{
    const struct rt_archive_options *archive = &self->request->archive;
    const struct rt_volume_options *volumes = &archive->volumes;
    size_t most = holds(self, GNU_FORMAT) ? GNU_LABEL_MAX : LABEL_MAX;
    most -= volumes->multi ? NUMBER_ROOM : 0;
    if (holds(self, RT_OP_CREATE) && volumes->label &&
        (!*volumes->label || strlen(volumes->label) > most))
        return refuse(self, "A volume label must have from 1 to %zu bytes", most);
    if (volumes->size && volumes->size < archive->record_size)
        return refuse(self, "Volume length cannot be less than record size");
    return 0;
}

static int check_shards(const struct check *self)
{
    const struct rt_archive_options *archive = &self->request->archive;
    const struct rt_shard_options *shards = &self->request->shards;
    uint64_t greatest;
    if (shards->only && !rt_shard_choice_check(shards->only, &greatest))
        return refuse(self, "--only-shards takes numbers and rising ranges, as in 3,10-19");
    if (rt_require_fault(shards->require))
        return refuse(self, "%s", rt_require_fault(shards->require));
    if (shards->fetch_command && !*shards->fetch_command)
        return refuse(self, "--fetch-command is empty");
    if (!holds(self, SHARDS))
        return 0;
    if (shards->command && !*shards->command)
        return refuse(self, "--shard-command is empty");
    uint64_t least = rt_archive_length(RT_BLOCK, rt_record_size(archive));
    uint64_t size = shards->split_size ? shards->split_size : shards->size;
    if (size && size < least)
        return refuse(self, "%s is below %" PRIu64 ", the size of the smallest archive",
                      self->facts.of[SHARDS].name, least);
    struct rt_shard_pattern pattern;
    const char *fault = rt_shard_pattern_parse(&pattern, rt_archive_name(archive));
    if (fault)
        return refuse(self, "With %s, -f is a pattern: %s", self->facts.of[SHARDS].name, fault);
    bool is_text = rt_is_utf8(rt_leaf_of(archive->path));
    return is_text ? 0 : refuse(self, "The shard list can only hold names that are UTF-8");
}

/* The rules that depend on what kind of thing the archive is. */
static int check_medium(const struct check *self)
{
    const struct rt_job_request *request = self->request;
    bool new_index = holds(self, RT_OP_CREATE) && holds(self, INDEX_BESIDE);
    bool builds = holds(self, RT_OP_BUILD_INDEX) && !request->archive.index_path;
    if (!new_index && !builds && !request->verify && !holds(self, RANGED) &&
        !holds(self, RT_OP_PURGE))
        return 0;
    struct rt_location where = rt_archive_location(&request->archive);
    struct rt_object_info info = {.kind = RT_KIND_PIPE};
    /* If it cannot be found, it is a file yet to be made, or opening it will report why. */
    if (where.path && rt_store_stat(&where, &info) < 0)
        info.kind = RT_KIND_FILE;
    if (request->verify && (info.kind == RT_KIND_PIPE || rt_is_memory_device(where.path)))
        return refuse(self,
                      "-W needs an archive that can be read back: a file or a tape, given by name");
    /* What comes down a pipe may have been made from the originals just now. */
    if (holds(self, RT_OP_PURGE) && info.kind == RT_KIND_PIPE)
        return refuse(self,
                      "--purge needs a stored archive: a file, a set or a tape, given by name");
    if (builds && info.kind != RT_KIND_FILE)
        return refuse(self, "An archive that is not a named file needs --with-index=FILE");
    if (new_index && info.kind == RT_KIND_DEVICE)
        return refuse(self, "A tape or a remote archive needs --with-index=FILE");
    if (!holds(self, RANGED) || info.kind == RT_KIND_FILE || info.kind == RT_KIND_DIRECTORY)
        return 0;
    return refuse(self, "'%s' needs a local file for its archive, not %s",
                  self->facts.of[RANGED].name,
                  !where.path                 ? "a pipe or a standard stream"
                  : holds(self, DRIVE)        ? "a remote archive"
                  : info.kind == RT_KIND_PIPE ? "a pipe"
                                              : "a tape or another device");
}

static int check_frames(const struct check *self)
{
    uint64_t unit = rt_smallest_unit(rt_frame_size(&self->request->pack.frames));
    if (holds(self, RANGED) && unit > RT_FRAME_SIZE_MAX)
        return refuse(self, "'%s' needs a rounder --frame-size, such as a power of two",
                      self->facts.of[RANGED].name);
    return 0;
}

static bool is_manifest(const char *start)
{
    return strspn(start + (*start == '\\'), "0123456789abcdef") >= DIGEST_DIGITS_MIN;
}

static bool is_index(const char *start)
{
    return !strncmp(start, RT_INDEX_MAGIC, RT_INDEX_MAGIC_LEN);
}

/* As rt_peek_file, for a `start` that is zeroed. */
static int peek(const struct rt_location *where, char *start, size_t size)
{
    if (!rt_store_of(where)) {
        rt_refresh_path(AT_FDCWD, where->path);
        return rt_peek_file(where->path, start, size);
    }
    struct rt_object object = {0};
    ssize_t got = rt_store_open(where, &object);
    if (got == 0)
        got = rt_object_read(&object, start, size - 1, 0);
    rt_object_close(&object);
    return got == -ENOENT ? 0 : got < 0 ? (int)got : got > 0;
}

/* In `--manifest a b`, the file a was meant to be packed. */
static int check_replaced(const struct check *self, const char *path, int option, const char *what,
                          bool (*is_one)(const char *start))
{
    char start[DIGEST_DIGITS_MIN + 2] = "";
    struct rt_location where = {.store = self->request->archive.store, .path = path};
    int result = peek(&where, start, sizeof start);
    if (result < 0) {
        refuse(self, "%s: Cannot read", path);
        rt_buf_add_cause(self->why, result);
        return -RT_EEXPLAINED;
    }
    return result && !is_one(start) ? refuse(self, "%s: %s replaces only an earlier %s", path,
                                             self->facts.of[option].name, what)
                                    : 0;
}

static int check_manifest(const struct check *self)
{
    const struct rt_pack_options *pack = &self->request->pack;
    if (holds(self, RT_OP_CHECK))
        return 0;
    if (pack->manifest && !rt_digest_available(pack->digest))
        return refuse(self, "Cannot start this digest: libcrypto is missing or forbids it. "
                            "--digest=xxh128 does without it");
    return pack->manifest ? check_replaced(self, pack->manifest, MANIFEST, "manifest", is_manifest)
                          : 0;
}

static int check_index(const struct check *self)
{
    const char *path = self->request->archive.index_path;
    const char *suffix = path ? strrchr(path, '.') : NULL;
    /* A file with an index's usual suffix may be one that is damaged. */
    if (!path || (suffix && !strcmp(suffix, RT_INDEX_SUFFIX)) ||
        !(holds(self, WRITES) || holds(self, RT_OP_BUILD_INDEX)))
        return 0;
    return check_replaced(self, path, INDEX, "index", is_index);
}

int rt_job_request_check(const struct rt_job_request *request, struct rt_buf *why)
{
    static int (*const checks[])(const struct check *) = {
        check_volumes, check_shards, check_medium, check_frames, check_manifest, check_index};
    struct check self = {request, facts_of(request), why};
    int result = 0;
    for (size_t i = 0; i < RT_COUNT(rules) && result == 0; i++)
        result = apply_rule(&self, &rules[i]);
    for (size_t i = 0; i < RT_COUNT(checks) && result == 0; i++)
        result = checks[i](&self);
    return result;
}
