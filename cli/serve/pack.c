/* GET and POST /pack/PATH.tar, .tar.gz and .tar.zst */
#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "cli/serve/exclusions.h"
#include "cli/serve/job_body.h"
#include "cli/serve/plan_scan.h"
#include "cli/serve/ranges.h"
#include "cli/serve/routes.h"
#include "cli/serve/wanted.h"
#include "core/feed/from_catalog.h"
#include "core/pack/compress.h"
#include "core/pack/packer.h"
#include "core/pack/side_outputs.h"
#include "core/scan/place.h"

/* Beside the ring: members on their way, the plan's buffer, stacks and the connection's buffer. */
#define JOB_OVERHEAD (2 * RT_MIB)
/* A ring full of tiny files takes half as much again for their members. */
#define RING_COST_HALVES 3
/* The spools from which an index is built. */
#define INDEX_MEMORY (8 * RT_MIB)
/* How many plans one request tries, if the tree changes each time before the first byte. */
#define ATTEMPTS 3
#define GZIP_FRAME_SIZE RT_MIB

static struct rt_packer_options packing_of(const struct rt_exchange *exchange)
{
    const struct rt_server *server = exchange->server;
    return (struct rt_packer_options){
        .pack = &exchange->pack,
        .name = exchange->path.data,
        .to = exchange->plan ? exchange->plan->length : RT_TO_THE_END,
        .record_size = rt_record_size(&server->settings->request.archive),
        .ring_size =
            RT_RING_SIZE_MIN +
            rt_round_down(exchange->share.extra_memory / RING_COST_HALVES * 2, RT_SLOT_SIZE),
        .strict = true};
}

static int pack_plan(struct rt_exchange *exchange, struct rt_job *job,
                     const struct rt_packer_options *packing, struct rt_sink *sink)
{
    struct rt_feed *feed = rt_plan_open(exchange->plan->plan, job, packing->pack, packing->from,
                                        packing->to, job->fd_budget);
    int result = feed ? rt_pack(job, packing, feed, sink) : rt_job_no_memory(job);
    rt_feed_free(feed);
    if (rt_job_has(job, RT_FATAL))
        rt_plans_drop(&exchange->server->plans, exchange->plan);
    return result;
}

struct exclusions {
    struct rt_member_filter filter;
    const struct rt_exchange *exchange;
};

static bool excludes(const struct rt_member_filter *filter, const struct rt_member *member)
{
    const struct exclusions *self = RT_OWNER(filter, struct exclusions, filter);
    return rt_is_excluded(self->exchange->server->filter, NULL, member->path);
}

static int pack_members(struct rt_exchange *exchange, struct rt_job *job,
                        const struct rt_packer_options *packing, struct rt_sink *sink)
{
    struct exclusions exclusions = {{excludes}, exchange};
    struct rt_wanted wanted;
    rt_wanted_init(&wanted, exchange, job);
    struct rt_from_catalog from;
    struct rt_pack_options options = exchange->pack;
    struct rt_packer_options own = *packing;
    own.pack = &options;
    options.member_filter = &exclusions.filter;
    rt_from_catalog_init(&from, job, exchange->cursor, &options);
    struct rt_feed *feed = rt_placer_new(
        job, &options, 0, rt_scan_new(job, &options, &wanted.operands, RT_PROBE_CHECK));
    int result = feed ? rt_pack(job, &own, feed, sink) : rt_job_no_memory(job);
    rt_feed_free(feed);
    rt_wanted_free(&wanted);
    return result;
}

static int pack(struct rt_exchange *exchange, struct rt_job *job,
                const struct rt_packer_options *packing, struct rt_sink *sink)
{
    return (exchange->plan ? pack_plan : pack_members)(exchange, job, packing, sink);
}

static int produce_plain(struct rt_exchange *exchange, struct rt_job *job, struct rt_sink *sink)
{
    struct rt_packer_options packing = packing_of(exchange);
    if (exchange->plan) {
        packing.from = exchange->from;
        packing.to = exchange->from + exchange->length;
    }
    return pack(exchange, job, &packing, sink);
}

const struct rt_codec *rt_gzip_for_serving(void)
{
    const struct rt_codec *codec = rt_codec_usable(&rt_codecs[RT_CODEC_GZIP], true);
    return codec->frames ? codec : NULL;
}

static int produce_compressed(struct rt_exchange *exchange, struct rt_job *job,
                              struct rt_sink *sink)
{
    struct rt_packer_options packing = packing_of(exchange);
    struct rt_archive_options archive = exchange->server->settings->request.archive;
    archive.codec = exchange->codec;
    struct rt_side_outputs *side_outputs = rt_side_outputs_new(job, &archive, packing.pack, sink);
    if (!side_outputs)
        return -ECANCELED;
    packing.codec = archive.codec->frames;
    packing.observer = rt_side_outputs_observer(side_outputs);
    int result = pack(exchange, job, &packing, sink);
    rt_side_outputs_free(side_outputs);
    return result;
}

