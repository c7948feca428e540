/* GET /members/ARCHIVE, with or without ?name=NAME. A set is named by its list or its pattern.
 * Also /files/ARCHIVE/NAME. */
#include <errno.h>
#include <stdlib.h>

#include "cli/report/member_json.h"
#include "cli/serve/exclusions.h"
#include "cli/serve/job_body.h"
#include "cli/serve/ranges.h"
#include "cli/serve/routes.h"
#include "core/archive/member_data.h"
#include "core/archive/member_scan.h"
#include "core/names/match.h"
#include "core/unpack/unpack.h"

#define LINES_BATCH (64 * RT_KIB)
/* Beside the reader's ring: stored frames, decoders and pages of the index. */
#define READER_OVERHEAD (8 * RT_MIB)

#define DAMAGED "The member is damaged"

/* Refuses the request unless there is an entry, and it has content. */
static bool has_content(struct rt_exchange *exchange, const struct rt_entry *entry)
{
    if (entry && rt_has_content(entry))
        return true;
    rt_exchange_refuse(exchange, MHD_HTTP_NOT_FOUND, exchange->name.data,
                       entry ? "Not a regular file" : "Not found in archive", 0);
    return false;
}

static bool is_whole_set(const struct rt_exchange *exchange)
{
    return !rt_object_is_open(&exchange->archive->object);
}

static ssize_t read_member(struct rt_exchange *exchange, char *data, size_t cap)
{
    size_t len = rt_min(cap, exchange->length - exchange->sent);
    ssize_t got =
        rt_member_read(exchange->cursor, data, len, exchange->from + exchange->sent, NULL);
    if (rt_error_is_own((int)got))
        return rt_exchange_break_off(exchange, DAMAGED, 0);
    return got < 0 ? rt_exchange_break_off(exchange, "Cannot read", (int)got) : got;
}

/* Reading a first byte shows whether the index leads to the data, while a scan can still take over.
 */
static int look_up(struct rt_exchange *exchange)
{
    int result = rt_member_cursor_take(&exchange->cursor, exchange->opened->catalog);
    if (result < 0 || (result = rt_member_named(exchange->cursor, exchange->name.data)) < 0 ||
        (result = rt_member_open(exchange->cursor)) < 0)
        return result;
    return (int)rt_member_read(exchange->cursor, &(char){0}, 1, 0, NULL);
}

/* Returns false, having chosen no answer, if there is no index to go by. */
static bool answer_by_index(struct rt_exchange *exchange)
{
    int result = look_up(exchange);
    if (result == -RT_ENEEDS_SCAN || result == -ENOMEM)
        return false;
    const struct rt_entry *entry = result == -ENOENT ? NULL : &exchange->cursor->member->entry;
    if (result < 0 && result != -ENOENT && result != -EISDIR && result != -EINVAL)
        rt_exchange_refuse(exchange, MHD_HTTP_INTERNAL_SERVER_ERROR, exchange->name.data,
                           result == -RT_EDAMAGED ? DAMAGED : "Cannot open its shard",
                           rt_error_is_own(result) ? 0 : result);
    else if (has_content(exchange, entry)) {
        exchange->modified = entry->mtime;
        if (rt_choose_range(exchange, exchange->file_version, rt_content_size(entry)))
            exchange->read_body = read_member;
    }
    return true;
}

static int send_content(struct rt_exchange *exchange, struct rt_member_scan *scan,
                        struct rt_sink *sink)
{
    exchange->length = rt_member_scan_entry(scan)->size;
    exchange->modified = rt_member_scan_entry(scan)->mtime;
    if (!rt_choose_whole(exchange, exchange->file_version) || exchange->is_head)
        return 0;
    char *piece = malloc(RT_SEND_SIZE);
    int result = piece ? 0 : -ENOMEM;
    ssize_t got;
    for (uint64_t offset = 0;
         result == 0 && (got = rt_member_scan_read(scan, piece, RT_SEND_SIZE, offset));
         offset += (uint64_t)got)
        result = got < 0 ? (int)got : sink->ops->write(sink, piece, (size_t)got);
    free(piece);
    return result;
}

/* Returns -ENOENT, having chosen no answer, if the archive lacks the member. */
static int scan_and_send(struct rt_exchange *exchange, const struct rt_archive *archive,
                         struct rt_job *job, struct rt_sink *sink)
{
    struct rt_member_scan *scan;
    int result = rt_member_scan_open(&scan, job, archive, exchange->name.data,
                                     exchange->server->settings->request.unpack.ignore_zeros);
    if (result == 0 && has_content(exchange, rt_member_scan_entry(scan)))
        result = send_content(exchange, scan, sink);
    rt_member_scan_close(scan);
    return result;
}

