/* The loop that takes members from a reader, through selection and rewriting, to a consumer. */
#include "core/unpack/unpack.h"

#include <string.h>

#include "core/format/fflags.h"
#include "core/unpack/consumer.h"
#include "core/unpack/orphans.h"
#include "core/unpack/rewrite.h"
#include "core/unpack/select.h"

struct driver {
    struct rt_job *job;
    const struct rt_archive_options *archive;
    const struct rt_unpack_options *options;
    struct rt_selection *selection;
    struct rt_rewriter rewriter;
    struct rt_consumer *consumer; /* NULL when listing */
    struct rt_orphans orphans;
    bool warned_of_foreign, warned_of_contiguous;
};

static bool restores(const struct rt_unpack_options *options)
{
    return options->mode == RT_UNPACK_EXTRACT && !options->to_stdout && !options->to_command;
}

/* What the entry has that was asked for and that Linux cannot restore, or NULL. */
static const char *foreign_metadata(const struct rt_unpack_options *options,
                                    const struct rt_entry *entry)
{
    if (options->acls && rt_entry_attr(entry, RT_ATTR_ACL_NFS4))
        return "NFSv4 ACLs";
    if (options->acls && rt_entry_attr(entry, RT_ATTR_ACL_AIX))
        return "AIX ACLs";
    const struct rt_attr *flags = options->fflags ? rt_entry_attr(entry, RT_ATTR_FFLAGS) : NULL;
    bool unknown = false;
    if (flags)
        rt_fflags_parse(flags->value, &unknown);
    if (unknown)
        return "other systems' file flags";
    return options->mac_metadata && entry->birthtime.known ? "creation times" : NULL;
}

static void warn_of_foreign(struct driver *driver, const char *name, const char *what)
{
    if (!what || driver->warned_of_foreign)
        return;
    driver->warned_of_foreign = true;
    rt_report(driver->job, RT_WARN, name, 0,
              "Linux cannot restore %s; all such metadata is left out", what);
}

static void warn_of_losses(struct driver *driver, const struct rt_entry *entry)
{
    warn_of_foreign(driver, entry->name, foreign_metadata(driver->options, entry));
    if (entry->type != RT_FILE)
        return;
    if (entry->typeflag == '7' && !driver->warned_of_contiguous) {
        driver->warned_of_contiguous = true;
        rt_report_topic(driver->job, RT_WARN, RT_TOPIC_CONTIGUOUS_CAST, NULL, 0,
                        "Extracting contiguous files as regular files");
    } else if (!strchr("07S", entry->typeflag)) {
        rt_report_topic(driver->job, RT_WARN, RT_TOPIC_UNKNOWN_CAST, entry->name, 0,
                        "Unknown file type '%c', extracted as normal file", entry->typeflag);
    }
}

/* Whether this is a hard link whose target is not being restored, and can be fetched. */
static bool is_orphan(struct driver *driver, const struct rt_entry *stored,
                      const struct rt_member *member)
{
    if (stored->type != RT_HARDLINK || stored->stored_size || !stored->link ||
        !restores(driver->options) || !rt_reader_rereadable(member->reader))
        return false;
    const char *target = member->listed.entry->link;
    return !*target || !rt_selection_covers(driver->selection, stored->link) ||
           rt_orphans_have(&driver->orphans, target);
}

static void consume(struct driver *driver, const struct rt_entry *stored, struct rt_member *member)
{
    const struct rt_unpack_options *options = driver->options;
    if (options->mode == RT_UNPACK_EXTRACT && !options->absolute_names &&
        rt_has_dot_dot(stored->name)) {
        rt_report(driver->job, RT_LOST, stored->name, 0, "Member name contains '..'");
        return;
    }
    /* A directory that is stripped away may still carry renames. */
    if (!*member->listed.final &&
        !(options->incremental && restores(options) && stored->type == RT_DIR))
        return;
    if (restores(options))
        warn_of_losses(driver, stored);
    if (!is_orphan(driver, stored, member)) {
        rt_orphans_supersede(&driver->orphans, member);
        driver->consumer->take(driver->consumer, member);
    } else if (rt_orphans_add(&driver->orphans, member, stored->link) < 0) {
        rt_job_no_memory(driver->job);
    } else {
        rt_job_member(driver->job, &member->listed);
    }
}

