#include "cli/report/member_line.h"

#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

#include "cli/report/member_json.h"
#include "cli/text/units.h"
#include "core/format/dumpdir.h"

#define OWNER_WIDTH 19 /* of "user/group size" */
#define TIME_WIDTH 16

static bool is_unknown_type(const struct rt_entry *entry)
{
    return entry->type == RT_FILE && entry->typeflag && !strchr("07S", entry->typeflag);
}

static char type_letter(const struct rt_entry *entry)
{
    static const char letters[] = {
        [RT_FILE] = '-',    [RT_HARDLINK] = 'h', [RT_SYMLINK] = 'l',
        [RT_CHARDEV] = 'c', [RT_BLOCKDEV] = 'b', [RT_DIR] = 'd',
        [RT_FIFO] = 'p',    [RT_LABEL] = 'V',    [RT_CONTINUED] = 'M',
    };
    if (is_unknown_type(entry))
        return '?';
    if (entry->typeflag == '7')
        return 'C';
    return letters[entry->type];
}

static void add_mode(struct rt_buf *out, const struct rt_entry *entry)
{
    char text[] = "?rwxrwxrwx";
    text[0] = type_letter(entry);
    for (int bit = 0; bit < 9; bit++) {
        if (!(entry->mode & S_IRUSR >> bit))
            text[1 + bit] = '-';
    }
    if (entry->mode & S_ISUID)
        text[3] = text[3] == 'x' ? 's' : 'S';
    if (entry->mode & S_ISGID)
        text[6] = text[6] == 'x' ? 's' : 'S';
    if (entry->mode & S_ISVTX)
        text[9] = text[9] == 'x' ? 't' : 'T';
    rt_buf_add(out, text, sizeof(text) - 1);
}

static bool shows_xattr(const struct rt_settings *settings, const struct rt_attr *attr)
{
    return settings->request.unpack.xattrs && attr->kind == RT_ATTR_XATTR &&
           rt_xattr_wanted(&settings->request.unpack.xattr_mask, attr->name,
                           settings->request.operation->packs);
}

static bool has_acl(const struct rt_entry *entry)
{
    return rt_entry_attr(entry, RT_ATTR_ACL_ACCESS) || rt_entry_attr(entry, RT_ATTR_ACL_DEFAULT);
}

/* The character that ls puts after the mode. */
static char attribute_mark(const struct rt_settings *settings, const struct rt_entry *entry)
{
    if (settings->request.unpack.acls && has_acl(entry))
        return '+';
    if (settings->request.unpack.selinux && rt_entry_attr(entry, RT_ATTR_SELINUX))
        return '.';
    for (size_t i = 0; i < entry->attr_count; i++) {
        if (shows_xattr(settings, &entry->attrs[i]))
            return '*';
    }
    return ' ';
}

static void add_owner(struct rt_member_line_style *listing, struct rt_buf *out, const char *name,
                      uint64_t id)
{
    const struct rt_job_request *request = &listing->settings->request;
    const struct rt_format *format = &request->pack.format;
    bool unnamed =
        format->numeric_owner || (request->operation->packs && format->kind == RT_FORMAT_V7);
    if (name && *name && !unnamed)
        rt_escape(out, listing->charset, name);
    else
        rt_add_decimal(out, id);
}

/* Fills the column that began at `start` to *width, with spaces that go in at `gap`. */
static void pad_column(struct rt_buf *out, size_t start, size_t gap, size_t *width)
{
    *width = rt_max(*width, out->len - start);
    size_t spaces = *width - (out->len - start);
    if (!spaces || !rt_buf_reserve(out, spaces))
        return;
    memmove(out->data + gap + spaces, out->data + gap, out->len - gap);
    memset(out->data + gap, ' ', spaces);
    rt_buf_set_len(out, out->len + spaces);
}

static void add_columns(struct rt_member_line_style *listing, struct rt_buf *out,
                        const struct rt_entry *entry)
{
    const struct rt_settings *settings = listing->settings;
    add_mode(out, entry);
    if (settings->request.unpack.xattrs || settings->request.unpack.acls ||
        settings->request.unpack.selinux)
        rt_buf_add_char(out, attribute_mark(settings, entry));
    rt_buf_add_char(out, ' ');

    size_t start = out->len;
    add_owner(listing, out, entry->uname, entry->uid);
    rt_buf_add_char(out, '/');
    add_owner(listing, out, entry->gname, entry->gid);
    rt_buf_add_char(out, ' ');
    size_t gap = out->len;
    if (rt_is_device(entry))
        rt_buf_printf(out, "%" PRIu64 ",%" PRIu64, entry->dev_major, entry->dev_minor);
    else
        rt_add_decimal(out, entry->size);
    listing->owner_width = rt_max(listing->owner_width, OWNER_WIDTH);
    pad_column(out, start, gap, &listing->owner_width);
    rt_buf_add_char(out, ' ');

    start = out->len;
    rt_add_time(out, entry->mtime, settings->report.utc, settings->report.full_time);
    listing->time_width = rt_max(listing->time_width, TIME_WIDTH);
    pad_column(out, start, out->len, &listing->time_width);
    rt_buf_add_char(out, ' ');
}

