#include "core/incremental/survey.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "core/incremental/bases.h"
#include "core/incremental/findings.h"
#include "core/scan/describe.h"
#include "core/scan/opener.h"
#include "core/scan/walk.h"
#include "io/base/fd.h"

/* GNU tar's order: the directories and operands by name, then the files of each directory. */
enum rank { RANK_RENAMES, RANK_NAMED, RANK_FILE };

/* A directory that the walk is inside. */
struct frame {
    struct rt_surveyed *dir; /* NULL if it was surveyed before, under another operand */
    size_t prefix_len;       /* of its entries' `full` */
    struct rt_dumpdir past;  /* the entries of its predecessor */
    uint64_t past_dev;
    bool reachable;  /* a restore can rename something into it */
    bool tagged;     /* it is listed with nothing but its tag, which every dump packs */
    uint64_t number; /* in the order of the walk, from 1 */
};

struct pass {
    struct rt_survey *survey;
    struct frame *frames;
    size_t depth, cap;
    uint64_t entered;
    struct rt_buf record, order;
    struct rt_buf carrier; /* its record, whose place depends on whether anything was renamed */
    bool renames;
    struct rt_bases bases;
    struct rt_findings findings;
};

static struct rt_surveyed *at_key(const struct rt_survey *survey)
{
    const struct rt_buf *key = &survey->key;
    struct rt_surveyed *const *slot =
        key->failed ? NULL : rt_map_get(&survey->dirs, key->data, key->len);
    return slot ? *slot : NULL;
}

struct rt_surveyed *rt_survey_find(struct rt_survey *survey, const char *path)
{
    rt_path_key(&survey->key, path, strlen(path));
    return at_key(survey);
}

char *rt_survey_letter(struct rt_survey *survey, const char *path)
{
    struct rt_buf *key = &survey->key;
    rt_path_key(key, path, strlen(path));
    char *loose = key->failed ? NULL : rt_map_get(&survey->loose, key->data, key->len);
    if (loose)
        return loose;
    const char *leaf = rt_leaf_of(path);
    rt_path_key(key, path, (size_t)(leaf - path));
    struct rt_surveyed *dir = at_key(survey);
    const char *record = dir ? rt_dumpdir_find(&dir->entries, leaf) : NULL;
    return record ? dir->text.data + (record - dir->text.data) : NULL;
}

int rt_survey_observe(struct rt_survey *survey, const struct rt_member *member)
{
    return survey->clock ? rt_dump_clock_observe(survey->clock, survey->options, member) : 0;
}

static int add_record(struct pass *pass, enum rank rank, const char *name,
                      const struct rt_buf *record)
{
    rt_buf_set(&pass->order, &(char){(char)rank}, 1);
    rt_buf_add_str(&pass->order, name);
    if (pass->order.failed || record->failed)
        return -ENOMEM;
    return rt_spool_add(pass->survey->members, pass->order.data, pass->order.len, record->data,
                        record->len);
}

static int keep(struct pass *pass, const struct rt_member *member, enum rank rank, const char *name)
{
    rt_buf_set_len(&pass->record, 0);
    rt_member_store(&pass->record, member);
    return add_record(pass, rank, name, &pass->record);
}

/* `dir` is NULL for an operand. */
static int keep_file(struct pass *pass, struct rt_member *member, const struct rt_surveyed *dir)
{
    member->entry.name = NULL; /* it is described afresh when it is opened */
    return keep(pass, member, dir ? RANK_FILE : RANK_NAMED, dir ? dir->name : member->path);
}

/* A filesystem that keeps whole seconds may have rounded a later time down. */
static bool not_before(struct rt_time time, struct rt_time since)
{
    return time.nsec ? rt_time_compare(time, since) >= 0 : time.sec >= since.sec;
}

static bool touched(const struct rt_survey *survey, const struct rt_member *member)
{
    struct rt_time since = survey->history->time;
    return !since.known || not_before(member->entry.mtime, since) ||
           not_before(member->entry.ctime, since);
}

/* An operand that could not be packed last time has a record of its own. */
static int visit_loose_file(struct pass *pass, struct rt_member *member)
{
    struct rt_survey *survey = pass->survey;
    const char *known = rt_survey_letter(survey, member->path);
    if ((known && *known != RT_PASSED_OVER) || member->kind == RT_KIND_UNCHANGED ||
        !(member->fault || touched(survey, member) ||
          rt_history_find(survey->history, member->path)))
        return 0;
    rt_path_key(&survey->key, member->path, strlen(member->path));
    char *letter = survey->key.failed
                       ? NULL
                       : rt_map_put(&survey->loose, survey->key.data, survey->key.len, 1);
    if (!letter)
        return -ENOMEM;
    *letter = RT_TO_DUMP;
    return member->fault ? 0 : keep_file(pass, member, NULL);
}

