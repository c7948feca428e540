/* POSIX regular expressions on which the process's locale has no bearing. A subject is read as
 * UTF-8 if it is valid, and else as bytes, so that `.*` spans any name. */
#pragma once

#include <locale.h>
#include <regex.h>

#include "io/base/buf.h"

struct rt_regex {
    /* For bytes, and for UTF-8. A form is compiled if it has a locale: the second is missing
     * where the system lacks C.UTF-8 or the pattern is not valid there. */
    struct rt_regex_form {
        locale_t locale;
        regex_t compiled;
    } narrow, wide;
    bool ascii; /* the pattern is, so the faster form for bytes serves ASCII subjects too */
};

/* `flags` are regcomp's. Returns 0, -ENOMEM, or -EINVAL with the reason added to `why`, which may
 * be NULL. There is nothing to free after a failure. */
int rt_regex_compile(struct rt_regex *regex, const char *pattern, int flags, struct rt_buf *why);
void rt_regex_free(struct rt_regex *regex);

/* The form that suits a subject. */
const struct rt_regex_form *rt_regex_form(const struct rt_regex *regex, const char *subject,
                                          size_t len);
/* Searches the range of `subject` that groups[0] gives. Returns 1, 0 or -ENOMEM. */
int rt_regex_search(const struct rt_regex_form *form, const char *subject, regmatch_t *groups,
                    size_t group_count);