static void add_remark(struct rt_member_line_style *listing, struct rt_buf *out,
                       const struct rt_entry *entry)
{
    static const struct rt_quoting in_marks = {.style = RT_QUOTE_LOCALE};
    if (entry->type == RT_SYMLINK || entry->type == RT_HARDLINK) {
        rt_buf_add_str(out, entry->type == RT_SYMLINK ? " -> " : " link to ");
        rt_quote(out, listing->charset, &listing->settings->report.quoting,
                 entry->link ? entry->link : "");
    } else if (entry->type == RT_LABEL) {
        rt_buf_add_str(out, "--Volume Header--");
    } else if (entry->type == RT_CONTINUED) {
        rt_buf_printf(out, "--Continued at byte %" PRIu64 "--", entry->continued_at);
    } else if (is_unknown_type(entry)) {
        rt_buf_add_str(out, " unknown file type ");
        rt_quote(out, listing->charset, &in_marks, (char[]){entry->typeflag, '\0'});
    }
}

/* Adds an ACL's entries to `line`, parted by commas. */
static void add_acl(struct rt_buf *line, const struct rt_attr *acl, const char *prefix)
{
    for (const char *text = acl ? acl->value : ""; *(text += strspn(text, ",\n"));) {
        int len = (int)strcspn(text, ",\n");
        rt_buf_printf(line, "%s%s%.*s", line->len ? "," : "", prefix, len, text);
        text += len;
    }
}

static void add_detail(struct rt_member_line_style *listing, struct rt_buf *out, const char *text)
{
    rt_escape(out, listing->charset, text);
    rt_buf_add_char(out, '\n');
}

static void add_attributes(struct rt_member_line_style *listing, struct rt_buf *out,
                           const struct rt_entry *entry)
{
    const struct rt_settings *settings = listing->settings;
    const struct rt_attr *label = rt_entry_attr(entry, RT_ATTR_SELINUX);
    if (settings->request.unpack.selinux && label) {
        rt_buf_add_str(out, "  s: ");
        add_detail(listing, out, label->value);
    }
    if (settings->request.unpack.acls && has_acl(entry)) {
        struct rt_buf line = {0};
        add_acl(&line, rt_entry_attr(entry, RT_ATTR_ACL_ACCESS), "");
        add_acl(&line, rt_entry_attr(entry, RT_ATTR_ACL_DEFAULT), "default:");
        rt_buf_add_str(out, "  a: ");
        add_detail(listing, out, rt_buf_str(&line));
        out->failed |= line.failed;
        rt_buf_free(&line);
    }
    for (size_t i = 0; i < entry->attr_count; i++) {
        if (shows_xattr(settings, &entry->attrs[i])) {
            rt_buf_printf(out, "  x: %zu ", entry->attrs[i].value_len);
            add_detail(listing, out, entry->attrs[i].name);
        }
    }
}

static void add_dumpdir(struct rt_member_line_style *listing, struct rt_buf *out,
                        const struct rt_entry *entry)
{
    const struct rt_attr *dumpdir = rt_entry_attr(entry, RT_ATTR_DUMPDIR);
    if (!dumpdir || rt_dumpdir_flaw(dumpdir->value, dumpdir->value_len))
        return;
    for (const char *record = dumpdir->value; *record; record = rt_dumpdir_next(record)) {
        rt_buf_printf(out, "%c ", *record);
        add_detail(listing, out, record + 1);
    }
    rt_buf_add_char(out, '\n');
}

static void add_implied_dir(struct rt_member_line_style *listing, struct rt_buf *out,
                            const struct rt_entry *entry)
{
    size_t width =
        rt_max(listing->owner_width, OWNER_WIDTH) + 1 + rt_max(listing->time_width, TIME_WIDTH);
    add_mode(out, entry);
    rt_buf_printf(out, " %*s ", (int)width, "Creating directory:");
    rt_quote(out, listing->charset, &listing->settings->report.quoting, entry->name);
    rt_buf_add_char(out, '\n');
}

void rt_member_line_add(struct rt_member_line_style *listing, struct rt_buf *out,
                        const struct rt_listed *member)
{
    const struct rt_report_options *report = &listing->settings->report;
    const char *name = report->final_names ? member->final : member->original;
    if (report->json) {
        rt_member_json(out, member, name);
        return;
    }
    if (member->remark == RT_REMARK_IMPLIED_DIR) {
        if (report->verbosity > 1)
            add_implied_dir(listing, out, member->entry);
        return;
    }
    if (member->remark == RT_REMARK_VERIFIED)
        rt_buf_add_str(out, "Verify ");
    if (!*name && member->entry->type == RT_DIR && report->final_names)
        name = "/"; /* what GNU tar leaves of a directory that is stripped away */
    if (report->block_numbers)
        rt_buf_printf(out, "block %" PRIu64 ": ",
                      (member->offset + (uint64_t)member->shift) / RT_BLOCK);
    if (report->verbosity > 1)
        add_columns(listing, out, member->entry);
    if (listing->settings->request.shards.offline && member->shard) {
        rt_quote(out, listing->charset, &report->quoting, member->shard);
        rt_buf_add_char(out, ' ');
    }
    rt_quote(out, listing->charset, &report->quoting, name);
    if (report->verbosity > 1)
        add_remark(listing, out, member->entry);
    rt_buf_add_char(out, '\n');
    if (report->verbosity > 2)
        add_attributes(listing, out, member->entry);
    if (report->verbosity > 2 && listing->settings->request.unpack.incremental &&
        !listing->settings->request.operation->packs)
        add_dumpdir(listing, out, member->entry);
}