/* Whether the file was an operand too, and is already on its way. Its directory takes it over. */
static bool adopt(struct rt_survey *survey, const struct rt_member *member)
{
    size_t count = survey->loose.len;
    if (count)
        rt_path_key(&survey->key, member->path, strlen(member->path));
    if (count && !survey->key.failed)
        rt_map_remove(&survey->loose, survey->key.data, survey->key.len);
    return survey->loose.len < count;
}

static int visit_file(struct pass *pass, struct frame *frame, struct rt_member *member)
{
    const char *before = frame->dir->origin ? rt_dumpdir_find(&frame->past, member->leaf) : NULL;
    bool dumps =
        member->kind != RT_KIND_UNCHANGED &&
        (!before || *before == RT_SUBDIR || frame->tagged || touched(pass->survey, member));
    bool kept = adopt(pass->survey, member);
    rt_dumpdir_add(&frame->dir->text, dumps || kept ? RT_TO_DUMP : RT_NOT_DUMPED, member->leaf);
    return dumps && !kept ? keep_file(pass, member, frame->dir) : 0;
}

static bool is_same(const struct rt_survey *survey, const struct rt_past *past,
                    const struct rt_surveyed *dir)
{
    return past && !past->claimed && past->dir.ino == dir->dir.ino &&
           (past->dir.dev == dir->dir.dev || !survey->check_device || past->dir.nfs);
}

/* An operand is never renamed, and neither is anything above it. */
static void find_operand_origin(struct rt_survey *survey, struct frame *frame)
{
    struct rt_surveyed *dir = frame->dir;
    struct rt_past *past = dir->predecessor = rt_history_find(survey->history, dir->name);
    if (!is_same(survey, past, dir))
        return;
    for (struct rt_past *above = past; above; above = rt_history_above(survey->history, above))
        if (above->moved || above->displaced)
            return;
    for (struct rt_past *above = past; above; above = rt_history_above(survey->history, above))
        above->pinned = true;
    dir->origin = past;
    struct rt_buf name = {0};
    if (!survey->carrier &&
        rt_stored_name(survey->options, dir->name, RT_NAME_MEMBER, &name) >= 0 && name.len)
        survey->carrier = dir;
    rt_buf_free(&name);
    frame->reachable = survey->carrier;
}

/* Any origin is safe, even one whose inode number was merely reused: a file counts as unchanged
 * only if its ctime shows that it has been neither made nor moved since. */
static void find_origin(struct rt_survey *survey, const struct frame *parent, struct frame *frame)
{
    struct rt_surveyed *dir = frame->dir;
    struct rt_past *here = rt_history_child(survey->history, parent->dir->predecessor, dir->leaf);
    const char *before = rt_dumpdir_find(&parent->past, dir->leaf);
    frame->reachable = parent->reachable && (!before || *before == RT_SUBDIR);
    if (!survey->check_device && dir->dir.dev == parent->dir->dir.dev)
        frame->past_dev = parent->past_dev;
    dir->predecessor = here;
    if (parent->dir->origin && is_same(survey, here, dir)) {
        dir->origin = here;
        return;
    }
    struct rt_past *past = rt_history_by_inode(survey->history, frame->past_dev, dir->dir.ino);
    if (!past || past->claimed || past->pinned || (here && here->pinned) || !frame->reachable)
        return;
    dir->predecessor = dir->origin = past;
    dir->moved = past->moved = true;
    if (here)
        here->displaced = true;
}

/* Of the directory that holds the walk's current entry, or 0 for an operand. */
static uint64_t holder(const struct pass *pass, size_t depth)
{
    return depth ? pass->frames[depth - 1].number : 0;
}

static void note_origin(struct pass *pass, const struct rt_surveyed *dir)
{
    uint64_t in = holder(pass, pass->depth - 1);
    if (!dir->origin)
        rt_findings_add(&pass->findings, in, RT_TOPIC_NEW_DIRECTORY, dir->name, "Directory is new");
    else if (dir->moved && strcmp(dir->name, dir->origin->dir.name) != 0)
        rt_findings_add(&pass->findings, in, RT_TOPIC_RENAME_DIRECTORY, dir->name,
                        "Directory has been renamed from '%s'", dir->origin->dir.name);
}

