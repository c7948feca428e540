#include "cli/names/names.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/names/directory.h"
#include "cli/names/excludes.h"
#include "cli/names/words.h"
#include "core/job/claim.h"
#include "core/names/match.h"
#include "core/names/path.h"
#include "io/base/map.h"

enum { NESTING_MAX = 16 };

/* Flags of ours, beside the RT_MATCH_ ones. */
enum { NUL_ENDED = 1 << 16, VERBATIM = 1 << 17, UNQUOTE = 1 << 18, MATCH_FLAGS = NUL_ENDED - 1 };

static const struct {
    unsigned set, clear;
} switches[] = {
    [RT_POS_NULL] = {NUL_ENDED | VERBATIM, 0},
    [RT_POS_NO_NULL] = {0, NUL_ENDED | VERBATIM},
    [RT_POS_UNQUOTE] = {UNQUOTE, 0},
    [RT_POS_NO_UNQUOTE] = {0, UNQUOTE},
    [RT_POS_VERBATIM] = {VERBATIM, 0},
    [RT_POS_NO_VERBATIM] = {0, VERBATIM},
    [RT_POS_RECURSION] = {RT_MATCH_LEADING_DIR, 0},
    [RT_POS_NO_RECURSION] = {0, RT_MATCH_LEADING_DIR},
    [RT_POS_ANCHORED] = {RT_MATCH_ANCHORED, 0},
    [RT_POS_NO_ANCHORED] = {0, RT_MATCH_ANCHORED},
    [RT_POS_IGNORE_CASE] = {RT_MATCH_IGNORE_CASE, 0},
    [RT_POS_NO_IGNORE_CASE] = {0, RT_MATCH_IGNORE_CASE},
    [RT_POS_WILDCARDS] = {RT_MATCH_WILDCARDS_CHOSEN | RT_MATCH_WILDCARDS, 0},
    [RT_POS_NO_WILDCARDS] = {RT_MATCH_WILDCARDS_CHOSEN, RT_MATCH_WILDCARDS},
    [RT_POS_WILDCARDS_MATCH_SLASH] = {RT_MATCH_SLASH, 0},
    [RT_POS_NO_WILDCARDS_MATCH_SLASH] = {0, RT_MATCH_SLASH},
};

struct rt_names {
    struct rt_operands operands;
    struct rt_option_lookup lookup;
    struct rt_job *job;
    bool packing;

    struct rt_item *items; /* the command line */
    size_t item_count, item_cap, items_taken;
    size_t first_late; /* just past the last name or list; 0 if there is none */

    struct rt_list lists[NESTING_MAX]; /* those being read, innermost last */
    size_t depth;
    struct rt_map lists_read; /* by device and inode */

    /* The switches bear on both, but their defaults differ. */
    unsigned name_flags, exclude_flags;
    struct rt_directory directory;
    bool directory_unused; /* when packing: no name has come since it was changed */
    struct rt_filter_builder filters;
    struct rt_buf name;
};

struct rt_names *rt_names_new(const struct rt_option_lookup *lookup)
{
    struct rt_names *names = calloc(1, sizeof *names);
    if (!names)
        return NULL;
    names->lookup = *lookup;
    names->name_flags = RT_MATCH_MEMBER_DEFAULT | UNQUOTE;
    names->exclude_flags = RT_MATCH_EXCLUDE_DEFAULT;
    return names;
}

void rt_names_free(struct rt_names *names)
{
    if (!names)
        return;
    while (names->depth)
        rt_input_close(&names->lists[--names->depth].input);
    rt_map_free(&names->lists_read);
    rt_filter_builder_free(&names->filters);
    rt_buf_free(&names->directory.path);
    rt_buf_free(&names->name);
    free(names->items);
    free(names);
}

