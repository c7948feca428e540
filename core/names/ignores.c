/* Per-directory ignore files. A .gitignore is read as Git reads it. The others are read as GNU tar
 * reads them, which is not quite as their version control systems do.
 * docs/reference/names.md has the rules.
 */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "core/names/filter_rules.h"
#include "core/names/gitignore.h"
#include "core/names/lines.h"
#include "core/names/match.h"
#include "core/names/path.h"
#include "core/names/regex.h"
#include "io/base/fd.h"

#define IGNORE_FILE_MAX (64 * RT_MIB)

struct expression {
    struct expression *next;
    struct rt_regex regex;
};

struct rules {
    struct rt_patterns globs;
    struct expression *expressions;
};

/* One file's patterns. */
struct rt_ignores {
    atomic_size_t references;
    struct rt_ignores *next; /* another file of this directory or one above; a reference */
    struct rules drop, keep;
    bool glob_syntax; /* while an .hgignore is being read */
    struct rt_gitignore git;
    size_t base_len; /* of its directory's path and a slash */
    bool has_git;    /* Git's patterns are in force, its own or those from above */
};

typedef int line_reader(struct rt_ignores *ignores, char *line);

static int add_glob(struct rules *rules, const char *text, unsigned match)
{
    return rt_patterns_add(&rules->globs, text, RT_MATCH_ANCHORED | RT_MATCH_WILDCARDS | match);
}

static int add_expression(struct rules *rules, const char *text, unsigned match)
{
    /* GNU tar takes an expression without any of these for a whole name, even one with ^ or $. */
    if (!strpbrk(text, ".*?[(){}"))
        return rt_patterns_add(&rules->globs, text, RT_MATCH_ANCHORED | match);
    struct expression *expression = malloc(sizeof *expression);
    if (!expression)
        return -ENOMEM;
    int result = rt_regex_compile(&expression->regex, text, REG_EXTENDED | REG_NOSUB, NULL);
    if (result < 0) {
        free(expression);
        /* These files hold Python's expressions. One that POSIX lacks excludes nothing. */
        return result == -EINVAL ? 0 : result;
    }
    expression->next = rules->expressions;
    rules->expressions = expression;
    return 0;
}

static int read_cvs(struct rt_ignores *ignores, char *line)
{
    int result = 0;
    for (const char *word; result == 0 && (word = strsep(&line, RT_BLANKS));)
        result = add_glob(&ignores->drop, word, 0);
    return result;
}

/* A line without its indent, or NULL if it is blank or a comment. */
static char *content_of(char *line)
{
    line += strspn(line, RT_BLANKS);
    return *line && *line != '#' ? line : NULL;
}

static int read_plain(struct rt_ignores *ignores, char *line)
{
    line = content_of(line);
    return line ? add_glob(&ignores->drop, line, 0) : 0;
}

static int read_bzr(struct rt_ignores *ignores, char *line)
{
    line = content_of(line);
    if (!line)
        return 0;
    size_t marks = rt_min(strspn(line, "!"), 2);
    struct rules *rules = marks == 1 ? &ignores->keep : &ignores->drop;
    line += marks;
    return strncmp(line, "RE:", 3) ? add_glob(rules, line, 0) : add_expression(rules, line + 3, 0);
}

static int read_hg(struct rt_ignores *ignores, char *line)
{
    line = content_of(line);
    if (!line)
        return 0;
    if (!strncmp(line, "syntax:", 7)) {
        const char *syntax = line + 7 + strspn(line + 7, RT_BLANKS);
        if (!strcmp(syntax, "glob") || !strcmp(syntax, "regexp"))
            ignores->glob_syntax = *syntax == 'g';
        return 0;
    }
    size_t len = strlen(line);
    bool is_dir = len > 1 && line[len - 1] == '/';
    line[len - is_dir] = '\0';
    unsigned match = is_dir ? RT_MATCH_LEADING_DIR : 0;
    return ignores->glob_syntax ? add_glob(&ignores->drop, line, match)
                                : add_expression(&ignores->drop, line, match);
}

static int read_git(struct rt_ignores *ignores, char *line)
{
    ignores->has_git = true;
    return rt_gitignore_add(&ignores->git, line);
}

static line_reader *reader_for(const char *file)
{
    static const struct {
        const char *file;
        line_reader *read;
    } dialects[] = {{".cvsignore", read_cvs},
                    {".bzrignore", read_bzr},
                    {".hgignore", read_hg},
                    {".gitignore", read_git}};
    for (size_t i = 0; i < RT_COUNT(dialects); i++)
        if (!strcmp(file, dialects[i].file))
            return dialects[i].read;
    return read_plain;
}

static int read_rules(struct rt_ignores *ignores, int fd, line_reader *read_line)
{
    struct stat status;
    if (fstat(fd, &status) < 0)
        return -errno;
    if (!S_ISREG(status.st_mode))
        return 0;
    if ((uint64_t)status.st_size > IGNORE_FILE_MAX)
        return -EFBIG;
    struct rt_lines lines = {.fd = fd};
    int result;
    for (char *line; (result = rt_lines_next(&lines, &line)) > 0;) {
        size_t len = strlen(line);
        /* Git keeps some blanks, and drops one CR whatever the other lines end in. */
        if (read_line != read_git)
            rt_line_trim(line);
        else if (!lines.crlf && len && line[len - 1] == '\r')
            line[len - 1] = '\0';
        result = read_line(ignores, line);
        if (result < 0)
            break;
    }
    rt_lines_free(&lines);
    return result;
}

