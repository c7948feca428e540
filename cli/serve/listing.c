/* GET / and /files/FOLDER/, on disk or in an archive. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/serve/exclusions.h"
#include "cli/serve/job_body.h"
#include "cli/serve/page.h"
#include "cli/serve/ranges.h"
#include "cli/serve/routes.h"
#include "core/archive/member_cursor.h"
#include "io/base/compat.h"

#define PAGE_ROWS 1000
/* How many names are held, and so sorted, at once. */
#define BATCH_NAMES 10000
#define LISTING_MEMORY (4 * RT_MIB)
/* A listing that is smaller is known whole before its first byte, and so has a version. */
#define FLUSH_SIZE (512 * RT_KIB)

struct listing {
    struct rt_exchange *exchange;
    struct rt_job *job;
    struct rt_sink *sink;
    struct rt_page *page;
    struct rt_folder_rules rules;
    struct rt_buf next, path;
    char **names;
    size_t count;
    bool begun, unwanted; /* its body; the second after 304 or 412 */
};

/* Returns false if the request's conditions have chosen another answer. */
static bool begin_body(struct listing *self, bool is_whole)
{
    struct rt_exchange *exchange = self->exchange;
    const struct rt_buf *out = &self->page->out;
    self->begun = true;
    if (!is_whole)
        return rt_job_body_unsized(exchange) && rt_check_conditions(exchange);
    XXH128_hash_t version = XXH3_128bits(out->data, out->len);
    exchange->length = out->len;
    rt_set_etag(exchange, version);
    /* wget -r -N follows no link of a page that is not modified, and would miss what is below. */
    if (self->page->form != RT_PAGE_BARE)
        rt_set_date(exchange, self->page->form, version);
    return rt_check_conditions(exchange);
}

static int flush(struct listing *self, bool last)
{
    struct rt_buf *out = &self->page->out;
    if (out->failed || self->next.failed || self->path.failed)
        return -ENOMEM;
    if (!last && out->len < FLUSH_SIZE)
        return 0;
    if (!self->begun && (self->unwanted = !begin_body(self, last)))
        return -ECANCELED;
    int result = self->sink->ops->write(self->sink, out->data, out->len);
    rt_buf_set_len(out, 0);
    return result;
}

static bool is_listed(struct listing *self, const char *name)
{
    return strcasestr(name, rt_buf_str(&self->page->find)) &&
           !rt_folder_rules_hide(&self->rules, name);
}

/* A symlink to a file is listed as the file that a request for it would get. */
static void follow(struct listing *self, struct rt_row *row, struct stat *st)
{
    rt_buf_set_str(&self->path, self->page->folder);
    rt_buf_add_str(&self->path, row->name);
    int fd = rt_root_open(&self->exchange->root, rt_buf_str(&self->path), O_PATH);
    struct stat target;
    if (fd >= 0 && fstat(fd, &target) == 0) {
        row->leads_to_folder = S_ISDIR(target.st_mode);
        if (S_ISREG(target.st_mode))
            *st = target;
    }
    rt_close(&fd);
}

static int add_file(struct listing *self, const char *name)
{
    struct stat st;
    struct rt_row row = {.name = name};
    if (fstatat(self->exchange->folder, name, &st, AT_SYMLINK_NOFOLLOW) < 0)
        return errno == ENOENT ? 0 : -errno;
    if (S_ISLNK(st.st_mode))
        follow(self, &row, &st);
    row.kind = S_ISREG(st.st_mode)   ? RT_ROW_FILE
               : S_ISDIR(st.st_mode) ? RT_ROW_FOLDER
               : S_ISLNK(st.st_mode) ? RT_ROW_SYMLINK
                                     : RT_ROW_OTHER;
    row.size = (uint64_t)st.st_size;
    row.mtime = rt_time_of(st.st_mtim);
    rt_page_add(self->page, &row);
    return flush(self, false);
}

static void keep_first(struct listing *self, size_t most)
{
    while (self->count > most)
        free(self->names[--self->count]);
}

/* A page keeps the first of all names, and so lists them only at the end. */
static int take_batch(struct listing *self, bool last)
{
    qsort(self->names, self->count, sizeof *self->names, rt_compare_strings);
    if (self->page->form == RT_PAGE_FULL && self->count > PAGE_ROWS) {
        keep_first(self, PAGE_ROWS);
        rt_buf_set_str(&self->next, self->names[PAGE_ROWS - 1]);
        if (!last)
            return 0;
    }
    int result = 0;
    for (size_t i = 0; i < self->count && result == 0; i++)
        result = add_file(self, self->names[i]);
    keep_first(self, 0);
    return result;
}

static int add_name(struct listing *self, const char *name)
{
    if (!strcmp(name, ".") || !strcmp(name, "..") ||
        strcmp(name, rt_buf_str(&self->page->after)) <= 0 ||
        (self->next.len && strcmp(name, self->next.data) > 0) || !is_listed(self, name))
        return 0;
    if (!(self->names[self->count] = strdup(name)))
        return -ENOMEM;
    return ++self->count == BATCH_NAMES ? take_batch(self, false) : 0;
}