int rt_names_add(struct rt_names *names, enum rt_positional option, const char *argument)
{
    size_t count = names->item_count + 1;
    if (rt_array_grow(&names->items, &names->item_cap, count, sizeof *names->items) < 0)
        return -ENOMEM;
    /* Archives stay behind the options that follow them, so those up to the next name apply. */
    bool is_operand =
        option == RT_POS_NAME || option == RT_POS_FILES_FROM || option == RT_POS_ARCHIVE;
    size_t at = names->item_count++;
    for (; !is_operand && at && names->items[at - 1].option == RT_POS_ARCHIVE; at--)
        names->items[at] = names->items[at - 1];
    names->items[at] = (struct rt_item){
        .option = option, .argument = argument, .verbatim = option == RT_POS_ARCHIVE};
    if (is_operand || at < count - 1)
        names->first_late = count;
    return 0;
}

bool rt_names_given(const struct rt_names *names)
{
    return names->first_late > 0;
}

unsigned rt_names_use_stdin(const struct rt_names *names)
{
    unsigned count = 0;
    for (size_t i = 0; i < names->item_count; i++) {
        const struct rt_item *item = &names->items[i];
        count += (item->option == RT_POS_FILES_FROM || item->option == RT_POS_EXCLUDE_FROM ||
                  item->option == RT_POS_ARCHIVE) &&
                 !strcmp(item->argument, "-");
    }
    return count;
}

int rt_names_claim_lists(const struct rt_names *names, struct rt_job *job)
{
    int result = 0;
    for (size_t i = 0; result == 0 && i < names->item_count; i++) {
        const struct rt_item *item = &names->items[i];
        if (item->option == RT_POS_FILES_FROM || item->option == RT_POS_EXCLUDE_FROM)
            result = rt_input_claim(job, item->argument);
        else if (item->option == RT_POS_ARCHIVE && !strcmp(item->argument, "-"))
            result = rt_claim_fd(job, RT_ROLE_INPUT, RT_USE_READ, STDIN_FILENO, "-");
        else if (item->option == RT_POS_ARCHIVE && access(item->argument, F_OK) == 0)
            result = rt_claim(job, RT_ROLE_INPUT, RT_USE_READ, item->argument);
    }
    return result;
}

/* Returns 1 for a list that is new to us. Reading each once is what ends a cycle of them. */
static int note_list(struct rt_names *names, const struct rt_input *input)
{
    struct stat status;
    if (fstat(input->lines.fd, &status) < 0)
        return rt_report(names->job, RT_FATAL, input->path, -errno, "Cannot stat");
    uint64_t id[] = {status.st_dev, status.st_ino};
    bool *seen = rt_map_put(&names->lists_read, id, sizeof id, sizeof *seen);
    if (!seen)
        return rt_job_no_memory(names->job);
    if (*seen)
        return rt_report(names->job, RT_LOST, input->path, 0, "file list already read");
    *seen = true;
    return 1;
}

static int open_list(struct rt_names *names, const char *path)
{
    if (names->depth == NESTING_MAX) {
        rt_report(names->job, RT_FATAL, path, 0, "file lists are nested more than %d deep",
                  NESTING_MAX);
        return -ELOOP;
    }
    struct rt_list *list = &names->lists[names->depth];
    *list = (struct rt_list){.lookup = &names->lookup, .verbatim = names->name_flags & VERBATIM};
    int result = rt_input_open(&list->input, names->job, path, "Cannot stat");
    list->input.lines.nul_ended = names->name_flags & NUL_ENDED;
    if (result == 0)
        result = note_list(names, &list->input);
    if (result > 0)
        names->depth++;
    else
        rt_input_close(&list->input);
    return result;
}

/* The packer opens a directory only for a name. */
static int check_unused_directory(struct rt_names *names)
{
    int result = names->directory_unused ? rt_directory_check(&names->directory) : 0;
    names->directory_unused = false;
    return result < 0
               ? rt_report(names->job, RT_FATAL, names->directory.path.data, result, "Cannot open")
               : 0;
}

static int change_directory(struct rt_names *names, const char *to)
{
    int result = check_unused_directory(names);
    if (result < 0)
        return result;
    result = rt_directory_change(&names->directory, to);
    /* One after the last name is reported as having no effect. */
    names->directory_unused = names->packing && names->items_taken <= names->first_late;
    const char *path = *to ? rt_buf_str(&names->directory.path) : "";
    return result < 0 ? rt_report(names->job, RT_FATAL, path, result, "Cannot open") : 0;
}