static bool visit_member(struct driver *driver, struct rt_reader *reader,
                         const struct rt_found *found)
{
    const struct rt_entry *stored = &found->entry, *final = &driver->rewriter.entry;
    struct rt_member member = {.reader = reader, .format = found->format};
    if (stored->type == RT_LABEL) {
        struct rt_listed label = {stored, stored->name, stored->name, found->offset};
        rt_job_member(driver->job, &label);
        return true;
    }
    struct rt_time newer = driver->options->newer;
    if (!rt_selection_take(driver->selection, stored, &member.dir) ||
        (newer.known && rt_time_compare(stored->mtime, newer) < 0))
        return !rt_selection_is_spent(driver->selection);
    if (rt_rewrite(&driver->rewriter, stored) < 0)
        return false;
    member.listed = (struct rt_listed){final, stored->name, final->name, found->offset};
    if (driver->consumer)
        consume(driver, stored, &member);
    else
        rt_job_member(driver->job, &member.listed);
    return !rt_selection_is_spent(driver->selection);
}

static bool visit_target(struct driver *driver, struct rt_reader *reader,
                         const struct rt_found *found)
{
    if (found->offset >= driver->orphans.end)
        return false;
    rt_orphans_offer(&driver->orphans, found, reader, driver->consumer);
    return true;
}

/* Visits members until `visit` returns false. Returns whether the archive could be opened. */
static bool scan(struct driver *driver, bool headers_only,
                 bool (*visit)(struct driver *, struct rt_reader *, const struct rt_found *))
{
    struct rt_reader_options options = {.ignore_zeros = driver->options->ignore_zeros,
                                        .headers_only = headers_only,
                                        .trailing_acls =
                                            !driver->consumer && driver->options->lists_everything,
                                        .pax = driver->options->pax};
    struct rt_reader *reader = NULL;
    if (rt_reader_open(&reader, driver->job, driver->archive, &options) < 0)
        return false;
    const struct rt_found *found;
    while (!rt_job_stopped(driver->job) && rt_reader_next(reader, &found) > 0)
        if (!visit(driver, reader, found))
            break;
    if (driver->consumer)
        driver->consumer->drain(driver->consumer);
    if (restores(driver->options) && driver->options->acls && rt_reader_saw_aix_acl(reader))
        warn_of_foreign(driver, NULL, "AIX ACLs");
    rt_reader_close(reader);
    return true;
}

static struct rt_consumer *new_consumer(const struct driver *driver)
{
    if (driver->options->mode == RT_UNPACK_COMPARE)
        return rt_comparer_new(driver->job, driver->options);
    if (restores(driver->options))
        return rt_restorer_new(driver->job, driver->archive, driver->options);
    return rt_sender_new(driver->job, driver->archive, driver->options);
}

static void run(struct driver *driver)
{
    bool lists = driver->options->mode == RT_UNPACK_LIST;
    if (!lists && !(driver->consumer = new_consumer(driver))) {
        rt_job_no_memory(driver->job);
        return;
    }
    bool opened = scan(driver, lists, visit_member);
    if (driver->orphans.end && !rt_job_stopped(driver->job))
        scan(driver, true, visit_target);
    if (driver->consumer) {
        rt_orphans_finish(&driver->orphans, driver->consumer);
        driver->consumer->finish(driver->consumer);
    }
    if (opened)
        rt_selection_report(driver->selection);
}

void rt_unpack(struct rt_job *job, const struct rt_archive_options *archive,
               const struct rt_unpack_options *options, struct rt_operands *operands)
{
    struct driver driver = {.job = job,
                            .archive = archive,
                            .options = options,
                            .rewriter = {.job = job, .options = options}};
    if (rt_selection_load(&driver.selection, job, operands, options->occurrence) < 0)
        return;
    run(&driver);
    rt_rewriter_free(&driver.rewriter);
    rt_selection_free(driver.selection);
}
