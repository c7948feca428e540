#include "cli/names/words.h"

#include <errno.h>
#include <string.h>

#include "core/names/lines.h"

/* Takes what follows a backslash. Gives 0, and takes nothing, if that is no escape. A name cannot
 * hold a NUL, and to cut it there would name another file. */
static char take_escape(char **at)
{
    static const char letters[] = "\\abfnrtv?", meanings[] = "\\\a\b\f\n\r\t\v\177";
    const char *known = **at ? strchr(letters, **at) : NULL;
    if (known) {
        ++*at;
        return meanings[known - letters];
    }
    unsigned char value = 0;
    char *digit = *at;
    for (; digit < *at + 3 && *digit >= '0' && *digit <= '7'; digit++)
        value = (unsigned char)(value * 8 + *digit - '0');
    if (value)
        *at = digit;
    return (char)value;
}

static char take_unquoted(char **at)
{
    char c = *(*at)++;
    if (c != '\\')
        return c;
    char meant = take_escape(at);
    if (meant)
        return meant;
    return c;
}

void rt_unquote(char *name)
{
    char *to = strchr(name, '\\');
    if (!to)
        return;
    for (char *from = to; *from;)
        *to++ = take_unquoted(&from);
    *to = '\0';
}

int rt_word_next(char **at, char **word)
{
    char *from = *at + strspn(*at, RT_BLANKS), *to = from;
    char quote = 0;
    *at = *word = from;
    if (!*from)
        return 0;
    while (*from && (quote || !strchr(RT_BLANKS, *from))) {
        if (*from == quote) {
            quote = 0;
            from++;
        } else if (!quote && strchr("'\"", *from)) {
            quote = *from++;
        } else if (quote == '\'') {
            *to++ = *from++;
        } else if (from[0] == '\\' && from[1] && strchr(" '\"", from[1])) {
            *to++ = from[1];
            from += 2;
        } else {
            *to++ = take_unquoted(&from);
        }
    }
    *at = from + (*from != '\0');
    *to = '\0';
    return quote ? -EINVAL : 1;
}