static int apply_option(struct rt_names *names, const struct rt_item *item)
{
    if (item->option == RT_POS_FILES_FROM)
        return open_list(names, item->argument);
    if (item->option == RT_POS_DIRECTORY)
        return change_directory(names, item->argument);
    unsigned set = switches[item->option].set, clear = switches[item->option].clear;
    if (!set && !clear)
        return rt_excludes_add(&names->filters, names->job, item,
                               names->exclude_flags & MATCH_FLAGS);
    names->name_flags = (names->name_flags | set) & ~clear;
    names->exclude_flags = (names->exclude_flags | set) & ~clear;
    return 0;
}

static int next_item(struct rt_names *names, struct rt_item *item)
{
    while (names->depth) {
        struct rt_list *list = &names->lists[names->depth - 1];
        list->input.lines.deadline = names->operands.deadline;
        int result = rt_list_next(list, item);
        if (result != 0)
            return result;
        rt_input_close(&names->lists[--names->depth].input);
    }
    if (names->items_taken == names->item_count)
        return 0;
    *item = names->items[names->items_taken++];
    return 1;
}

static void report_late_options(struct rt_names *names)
{
    if (!names->first_late || names->first_late == names->item_count)
        return;
    rt_report(names->job, RT_LOST, NULL, 0,
              "These options are positional: they affect only the names that follow them. "
              "Move them before the names.");
    for (; names->first_late < names->item_count; names->first_late++) {
        const struct rt_item *item = &names->items[names->first_late];
        const char *name = names->lookup.name(item->option);
        if (item->option == RT_POS_DIRECTORY)
            rt_report(names->job, RT_LOST, NULL, 0, "-C '%s' has no effect", item->argument);
        else if (rt_positional_has_argument(item->option))
            rt_report(names->job, RT_LOST, NULL, 0, "--%s '%s' has no effect", name,
                      item->argument);
        else
            rt_report(names->job, RT_LOST, NULL, 0, "--%s has no effect", name);
    }
}

static const char *spell_name(struct rt_buf *out, const char *text, bool unquote)
{
    if (!text)
        return NULL;
    rt_buf_set_str(out, text);
    if (unquote && out->len)
        rt_unquote(out->data);
    rt_buf_set_len(out, rt_name_trimmed_len(rt_buf_str(out)));
    return rt_buf_str(out);
}

static int make_operand(struct rt_names *names, const struct rt_item *item, struct rt_operand *out)
{
    names->directory_unused = false;
    bool unquote = names->name_flags & UNQUOTE && !item->verbatim;
    *out = (struct rt_operand){
        .name = spell_name(&names->name, item->argument, unquote),
        .dir = names->directory.path.data,
        .recurse = names->name_flags & RT_MATCH_LEADING_DIR,
        .is_archive = item->option == RT_POS_ARCHIVE,
        .match = names->name_flags & MATCH_FLAGS,
    };
    if (names->name.failed || rt_filter_snapshot(&names->filters, &out->filter) < 0)
        return rt_job_no_memory(names->job);
    return out->name != NULL;
}

static int next_operand(struct rt_operands *self, struct rt_operand *out)
{
    struct rt_names *names = RT_OWNER(self, struct rt_names, operands);
    struct rt_item item;
    int result;
    while ((result = next_item(names, &item)) > 0) {
        if (item.option == RT_POS_NAME || item.option == RT_POS_ARCHIVE)
            return make_operand(names, &item, out);
        result = apply_option(names, &item);
        if (result < 0)
            return result;
    }
    if (result < 0 || (result = check_unused_directory(names)) < 0)
        return result;
    if (names->packing)
        report_late_options(names);
    return make_operand(names, &(struct rt_item){0}, out);
}

void rt_names_copy_patterns(struct rt_names *names, struct rt_buf *out)
{
    names->filters.copy = out;
}

struct rt_operands *rt_names_start(struct rt_names *names, struct rt_job *job, bool packing)
{
    names->operands.next = next_operand;
    names->job = job;
    names->packing = packing;
    return &names->operands;
}