static int push(struct rt_ignores **stack, const char *path)
{
    struct rt_ignores *ignores = calloc(1, sizeof *ignores);
    if (!ignores)
        return -ENOMEM;
    atomic_init(&ignores->references, 1);
    size_t len = strlen(path);
    ignores->base_len = len + (len && path[len - 1] != '/');
    ignores->has_git = *stack && (*stack)->has_git;
    ignores->next = *stack;
    *stack = ignores;
    return 0;
}

/* Git's patterns from the directories above hold neither in another repository nor in a .git. */
static int end_git_at_repository(struct rt_ignores **stack, int dir, const char *path)
{
    struct stat status;
    if (!*stack || !(*stack)->has_git)
        return 0;
    size_t len = rt_name_trimmed_len(path), suffix_len = strlen("/.git");
    bool is_git = len >= suffix_len && !memcmp(path + len - suffix_len, "/.git", suffix_len);
    if (!is_git && fstatat(dir, ".git", &status, AT_SYMLINK_NOFOLLOW) < 0)
        return 0;
    if (push(stack, path) < 0)
        return -ENOMEM;
    (*stack)->has_git = false;
    return 0;
}

/* Puts the file's patterns, if it exists, on top of *stack. */
static int push_file(struct rt_ignores **stack, int dir, const char *path, const char *file)
{
    int fd = rt_open_at(dir, file, O_RDONLY | O_NONBLOCK | O_NOCTTY, 0);
    if (fd < 0)
        return fd == -ENOENT || fd == -ENOTDIR ? 0 : fd;
    int result = push(stack, path);
    if (result == 0)
        result = read_rules(*stack, fd, reader_for(file));
    rt_close(&fd);
    return result;
}

int rt_ignores_load(struct rt_ignores **out, const struct rt_filter *filter,
                    struct rt_ignores *parent, int dir, const char *path, const char **file)
{
    if (parent)
        atomic_fetch_add(&parent->references, 1);
    *out = parent;
    *file = ".git";
    int result = end_git_at_repository(out, dir, path);
    for (const struct rt_marker *at = filter ? filter->markers : NULL; at && result == 0;
         at = at->next) {
        *file = at->file;
        result = at->effect == RT_TAGGED_NOT ? push_file(out, dir, path, at->file) : 0;
    }
    if (result < 0) {
        rt_ignores_release(*out);
        *out = NULL;
    }
    return result;
}

static bool match_text(const struct rules *rules, const char *text, const char *end)
{
    size_t len = (size_t)(end - text);
    for (const struct expression *at = rules->expressions; at; at = at->next) {
        regmatch_t range = {0, (regoff_t)len};
        if (rt_regex_search(rt_regex_form(&at->regex, text, len), text, &range, 1) > 0)
            return true;
    }
    return rt_patterns_match(&rules->globs, text, len);
}

/* A pattern may match the whole path, the path without a leading "./", or its last component. */
static bool match_path(const struct rules *rules, const char *path)
{
    size_t len = rt_name_trimmed_len(path);
    const char *end = path + len, *plain = path, *slash = memrchr(path, '/', len);
    while (end - plain > 2 && !strncmp(plain, "./", 2))
        plain += 2;
    return match_text(rules, path, end) || (plain != path && match_text(rules, plain, end)) ||
           (slash && match_text(rules, slash + 1, end));
}

/* The nearest file that has a word on the path decides. */
static bool git_ignores(const struct rt_ignores *ignores, const char *path, bool is_dir)
{
    enum rt_git_verdict verdict = RT_GIT_UNMATCHED;
    for (; ignores && ignores->has_git && verdict == RT_GIT_UNMATCHED; ignores = ignores->next)
        if (ignores->git.last)
            verdict = rt_gitignore_match(&ignores->git, path + ignores->base_len, is_dir);
    return verdict == RT_GIT_IGNORED;
}

bool rt_ignores_exclude(const struct rt_ignores *ignores, int dir, const char *path,
                        unsigned char kind)
{
    if (ignores && ignores->has_git) {
        const char *leaf = rt_leaf_of(path);
        struct stat status;
        if (kind == DT_UNKNOWN && fstatat(dir, leaf, &status, AT_SYMLINK_NOFOLLOW) == 0)
            kind = IFTODT(status.st_mode);
        if (strcmp(leaf, ".git") != 0 && git_ignores(ignores, path, kind == DT_DIR))
            return true;
    }
    for (; ignores; ignores = ignores->next)
        if (match_path(&ignores->drop, path) && !match_path(&ignores->keep, path))
            return true;
    return false;
}

static void free_rules(struct rules *rules)
{
    rt_patterns_free(&rules->globs);
    for (struct expression *at = rules->expressions, *next; at; at = next) {
        next = at->next;
        rt_regex_free(&at->regex);
        free(at);
    }
}

void rt_ignores_release(struct rt_ignores *ignores)
{
    while (ignores && atomic_fetch_sub(&ignores->references, 1) == 1) {
        struct rt_ignores *next = ignores->next;
        free_rules(&ignores->drop);
        free_rules(&ignores->keep);
        rt_gitignore_free(&ignores->git);
        free(ignores);
        ignores = next;
    }
}
