#include "core/names/regex.h"

#include <errno.h>
#include <string.h>

#include "core/names/chars.h"

static int compile_form(struct rt_regex_form *form, const char *locale_name, const char *pattern,
                        int flags, struct rt_buf *why)
{
    form->locale = newlocale(LC_CTYPE_MASK, locale_name, (locale_t)0);
    if (!form->locale)
        return errno == ENOMEM ? -ENOMEM : -ENOENT;
    locale_t outer = uselocale(form->locale);
    int code = regcomp(&form->compiled, pattern, flags);
    uselocale(outer);
    if (code == 0)
        return 0;
    if (why) {
        char text[128];
        regerror(code, &form->compiled, text, sizeof text);
        rt_buf_add_str(why, text);
    }
    freelocale(form->locale);
    form->locale = (locale_t)0;
    return code == REG_ESPACE ? -ENOMEM : -EINVAL;
}

int rt_regex_compile(struct rt_regex *regex, const char *pattern, int flags, struct rt_buf *why)
{
    *regex = (struct rt_regex){.ascii = rt_char_greatest(pattern, strlen(pattern)) < 0x80};
    int result = compile_form(&regex->narrow, "C", pattern, flags, why);
    if (result == 0 && compile_form(&regex->wide, "C.UTF-8", pattern, flags, NULL) == -ENOMEM)
        result = -ENOMEM;
    if (result < 0)
        rt_regex_free(regex);
    return result;
}

static void free_form(struct rt_regex_form *form)
{
    if (!form->locale)
        return;
    regfree(&form->compiled);
    freelocale(form->locale);
    form->locale = (locale_t)0;
}

void rt_regex_free(struct rt_regex *regex)
{
    free_form(&regex->narrow);
    free_form(&regex->wide);
}

const struct rt_regex_form *rt_regex_form(const struct rt_regex *regex, const char *subject,
                                          size_t len)
{
    uint32_t greatest = rt_char_greatest(subject, len);
    bool as_bytes = greatest >= RT_CHAR_STRAY || (greatest < 0x80 && regex->ascii);
    return as_bytes || !regex->wide.locale ? &regex->narrow : &regex->wide;
}

int rt_regex_search(const struct rt_regex_form *form, const char *subject, regmatch_t *groups,
                    size_t group_count)
{
    locale_t outer = uselocale(form->locale);
    errno = 0;
    int code = regexec(&form->compiled, subject, group_count, groups, REG_STARTEND);
    /* glibc gives REG_NOMATCH for every failure, so only errno shows a lack of memory. */
    bool starved = code == REG_ESPACE || errno == ENOMEM;
    uselocale(outer);
    return code == 0 ? 1 : starved ? -ENOMEM : 0;
}