static void note_tag(struct pass *pass, uint64_t in, const struct rt_member *member)
{
    if (member->tag && pass->survey->options->explain)
        rt_findings_add(&pass->findings, in, RT_TOPIC_CACHEDIR, member->path,
                        "contains a cache directory tag %s; %s not dumped", member->tag,
                        member->kind == RT_KIND_SKIP ? "directory" : "contents");
}

/* The survey's key is the directory's. */
static struct rt_surveyed *add_dir(struct rt_survey *survey, const struct rt_member *member)
{
    size_t size = strlen(member->path) + 1;
    struct rt_surveyed *dir = survey->key.failed ? NULL : calloc(1, sizeof *dir + size);
    struct rt_surveyed **slot =
        dir ? rt_map_put(&survey->dirs, survey->key.data, survey->key.len, sizeof(void *)) : NULL;
    if (!slot) {
        free(dir);
        return NULL;
    }
    dir->dir = (struct rt_snapshot_dir){.name = memcpy(dir->name, member->path, size),
                                        .mtime = member->stamp.mtime,
                                        .dev = member->stamp.dev,
                                        .ino = member->stamp.ino};
    dir->leaf = dir->name + (member->leaf - member->path);
    *(survey->first ? &survey->last->next : &survey->first) = dir;
    return survey->last = *slot = dir;
}

static int enter(struct pass *pass, struct rt_member *member, struct frame *frame)
{
    struct rt_survey *survey = pass->survey;
    struct rt_surveyed *dir = frame->dir = add_dir(survey, member);
    if (!dir)
        return -ENOMEM;
    frame->past_dev = dir->dir.dev;
    if (member->given) {
        find_operand_origin(survey, frame);
    } else {
        dir->parent = frame[-1].dir;
        find_origin(survey, frame - 1, frame);
    }
    if (dir->origin) {
        dir->origin->claimed = true;
        frame->past_dev = dir->origin->dir.dev;
    }
    pass->renames |= dir->moved;
    note_origin(pass, dir);
    if (dir->predecessor && rt_dumpdir_index(&frame->past, dir->predecessor->dir.entries) < 0)
        return -ENOMEM;
    if (dir != survey->carrier)
        return keep(pass, member, RANK_NAMED, dir->name);
    rt_member_store(&pass->carrier, member);
    return 0;
}

/* The snapshot has no record of a directory that is not entered, but its parent's list names it. */
static int keep_unentered(struct pass *pass, const struct rt_member *member)
{
    const struct frame *parent = pass->depth ? &pass->frames[pass->depth - 1] : NULL;
    const char *before =
        parent && parent->dir->origin ? rt_dumpdir_find(&parent->past, member->leaf) : NULL;
    if (parent ? !before || *before != RT_SUBDIR : !pass->survey->history->time.known)
        rt_findings_add(&pass->findings, parent ? parent->number : 0, RT_TOPIC_NEW_DIRECTORY,
                        member->path, "Directory is new");
    return keep(pass, member, RANK_NAMED, member->path);
}

static int visit_dir(struct pass *pass, struct rt_member *member)
{
    const struct rt_surveyed *known = rt_survey_find(pass->survey, member->path);
    if (known && known->dir.ino != member->stamp.ino)
        return rt_bases_refuse(pass->survey->job, member->path);
    if (member->kind != DT_DIR && member->kind != RT_KIND_PARTIAL)
        return known ? 0 : keep_unentered(pass, member);
    if (rt_array_grow(&pass->frames, &pass->cap, pass->depth + 1, sizeof *pass->frames) < 0)
        return -ENOMEM;
    size_t len = strlen(member->full);
    struct frame *frame = &pass->frames[pass->depth++];
    *frame = (struct frame){.prefix_len = len + (member->full[len - 1] != '/'),
                            .tagged = member->tag,
                            .number = ++pass->entered};
    return known ? 0 : enter(pass, member, frame);
}

/* Leaves the directories that an entry with such a prefix is not in. */
static int leave(struct pass *pass, size_t prefix_len)
{
    int result = 0;
    while (pass->depth && pass->frames[pass->depth - 1].prefix_len > prefix_len) {
        struct frame *frame = &pass->frames[--pass->depth];
        struct rt_surveyed *dir = frame->dir;
        rt_dumpdir_free(&frame->past);
        if (dir &&
            (dir->text.failed || rt_dumpdir_index(&dir->entries, rt_buf_str(&dir->text)) < 0))
            result = -ENOMEM;
    }
    return result;
}

