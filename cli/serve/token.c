#include "cli/serve/token.h"

#include <ctype.h>
#include <fcntl.h>
#include <string.h>
#include <strings.h>

#include "io/base/fd.h"

static bool is_one_word(const char *text, size_t len)
{
    for (size_t i = 0; i < len; i++)
        if (!isgraph((unsigned char)text[i]))
            return false;
    return len > 0;
}

void rt_token_load(struct rt_token *token, struct rt_job *job, const char *path)
{
    int fd = rt_open_at(AT_FDCWD, path, O_RDONLY | O_NOCTTY, 0);
    ssize_t got = fd < 0 ? fd : rt_read_full(fd, token->text, sizeof token->text);
    rt_close(&fd);
    if (got < 0) {
        rt_report(job, RT_FATAL, path, (int)got, "Cannot read the token");
        return;
    }
    size_t len = (size_t)got;
    while (len && isspace((unsigned char)token->text[len - 1]))
        len--;
    token->len = len;
    if (got == sizeof token->text || len > RT_TOKEN_MAX || !is_one_word(token->text, len))
        rt_report(job, RT_FATAL, path, 0, "A token is one word of 1 to %d ASCII characters",
                  RT_TOKEN_MAX);
}

bool rt_token_accepts(const struct rt_token *token, const char *header)
{
    static const char scheme[] = "Bearer ";
    if (!header || strncasecmp(header, scheme, strlen(scheme)) != 0)
        return false;
    const char *given = header + strlen(scheme);
    given += strspn(given, " ");
    size_t len = strnlen(given, RT_TOKEN_MAX + 1);
    /* Volatile, so that the compiler cannot stop at the first difference. */
    volatile size_t difference = len ^ token->len;
    for (size_t i = 0; i < len; i++)
        difference |= (unsigned char)(given[i] ^ token->text[i]);
    return difference == 0;
}
