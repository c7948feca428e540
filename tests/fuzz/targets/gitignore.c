/* A .gitignore. Input: a path, and then the file's lines. */
#include <string.h>

#include "core/names/gitignore.h"
#include "tests/fuzz/harness.h"

static enum rt_git_verdict verdict_of(const char *line, const char *path, bool is_dir)
{
    struct rt_gitignore rules = {0};
    CHECK(rt_gitignore_add(&rules, line) == 0);
    enum rt_git_verdict verdict = rt_gitignore_match(&rules, path, is_dir);
    rt_gitignore_free(&rules);
    return verdict;
}

void fuzz(struct rt_cursor input)
{
    struct rt_gitignore rules = {0};
    struct rt_buf name = {0}, negated = {0};
    struct rt_cursor text = take_until(&input, "\n");
    rt_buf_add(&name, text.at, left(text));
    const char *path = rt_buf_str(&name);
    bool is_dir = name.len % 2;
    enum rt_git_verdict expected = RT_GIT_UNMATCHED;
    while (left(input)) {
        text = take_until(&input, "\n");
        rt_buf_set_str(&negated, "!");
        rt_buf_add(&negated, text.at, left(text));
        const char *line = negated.data + 1;
        CHECK(rt_gitignore_add(&rules, line) == 0);
        enum rt_git_verdict verdict = verdict_of(line, path, is_dir);
        if (*line != '!' && *line != '#')
            CHECK((verdict == RT_GIT_IGNORED) ==
                  (verdict_of(negated.data, path, is_dir) == RT_GIT_KEPT));
        expected = verdict == RT_GIT_UNMATCHED ? expected : verdict;
    }
    CHECK(rt_gitignore_match(&rules, path, is_dir) == expected);
    rt_gitignore_free(&rules);
    rt_buf_free(&name);
    rt_buf_free(&negated);
}
