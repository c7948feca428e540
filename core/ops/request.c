#include "core/ops/request.h"

#include <errno.h>
#include <stdlib.h>

#include "core/archive/set.h"
#include "core/feed/from_archive.h"
#include "core/index/set_name.h"
#include "core/ops/build_index.h"
#include "core/ops/check.h"
#include "core/ops/label_query.h"
#include "core/ops/purge.h"
#include "core/ops/rebuild_set.h"
#include "core/ops/rules.h"
#include "core/pack/create.h"
#include "core/planned/single.h"
#include "core/shard/base.h"
#include "core/shard/create.h"
#include "core/shard/unpack.h"
#include "core/unpack/pipe_copy.h"
#include "core/unpack/verify.h"
#include "core/update/update.h"
#include "io/codec/gzip.h"

/* The usual block size. The filesystem is not asked, so that the bytes are the same everywhere. */
#define REFLINK_ALIGN (4 * RT_KIB)

#define OPERATION(kind, option, name, access, packs)                                               \
    [RT_OP_##kind] = {RT_OP_##kind, option, name, RT_ACCESS_##access, packs}

const struct rt_operation rt_operations[RT_OP_COUNT] = {
    OPERATION(NONE, "", "", NONE, false),
    OPERATION(CREATE, "-c", "create", WRITE, true),
    OPERATION(LIST, "-t", "list", READ, false),
    OPERATION(EXTRACT, "-x", "extract", READ, false),
    OPERATION(COMPARE, "-d", "compare", READ, false),
    OPERATION(CHECK, "--check", "check", READ, false),
    OPERATION(PURGE, "--purge", "purge", READ, false),
    OPERATION(BUILD_INDEX, "--build-index", "build-index", READ, false),
    OPERATION(TEST_LABEL, "--test-label", "test-label", READ, false),
    OPERATION(APPEND, "-r", "append", WRITE, true),
    OPERATION(UPDATE, "-u", "update", WRITE, true),
    OPERATION(CONCATENATE, "-A", "concatenate", WRITE, true),
    OPERATION(DELETE, "--delete", "delete", WRITE, false),
    OPERATION(SERVE, "--serve", "serve", NONE, true),
};

/* Settles whether -z compresses in the workers or by a program. */
static void choose_compressor(struct rt_job_request *request)
{
    struct rt_archive_options *archive = &request->archive;
    if ((request->operation->kind != RT_OP_CREATE && !request->shards.change) ||
        archive->codec != &rt_codecs[RT_CODEC_GZIP])
        return;
    int level = 0;
    request->gzip_options = !rt_gzip_environment(&level);
    archive->codec =
        request->gzip_options ? archive->codec->fallback : rt_codec_usable(archive->codec, true);
    archive->program_level = request->gzip_level;
    if (archive->codec->frames && !request->gzip_level)
        request->gzip_level = level;
}

static void complete_frames(struct rt_job_request *request)
{
    struct rt_frame_options *frames = &request->pack.frames;
    const struct rt_frame_codec *codec = rt_codec_frames(request->archive.codec);
    if (request->gzip_level)
        frames->level = request->gzip_level;
    if (codec && !frames->frame_size)
        frames->frame_size = codec->default_frame_size;
}

static void complete_packing(struct rt_job_request *request)
{
    struct rt_pack_options *pack = &request->pack;
    /* --owner, --group and --mtime still apply. */
    if (request->reproducible) {
        pack->owner.has_id = pack->group.has_id = true;
        pack->format.numeric_owner = pack->omit_other_times = true;
    }
    if (request->reproducible && !pack->mtime.known) {
        pack->mtime = (struct rt_time){.sec = request->source_date, .known = true};
        pack->clamp_mtime = true;
    }
    if (pack->reflink && !pack->format.align)
        pack->format.align = REFLINK_ALIGN;
    pack->capture.numeric_owner = pack->format.numeric_owner;
    pack->verify = request->verify ? rt_verify_written : NULL;
    request->shards.resume = request->resume;
}

static void complete_unpacking(struct rt_job_request *request)
{
    const struct rt_pack_options *pack = &request->pack;
    struct rt_unpack_options *unpack = &request->unpack;
    enum rt_operation_kind kind = request->operation->kind;
    unpack->mode = kind == RT_OP_EXTRACT                          ? RT_UNPACK_EXTRACT
                   : kind == RT_OP_COMPARE || kind == RT_OP_CHECK ? RT_UNPACK_COMPARE
                                                                  : RT_UNPACK_LIST;
    unpack->resume = request->resume && kind == RT_OP_EXTRACT;
    unpack->incremental = request->incremental;
    unpack->xattrs = pack->capture.xattrs;
    unpack->xattr_mask = pack->capture.xattr_mask;
    unpack->acls = pack->capture.acls;
    unpack->selinux = pack->capture.selinux;
    unpack->fflags = pack->capture.fflags;
    unpack->numeric_owner = pack->format.numeric_owner;
    unpack->pax = pack->format.pax;
    unpack->transform = pack->transform;
    unpack->absolute_names = pack->absolute_names;
    unpack->dereference = pack->dereference;
    unpack->keep_atime = pack->atime != RT_ATIME_TOUCH;
    unpack->reflink = pack->reflink;
    unpack->newer = pack->newer;
    unpack->explain = pack->explain;
    unpack->backups = request->archive.backups;
    if (request->operation && request->operation->kind != RT_OP_CREATE)
        request->archive.backups.kind = RT_BACKUP_NONE;
    unpack->shares_input = request->front_end == RT_FRONT_COMMAND && !request->archive.path;
}

static void complete_volumes(struct rt_job_request *request)
{
    struct rt_archive_options *archive = &request->archive;
    struct rt_volume_options *volumes = &archive->volumes;
    struct rt_format *format = &request->pack.format;
    bool creating = request->operation->kind == RT_OP_CREATE;
    volumes->subcommand = request->operation->option;
    volumes->format_name = rt_format_names[format->kind];
    archive->small_blocks |= volumes->size && volumes->size < RT_MIB;
    /* A label is checked as it is read, so no index may skip it. */
    if (volumes->multi || (!creating && volumes->label && archive->index == RT_INDEX_AUTO))
        archive->index = RT_INDEX_NONE;
    if (!creating || !(volumes->multi || volumes->label))
        return;
    format->label = volumes->label;
    /* Not the clock's time, so that the bytes are the same every time. */
    format->label_time = request->pack.mtime;
}

/* A file that really has a name like a pattern is read as one archive. */
static bool reads_set(struct rt_job_request *request)
{
    const struct rt_archive_options *archive = &request->archive;
    enum rt_operation_kind kind = request->operation->kind;
    struct rt_object_info info;
    return (kind == RT_OP_LIST || kind == RT_OP_EXTRACT || kind == RT_OP_COMPARE ||
            kind == RT_OP_CHECK || kind == RT_OP_PURGE || kind == RT_OP_BUILD_INDEX) &&
           archive->path && !archive->volumes.multi &&
           !rt_shard_pattern_parse(&request->pattern, archive->path) &&
           rt_archive_info(archive, &info) < 0;
}

/* From here on, a set that is named by its list is named by its pattern. */
static int resolve_list(struct rt_job_request *request, struct rt_buf *why)
{
    struct rt_location where = rt_archive_location(&request->archive);
    if (request->archive.volumes.multi || !where.path || !(where.store || rt_local_path(&where)))
        return 0;
    struct rt_buf text = {0};
    int result = rt_set_pattern_of_list(&where, &text);
    if (result > 0 && text.len < sizeof request->pattern_text)
        request->archive.path = memcpy(request->pattern_text, text.data, text.len + 1);
    rt_buf_free(&text);
    if (result >= 0 || result == -ENOMEM)
        return result;
    rt_buf_printf(why, "%s: Cannot read", where.path);
    rt_buf_add_cause(why, result);
    return -EINVAL;
}

/* Whether the name is the pattern of a set that has its list, and not that of a file. */
static bool hides_set(struct rt_job_request *request)
{
    struct rt_location where = rt_archive_location(&request->archive);
    struct rt_object_info info;
    if (!where.path || !(where.store || rt_local_path(&where)) ||
        rt_shard_pattern_parse(&request->pattern, where.path) || rt_store_stat(&where, &info) == 0)
        return false;
    char *list = rt_shard_set_path(&request->pattern, RT_SHARD_LIST_SUFFIX);
    where.path = list;
    bool found = !list || rt_store_stat(&where, &info) == 0;
    free(list);
    return found;
}

/* The set's list and index would no longer describe such a shard, even one that is offline now. */
static int refuse_shard(const struct rt_archive_options *archive, struct rt_buf *why)
{
    struct rt_location where = rt_archive_location(archive);
    if (!where.path || !(where.store || rt_local_path(&where)))
        return 0;
    struct rt_shard_set set = {0};
    struct rt_problem_list problems = {0};
    size_t position;
    bool found = rt_shard_set_find(&set, archive, RT_VERIFY_READ, &problems, &position);
    char *name = found ? rt_shard_set_path(&set.pattern,
                                           set.list.count ? RT_SHARD_LIST_SUFFIX : RT_INDEX_SUFFIX)
                       : NULL;
    if (found)
        rt_buf_printf(why,
                      "%s: Is a shard of the set that %s describes, and cannot be changed by "
                      "itself; name the whole set, or work on a copy in another folder",
                      archive->path, name ? name : "its list");
    free(name);
    rt_shard_set_close(&set);
    rt_problem_list_free(&problems);
    return found ? -EINVAL : 0;
}

/* A set that is changed keeps its compression, unless another is given. */
static void choose_change(struct rt_job_request *request)
{
    enum rt_operation_kind kind = request->operation->kind;
    struct rt_archive_options *archive = &request->archive;
    struct rt_location where = rt_archive_location(archive);
    if ((kind != RT_OP_APPEND && kind != RT_OP_UPDATE && kind != RT_OP_DELETE) || !where.path ||
        !(where.store || rt_local_path(&where)))
        return;
    bool cuts = rt_cuts_shards(&request->shards);
    bool exists = !rt_shard_pattern_parse(&request->pattern, where.path) &&
                  (cuts || rt_archive_info(archive, &(struct rt_object_info){0}) < 0) &&
                  rt_set_exists(where.store, &request->pattern);
    if (exists || cuts)
        request->shards.change = kind == RT_OP_APPEND   ? RT_SET_APPEND
                                 : kind == RT_OP_UPDATE ? RT_SET_UPDATE
                                                        : RT_SET_DELETE;
    if (exists && !archive->codec)
        archive->codec = rt_set_codec(archive, &request->pattern);
}

static const char *option_for_sets(const struct rt_shard_options *shards)
{
    return shards->fetch_command ? "--fetch-command"
           : shards->only        ? "--only-shards"
           : shards->parts       ? "--part"
           : shards->offline     ? "--show-shard"
                                 : NULL;
}

int rt_job_request_prepare(struct rt_job_request *request, struct rt_buf *why)
{
    request->incremental |= request->backup.snapshot != NULL;
    if (request->operation->access == RT_ACCESS_NONE)
        request->archive.path = NULL;
    int result = resolve_list(request, why);
    if (result < 0)
        return result;
    choose_change(request);
    choose_compressor(request);
    if ((result = rt_job_request_check(request, why)) < 0)
        return result;
    request->is_set = rt_cuts_shards(&request->shards) || request->shards.change
                          ? !rt_shard_pattern_parse(&request->pattern, request->archive.path)
                          : reads_set(request);
    complete_frames(request);
    const char *option =
        request->archive.generation ? "--generation" : option_for_sets(&request->shards);
    if (option && !request->is_set) {
        rt_buf_printf(why, "%s needs a set; give -f its pattern or its list", option);
        return -EINVAL;
    }
    if (!request->is_set && request->operation->access == RT_ACCESS_WRITE && hides_set(request)) {
        rt_buf_printf(why, "%s: Is a set, and one archive of that name would hide it",
                      request->archive.path);
        return -EINVAL;
    }
    if (!request->is_set && request->operation->access == RT_ACCESS_WRITE &&
        (result = refuse_shard(&request->archive, why)) < 0)
        return result;
    request->shards.offline |= request->summary && request->is_set;
    complete_packing(request);
    complete_unpacking(request);
    complete_volumes(request);
    return 0;
}

static int create(struct rt_job *job, const struct rt_job_request *request,
                  struct rt_operands *operands)
{
    const struct rt_archive_options *archive = &request->archive;
    const struct rt_pack_options *pack = &request->pack;
    if (request->dry_run)
        return rt_forecast_set(job, archive, pack, &request->shards, &request->pattern, operands);
    if (request->is_set)
        return rt_create_set(job, archive, pack, &request->shards, &request->pattern, operands);
    /* A writer's members cannot be estimated, but they are at hand for a plan. */
    bool sizes_parts = rt_store_uploads(archive->store) && pack->feeder && !request->has_archives &&
                       !rt_codec_runs_program(archive->codec);
    if (request->resume || request->front_end == RT_FRONT_MPI || sizes_parts)
        return rt_create_planned(job, archive, pack, operands, request->resume);
    if (request->incremental)
        return rt_backup(job, archive, pack, &request->backup, operands);
    return rt_create_archive(job, archive, pack, operands);
}

static int run_operation(struct rt_job *job, const struct rt_job_request *request,
                         struct rt_operands *operands)
{
    const struct rt_archive_options *archive = &request->archive;
    const struct rt_unpack_options *unpack = &request->unpack;
    struct rt_update update = {job, archive, &request->pack, unpack, operands};
    switch (request->shards.change ? RT_OP_CREATE : request->operation->kind) {
    case RT_OP_CREATE:
        return create(job, request, operands);
    case RT_OP_LIST:
    case RT_OP_EXTRACT:
    case RT_OP_COMPARE:
        if (request->is_set)
            return rt_unpack_set(job, archive, unpack, &request->shards, &request->pattern,
                                 operands);
        return unpack->salvage ? rt_unpack_salvaging(job, archive, unpack, operands)
                               : rt_unpack(job, archive, unpack, operands);
    case RT_OP_CHECK:
        return rt_check(job, request);
    case RT_OP_PURGE:
        return rt_purge(job, request, operands);
    case RT_OP_BUILD_INDEX:
        if (request->is_set)
            return rt_rebuild_set(job, request);
        return rt_build_index(job, archive, unpack->ignore_zeros, request->pack.frames.frame_size);
    case RT_OP_TEST_LABEL:
        return rt_label_test(job, archive, operands);
    case RT_OP_APPEND:
    case RT_OP_UPDATE:
        return rt_update_append(&update, request->operation->kind == RT_OP_UPDATE);
    case RT_OP_CONCATENATE:
        return rt_update_concatenate(&update);
    case RT_OP_DELETE:
        return rt_update_delete(&update);
    default:
        return -EINVAL;
    }
}

static int run(struct rt_job *job, const struct rt_job_request *request,
               struct rt_operands *operands)
{
    const struct rt_store *store = request->archive.store;
    if (store)
        job->fd_budget -= (unsigned)rt_min(store->fds, job->fd_budget / 2);
    job->explains = request->pack.explain;
    job->pause_every = request->archive.pause_records * rt_record_size(&request->archive);
    const struct rt_cancel *outer = rt_store_watch(store, &job->cancel);
    int result = run_operation(job, request, operands);
    rt_store_watch(store, outer);
    int error = rt_store_take_failure(store, RT_FAILED_READ);
    if (error < 0 && !job->gave_cause)
        rt_report(job, RT_LOST, request->archive.path, error, "Cannot read all of it");
    if ((error = rt_store_take_failure(store, RT_FAILED_ABORT)) < 0)
        rt_report(job, RT_WARN, request->archive.path, error,
                  "An unfinished upload is left on the server");
    return result;
}

int rt_job_request_run(struct rt_job *job, const struct rt_job_request *request,
                       struct rt_operands *operands)
{
    if (!request->has_archives)
        return run(job, request, operands);
    struct rt_job_request fed = *request;
    struct rt_from_archive from = {
        .reading = {.output = &request->archive, .ignore_zeros = request->unpack.ignore_zeros},
        .in_order = !request->is_set && !request->resume && !request->pack.reflink};
    int result = rt_from_archive_begin(&from, job, &fed.pack);
    if (result == 0)
        result = run(job, &fed, operands);
    rt_from_archive_end(&from);
    return result;
}
