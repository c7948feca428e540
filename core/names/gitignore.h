/* The patterns of one .gitignore file, by Git's rules. No I/O. */
#pragma once

#include "core/names/patterns.h"

/* Zero-initialize it. Once it is filled, any thread may ask it. */
struct rt_gitignore {
    struct rt_git_pattern *last;
    struct rt_patterns leaves; /* each pattern's last component, to rule most names out at once */
};

enum rt_git_verdict { RT_GIT_UNMATCHED, RT_GIT_IGNORED, RT_GIT_KEPT };

/* Takes a line without its end. Returns 0 or -ENOMEM. */
int rt_gitignore_add(struct rt_gitignore *rules, const char *line);
/* What the last pattern that matches says. `path` starts at the file's directory. */
enum rt_git_verdict rt_gitignore_match(const struct rt_gitignore *rules, const char *path,
                                       bool is_dir);
void rt_gitignore_free(struct rt_gitignore *rules);