static int produce_content(struct rt_exchange *exchange, struct rt_job *job, struct rt_sink *sink)
{
    const struct rt_archive *archive = exchange->archive;
    int result = is_whole_set(exchange) ? -ENOENT : scan_and_send(exchange, archive, job, sink);
    /* The last shard that has the name has the last member of that name. */
    for (size_t left = is_whole_set(exchange) ? archive->set->count : 0;
         result == -ENOENT && left;) {
        struct rt_archive *shard = rt_archive_open_shard(archive, --left, false);
        if ((result = rt_archive_report(shard, job)) == 0)
            result = scan_and_send(exchange, shard, job, sink);
        rt_archive_close(shard);
    }
    if (result == -RT_EDAMAGED)
        rt_report(job, RT_LOST, exchange->name.data, 0, DAMAGED);
    if (result == -ENOENT)
        has_content(exchange, NULL);
    return result == -ENOENT ? 0 : result;
}

struct lister {
    struct rt_hooks job_body; /* the job's own */
    const struct rt_filter *filter;
    struct rt_job *job;
    struct rt_sink *sink;
    struct rt_buf lines;
};

static void flush_lines(struct lister *self)
{
    /* A hook cannot report, and a cancelled job fails the answer just as well. */
    if (self->lines.failed)
        rt_job_cancel(self->job);
    else
        self->sink->ops->write(self->sink, self->lines.data, self->lines.len);
    rt_buf_set_len(&self->lines, 0);
}

static void on_member(void *context, const struct rt_listed *member)
{
    struct lister *self = context;
    if (!rt_is_excluded(self->filter, NULL, member->original))
        rt_member_json(&self->lines, member, member->original);
    if (self->lines.len >= LINES_BATCH)
        flush_lines(self);
}

static void on_problem(void *context, const struct rt_problem *problem)
{
    struct lister *self = context;
    self->job_body.problem(self->job_body.context, problem);
}

static int no_operands(struct rt_operands *operands, struct rt_operand *out)
{
    (void)operands;
    *out = (struct rt_operand){.recurse = true, .match = RT_MATCH_MEMBER_DEFAULT};
    return 0;
}

static void list_members(struct rt_exchange *exchange, struct rt_unpacker *unpacker,
                         struct rt_job *job)
{
    const struct rt_archive *archive = exchange->archive;
    if (!is_whole_set(exchange))
        rt_unpacker_read(unpacker, archive, NULL);
    for (size_t i = 0; is_whole_set(exchange) && i < archive->set->count && !rt_job_stopped(job);
         i++) {
        struct rt_archive *shard = rt_archive_open_shard(archive, i, archive->index);
        if (rt_archive_report(shard, job) == 0)
            rt_unpacker_read(unpacker, shard, NULL);
        rt_archive_close(shard);
    }
}

static int produce_listing(struct rt_exchange *exchange, struct rt_job *job, struct rt_sink *sink)
{
    struct rt_unpack_options options = {
        .mode = RT_UNPACK_LIST,
        .lists_everything = true,
        .ignore_zeros = exchange->server->settings->request.unpack.ignore_zeros};
    if (exchange->archive->problems.gravest > RT_WARN)
        rt_archive_report(exchange->archive, job);
    struct lister self = {
        .job_body = job->hooks, .filter = exchange->server->filter, .job = job, .sink = sink};
    job->hooks = (struct rt_hooks){.context = &self, .problem = on_problem, .member = on_member};
    struct rt_unpacker *unpacker = rt_unpacker_new(job, &exchange->archive->options, &options,
                                                   &(struct rt_operands){.next = no_operands});
    if (unpacker)
        list_members(exchange, unpacker, job);
    int result = unpacker ? rt_unpacker_finish(unpacker) : -ECANCELED;
    job->hooks = self.job_body;
    if (!rt_job_stopped(job))
        flush_lines(&self);
    rt_buf_free(&self.lines);
    return result;
}

static bool open_archive(struct rt_exchange *exchange)
{
    if (!rt_exchange_admit(exchange, RT_FETCH_MEMORY, 0) ||
        !rt_archives_obtain(&exchange->server->archives, exchange))
        return false;
    return !rt_is_excluded(exchange->server->filter, NULL, rt_buf_str(&exchange->name)) ||
           has_content(exchange, NULL);
}