static int visit_entry(struct pass *pass, struct frame *frame, struct rt_member *member)
{
    struct rt_survey *survey = pass->survey;
    if (member->fault)
        rt_report_fault(survey->job, survey->options, member);
    if (member->kind == RT_KIND_SKIP || (frame && member->fault)) {
        if (frame && member->error != -ENOENT)
            rt_dumpdir_add(&frame->dir->text, RT_PASSED_OVER, member->leaf);
        return 0;
    }
    if (member->fault || member->entry.type != RT_DIR)
        return frame ? visit_file(pass, frame, member) : visit_loose_file(pass, member);
    if (frame)
        rt_dumpdir_add(&frame->dir->text, RT_SUBDIR, member->leaf);
    return visit_dir(pass, member);
}

static int visit(struct pass *pass, struct rt_member *member)
{
    struct rt_survey *survey = pass->survey;
    if (leave(pass, member->given ? 0 : (size_t)(member->leaf - member->full)) < 0 ||
        rt_survey_observe(survey, member) < 0)
        return -ENOMEM;
    struct frame *frame = pass->depth ? &pass->frames[pass->depth - 1] : NULL;
    if (frame && !frame->dir)
        return 0;
    if (!frame) {
        rt_findings_report(&pass->findings, survey->job);
        int result = rt_bases_add(&pass->bases, member);
        if (result < 0)
            return result;
    }
    uint64_t in = holder(pass, pass->depth);
    int result = visit_entry(pass, frame, member);
    note_tag(pass, in, member);
    return result;
}

static int take_all(struct pass *pass, struct rt_feed *feed)
{
    struct rt_survey *survey = pass->survey;
    struct rt_member *member;
    int result;
    while ((result = rt_feed_await(survey->job, feed, &member)) > 0) {
        result = visit(pass, member);
        rt_member_free(member);
        if (result < 0)
            break;
    }
    rt_findings_report(&pass->findings, survey->job);
    if (leave(pass, 0) < 0 || survey->key.failed || survey->history->key.failed ||
        pass->findings.text.failed)
        return -ENOMEM;
    if (result == 0)
        result = rt_bases_check(&pass->bases, survey->job);
    if (result == 0 && survey->carrier)
        result = add_record(pass, pass->renames ? RANK_RENAMES : RANK_NAMED, survey->carrier->name,
                            &pass->carrier);
    return result < 0 ? result : rt_spool_finish(survey->members);
}

int rt_survey_run(struct rt_survey *survey, struct rt_operands *operands, const char *beside)
{
    struct rt_job *job = survey->job;
    struct rt_pack_options options = *survey->options;
    options.whole_listings = true;
    unsigned share = job->fd_budget / 2;
    struct rt_feed *feed = rt_walk_new(job, &options, operands, share);
    /* With no time to compare with, every file is packed, and the listings tell enough. */
    if (survey->history->time.known || options.newer.known)
        feed = rt_opener_new(job, &options, RT_PROBE_GLANCE, share, feed);
    survey->members = rt_spool_new(RT_SPOOL_SORTED, beside);
    struct pass pass = {.survey = survey, .bases.beside = beside};
    int result = feed && survey->members ? take_all(&pass, feed) : -ENOMEM;
    if (result == -ENOMEM)
        rt_job_no_memory(job);
    else if (result < 0 && !rt_job_stopped(job))
        rt_report_temporary(job, NULL, result, "Cannot keep the list of files");
    rt_feed_free(feed);
    free(pass.frames);
    rt_buf_free(&pass.record);
    rt_buf_free(&pass.order);
    rt_buf_free(&pass.carrier);
    rt_bases_free(&pass.bases);
    rt_findings_free(&pass.findings);
    return result;
}

void rt_survey_free(struct rt_survey *survey)
{
    for (struct rt_surveyed *dir; (dir = survey->first);) {
        survey->first = dir->next;
        rt_buf_free(&dir->text);
        rt_dumpdir_free(&dir->entries);
        free(dir);
    }
    rt_spool_free(survey->members);
    rt_map_free(&survey->dirs);
    rt_map_free(&survey->loose);
    rt_buf_free(&survey->key);
}