/* The plain ring, as much again for its frames, and a context for each worker. */
static uint64_t compressor_memory(const struct rt_exchange *exchange)
{
    const struct rt_job *job = exchange->server->job;
    const struct rt_frame_options *frames = &exchange->pack.frames;
    const struct rt_frame_codec *codec = exchange->codec->frames;
    return 2 * rt_round_up(rt_compressor_ring_size(job, codec, frames), rt_frame_size(frames)) +
           rt_runtime_options(job->runtime)->threads * codec->encoder_size(frames) + INDEX_MEMORY;
}

static bool cut_suffix(struct rt_buf *path, const char *suffix)
{
    size_t len = strlen(suffix);
    if (path->len < len || strcmp(path->data + path->len - len, suffix) != 0)
        return false;
    rt_buf_set_len(path, path->len - len);
    return true;
}

/* Leaves the operand that -c would be given. An empty one stands for the whole directory. */
static bool find_operand(struct rt_exchange *exchange)
{
    struct rt_buf *path = &exchange->path;
    while (cut_suffix(path, "/"))
        ;
    if (!path->len)
        rt_buf_add_char(path, '.');
    return !path->failed || rt_exchange_no_memory(exchange);
}

/* So that a name that is missing and one that is excluded get the same answer. */
static bool check_operands(struct rt_exchange *exchange)
{
    const struct rt_filter *filter = exchange->server->filter;
    int result = rt_is_excluded(filter, &exchange->root, exchange->path.data) ? -ENOENT : 0;
    struct rt_buf path = {0};
    for (size_t i = 0; i < exchange->choice.count && result >= 0; i++) {
        const char *name = rt_chosen_path(&path, exchange, i);
        int fd = result = path.failed ? -ENOMEM
                          : rt_is_excluded(filter, &exchange->root, name)
                              ? -ENOENT
                              : rt_root_open(&exchange->root, name, O_PATH | O_NOFOLLOW);
        rt_close(&fd);
        if (result < 0)
            rt_buf_set_str(&exchange->path, name);
    }
    rt_buf_free(&path);
    return result >= 0 || rt_exchange_refuse_path(exchange, result);
}

/* The top of an archive is named after that, without its suffixes. */
static void name_download(struct rt_exchange *exchange, const char *suffix, bool in_archive)
{
    bool is_top = in_archive && !exchange->name.len;
    const char *leaf =
        rt_leaf_of(in_archive && !is_top ? exchange->name.data : exchange->path.data);
    if (!strcmp(leaf, "."))
        leaf = rt_leaf_of(exchange->server->dir.path.data);
    if (!*leaf || strchr(leaf, '/'))
        leaf = "files";
    const char *tar = is_top ? strstr(leaf, ".tar") : NULL;
    const char *end = tar ? tar : is_top ? strrchr(leaf, '.') : leaf + strlen(leaf);
    struct rt_buf name = {0};
    rt_buf_printf(&name, "%.*s%s", (int)(end - leaf), leaf, suffix);
    rt_exchange_name_download(exchange, rt_buf_str(&name));
    rt_buf_free(&name);
}

static bool admit_packer(struct rt_exchange *exchange)
{
    uint64_t ring =
        exchange->codec ? 2 * RT_RING_SIZE_MIN : exchange->server->options->largest_ring;
    return rt_exchange_admit(exchange,
                             JOB_OVERHEAD + RT_RING_SIZE_MIN +
                                 (exchange->archive ? RT_FETCH_MEMORY : 0) +
                                 (exchange->codec ? compressor_memory(exchange) : 0),
                             (ring - RT_RING_SIZE_MIN) / 2 * RING_COST_HALVES);
}

static XXH128_hash_t whole_version(const struct rt_exchange *exchange, XXH128_hash_t source)
{
    if (!exchange->codec)
        return source;
    const struct rt_frame_options *frames = &exchange->pack.frames;
    const uint64_t facts[] = {source.low64, (uint64_t)frames->level, rt_frame_size(frames),
                              exchange->codec->frames->version(),
                              exchange->server->settings->request.archive.index};
    return XXH3_128bits(facts, sizeof facts);
}

/* Returns whether the plan has failed before the first byte. */
static bool answer_from_plan(struct rt_exchange *exchange)
{
    rt_set_date(exchange, 0, exchange->plan->version);
    if (!exchange->codec &&
        rt_choose_range(exchange, exchange->plan->version, exchange->plan->length))
        rt_job_body_start(exchange, produce_plain);
    else if (exchange->codec && rt_job_body_unsized(exchange) &&
             rt_choose_whole(exchange, whole_version(exchange, exchange->plan->version)) &&
             !exchange->is_head)
        rt_job_body_start(exchange, produce_compressed);
    if (exchange->read_body)
        rt_record_offer(exchange);
    return exchange->status == MHD_HTTP_INTERNAL_SERVER_ERROR;
}