static int list_directory(struct listing *self)
{
    _Alignas(struct dirent64) char block[32 * RT_KIB];
    self->names = calloc(BATCH_NAMES, sizeof *self->names);
    if (!self->names)
        return -ENOMEM;
    int result = 0;
    for (ssize_t len;
         result == 0 && (len = getdents64(self->exchange->folder, block, sizeof block));) {
        result = len < 0 ? -errno : rt_job_stopped(self->job) ? -ECANCELED : 0;
        for (ssize_t at = 0; result == 0 && at < len;) {
            result = add_name(self, block + at + offsetof(struct dirent64, d_name));
            at += ((const struct dirent64 *)(const void *)(block + at))->d_reclen;
        }
    }
    if (result == 0)
        result = take_batch(self, true);
    keep_first(self, 0);
    free(self->names);
    return result;
}

static int add_member(struct listing *self, struct rt_member_cursor *cursor, const char *leaf)
{
    struct rt_row row = {.name = leaf, .kind = RT_ROW_FOLDER};
    int result =
        cursor->member && rt_is_bare_link(&cursor->member->entry) ? rt_member_follow(cursor) : 0;
    if (result < 0 && result != -ENOENT)
        return result;
    if (result < 0) {
        row.kind = RT_ROW_OTHER;
    } else if (cursor->member) {
        const struct rt_entry *entry = &cursor->member->entry;
        row.kind = rt_has_content(entry)       ? RT_ROW_FILE
                   : entry->type == RT_DIR     ? RT_ROW_FOLDER
                   : entry->type == RT_SYMLINK ? RT_ROW_SYMLINK
                                               : RT_ROW_OTHER;
        row.size = rt_content_size(entry);
        row.mtime = entry->mtime;
    }
    rt_page_add(self->page, &row);
    return flush(self, false);
}

/* Here ?after= is a position in the index. */
static int list_members(struct listing *self)
{
    struct rt_member_cursor *cursor = self->exchange->cursor;
    const char *folder = rt_buf_str(&self->exchange->name);
    uint64_t position = strtoull(rt_buf_str(&self->page->after), NULL, 10);
    while (!rt_job_stopped(self->job)) {
        uint64_t before = position;
        int result = rt_member_next_child(cursor, folder, &position);
        if (result <= 0)
            return result;
        const char *leaf = rt_leaf_of(rt_buf_str(&cursor->key));
        if (!is_listed(self, leaf))
            continue;
        if (self->page->form == RT_PAGE_FULL && self->page->count == PAGE_ROWS) {
            rt_buf_printf(&self->next, "%" PRIu64, before);
            return 0;
        }
        if ((result = add_member(self, cursor, leaf)) < 0)
            return result;
    }
    return -ECANCELED;
}

static int produce(struct rt_exchange *exchange, struct rt_job *job, struct rt_sink *sink)
{
    const struct rt_server *server = exchange->server;
    bool in_archive = exchange->archive;
    struct listing self = {exchange, job, sink, .page = exchange->page};
    int result = -ENOENT;
    if (rt_folder_rules_open(&self.rules, server->filter, in_archive ? NULL : &exchange->root,
                             in_archive ? rt_buf_str(&exchange->name) : self.page->folder)) {
        rt_page_begin(self.page);
        result = in_archive ? list_members(&self) : list_directory(&self);
    }
    if (result == 0) {
        rt_page_end(self.page, self.next.len ? self.next.data : NULL);
        result = flush(&self, true);
    }
    if (self.unwanted)
        result = 0;
    if (result < 0 && !rt_job_stopped(job))
        rt_report(job, RT_FATAL, self.page->folder, rt_error_shown(result), "Cannot list");
    rt_folder_rules_close(&self.rules);
    rt_buf_free(&self.next);
    rt_buf_free(&self.path);
    return result;
}

/* Browsers name HTML in Accept. The programs that mirror a tree do not. */
static enum rt_page_form choose_form(const struct rt_exchange *exchange)
{
    struct rt_buf accept = {0};
    rt_exchange_header_lines(exchange, "Accept", &accept);
    unsigned html = rt_accept_weight(rt_buf_str(&accept), "text/html");
    unsigned json = rt_accept_weight(rt_buf_str(&accept), "application/json");
    rt_buf_free(&accept);
    return json && json >= html ? RT_PAGE_JSON : html ? RT_PAGE_FULL : RT_PAGE_BARE;
}

void rt_answer_listing(struct rt_exchange *exchange)
{
    struct rt_page *page = exchange->page = malloc(sizeof *page);
    if (!page) {
        rt_exchange_no_memory(exchange);
        return;
    }
    *page = (struct rt_page){.form = choose_form(exchange),
                             .folder = rt_buf_str(&exchange->shown),
                             .in_archive = exchange->archive,
                             .at_archive_top = exchange->archive && !exchange->name.len,
                             .at_top = exchange->at_top,
                             .needs_login = exchange->server->tokens.path,
                             .has_gzip = rt_gzip_for_serving()};
    const char *proxied = rt_exchange_header(exchange, "X-Forwarded-Proto");
    rt_buf_printf(&page->origin, "%s://%s", proxied && !strcmp(proxied, "https") ? "https" : "http",
                  rt_buf_str(&exchange->host));
    exchange->type = page->form == RT_PAGE_JSON ? "application/json" : "text/html; charset=utf-8";
    exchange->status = MHD_HTTP_OK;
    if (rt_exchange_argument(exchange, "find", &page->find) &&
        rt_exchange_argument(exchange, "after", &page->after) &&
        rt_exchange_admit(exchange, LISTING_MEMORY, 0))
        rt_job_body_start(exchange, produce);
}