static bool admit_reader(struct rt_exchange *exchange)
{
    uint64_t ring = rt_runtime_options(exchange->server->job->runtime)->ring_size;
    return rt_exchange_admit(exchange, ring + READER_OVERHEAD, 0);
}

void rt_answer_members(struct rt_exchange *exchange)
{
    if (!open_archive(exchange))
        return;
    exchange->type = exchange->name.len ? "application/octet-stream" : "application/x-ndjson";
    if (exchange->name.len)
        rt_exchange_name_download(exchange, rt_leaf_of(exchange->name.data));
    else
        rt_buf_add_str(&exchange->disposition, "attachment");
    if ((exchange->name.len && answer_by_index(exchange)) || !admit_reader(exchange))
        return;
    exchange->status = MHD_HTTP_OK;
    if (exchange->name.len) {
        rt_job_body_start(exchange, produce_content);
        return;
    }
    rt_set_date(exchange, 0, exchange->opened->version);
    /* In this order, so that a 304 names no length. */
    if (rt_job_body_unsized(exchange) && rt_choose_whole(exchange, exchange->file_version))
        rt_job_body_start(exchange, produce_listing);
}

/* It makes no body, but as a job it ends when its client leaves. */
static int scan_catalog(struct rt_exchange *exchange, struct rt_job *job, struct rt_sink *sink)
{
    (void)sink;
    int result = rt_archives_scan(&exchange->server->archives, exchange->opened, job);
    if ((result == -RT_ETOOBIG || result == -EBUSY) && !rt_job_stopped(job)) {
        rt_exchange_refuse(exchange,
                           result == -EBUSY ? MHD_HTTP_SERVICE_UNAVAILABLE
                                            : MHD_HTTP_INSUFFICIENT_STORAGE,
                           exchange->path.data,
                           "It has no index, so opening it takes a copy, for which --max-copies "
                           "leaves no room. It can still be downloaded whole",
                           0);
        return 0;
    }
    if (result < 0 && !rt_job_stopped(job))
        rt_report(job, RT_FATAL, NULL, rt_error_shown(result), "Cannot read this archive");
    return result;
}

/* Returns false, having chosen no answer, if the archive has to be scanned first. */
static bool answer_entry(struct rt_exchange *exchange)
{
    const char *name = rt_buf_str(&exchange->name);
    int result = rt_member_cursor_take(&exchange->cursor, exchange->opened->catalog);
    struct rt_member_cursor *cursor = exchange->cursor;
    if (result == 0)
        result = rt_member_or_directory(cursor, name);
    bool is_folder = result == 0 && (!cursor->member || cursor->member->entry.type == RT_DIR);
    if (is_folder && (result = rt_member_cursor_confirm(cursor)) == 0) {
        if (rt_exchange_is_folder_url(exchange))
            rt_answer_listing(exchange);
        return true;
    }
    rt_member_cursor_free(cursor);
    exchange->cursor = NULL;
    if (result == -RT_ENEEDS_SCAN)
        return false;
    if (result == -ENOENT || (result == 0 && (!*name || name[exchange->name.len - 1] == '/'))) {
        has_content(exchange, NULL);
    } else if (result < 0) {
        rt_exchange_refuse(exchange, MHD_HTTP_INTERNAL_SERVER_ERROR, exchange->path.data,
                           "Cannot read this archive", rt_error_shown(result));
    } else {
        rt_exchange_name_download(exchange, rt_leaf_of(name));
        return answer_by_index(exchange);
    }
    return true;
}

void rt_answer_from_catalog(struct rt_exchange *exchange, bool (*answer)(struct rt_exchange *))
{
    if (!open_archive(exchange) || answer(exchange) || !admit_reader(exchange))
        return;
    rt_member_cursor_free(exchange->cursor);
    exchange->cursor = NULL;
    exchange->status = MHD_HTTP_OK;
    rt_job_body_start(exchange, scan_catalog);
    if (exchange->status == MHD_HTTP_OK && rt_exchange_admit(exchange, RT_FETCH_MEMORY, 0) &&
        !answer(exchange))
        rt_exchange_fail(exchange);
}

void rt_answer_in_archive(struct rt_exchange *exchange)
{
    rt_answer_from_catalog(exchange, answer_entry);
}