static void forget_answer(struct rt_exchange *exchange)
{
    rt_plans_drop(&exchange->server->plans, exchange->plan);
    rt_plans_release(&exchange->server->plans, exchange->plan);
    exchange->plan = NULL;
    exchange->status = 0;
    exchange->errnum = 0;
    exchange->from = 0;
    *exchange->content_range = '\0';
    rt_buf_set_len(&exchange->problem, 0);
}

/* Returns 0, or a negative errno with the name at fault in `operand`. */
static int find_members(struct rt_exchange *exchange, struct rt_operands *wanted,
                        struct rt_operand *operand)
{
    int result = rt_member_cursor_take(&exchange->cursor, exchange->opened->catalog);
    while (result == 0 && (result = wanted->next(wanted, operand)) > 0)
        result = rt_is_excluded(exchange->server->filter, NULL, operand->name)
                     ? -ENOENT
                     : rt_member_or_directory(exchange->cursor, operand->name);
    return result < 0 ? result : rt_member_cursor_confirm(exchange->cursor);
}

/* Returns false, having chosen no answer, if the archive has to be scanned first. */
static bool answer_from_archive(struct rt_exchange *exchange)
{
    struct rt_wanted wanted;
    rt_wanted_init(&wanted, exchange, NULL);
    struct rt_operand last = {0};
    int result = find_members(exchange, &wanted.operands, &last);
    if (result == -ENOENT)
        rt_exchange_refuse(exchange, MHD_HTTP_NOT_FOUND, last.name, "Not found in archive", 0);
    else if (result < 0 && result != -RT_ENEEDS_SCAN)
        rt_exchange_refuse(exchange, MHD_HTTP_INTERNAL_SERVER_ERROR, exchange->path.data,
                           "Cannot read this archive", rt_error_shown(result));
    rt_wanted_free(&wanted);
    if (result < 0)
        return result != -RT_ENEEDS_SCAN;
    rt_set_date(exchange, 0, exchange->opened->version);
    if (admit_packer(exchange) && rt_job_body_unsized(exchange) &&
        rt_choose_whole(exchange, whole_version(exchange, exchange->file_version)) &&
        !exchange->is_head)
        rt_job_body_start(exchange, exchange->codec ? produce_compressed : produce_plain);
    if (exchange->read_body)
        rt_record_offer(exchange);
    return true;
}

/* Returns the suffix that it has cut off the path, or NULL if it has refused the request. */
static const char *take_format(struct rt_exchange *exchange)
{
    if (cut_suffix(&exchange->path, ".tar")) {
        exchange->type = "application/x-tar";
        return ".tar";
    }
    if (cut_suffix(&exchange->path, ".tar.zst")) {
        exchange->type = "application/zstd";
        exchange->codec = &rt_codecs[RT_CODEC_ZSTD];
        return ".tar.zst";
    }
    if (!cut_suffix(&exchange->path, ".tar.gz")) {
        rt_exchange_refuse(exchange, MHD_HTTP_NOT_FOUND, rt_buf_str(&exchange->path),
                           "Add .tar, .tar.gz or .tar.zst to the name", 0);
        return NULL;
    }
    exchange->type = "application/gzip";
    exchange->pack.frames =
        (struct rt_frame_options){.frame_size = GZIP_FRAME_SIZE}; /* the options are zstd's */
    if ((exchange->codec = rt_gzip_for_serving()))
        return ".tar.gz";
    rt_exchange_refuse(exchange, MHD_HTTP_NOT_IMPLEMENTED, NULL,
                       "This server lacks libdeflate, which .tar.gz needs", 0);
    return NULL;
}

void rt_answer_pack(struct rt_exchange *exchange)
{
    exchange->pack = exchange->server->settings->request.pack;
    exchange->pack.root = &exchange->root;
    const char *suffix = take_format(exchange);
    if (!suffix || !rt_exchange_check_path(exchange))
        return;
    if (rt_split_at_archive(exchange)) {
        while (cut_suffix(&exchange->name, "/"))
            ;
        name_download(exchange, suffix, true);
        rt_answer_from_catalog(exchange, answer_from_archive);
        return;
    }
    if (!find_operand(exchange) || !admit_packer(exchange) || !check_operands(exchange))
        return;
    name_download(exchange, suffix, false);
    for (int attempt = 1; rt_plans_obtain(&exchange->server->plans, exchange) &&
                          answer_from_plan(exchange) && attempt < ATTEMPTS;
         attempt++)
        forget_answer(exchange);
}
