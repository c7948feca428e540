/* The server's token file. Input: its text. */
#include <stdio.h>
#include <sys/stat.h>

#include "cli/serve/token.h"
#include "tests/fuzz/harness.h"

static bool load(struct rt_tokens *tokens, char path[32], struct rt_cursor text)
{
    int fd = file_with(text);
    CHECK(fchmod(fd, 0600) == 0);
    snprintf(path, 32, "/proc/self/fd/%d", fd);
    *tokens = (struct rt_tokens){.path = path, .lock = PTHREAD_MUTEX_INITIALIZER};
    bool loaded = rt_tokens_load(tokens);
    CHECK(loaded == (tokens->list.len > 0) && loaded == !tokens->fault.len);
    return loaded;
}

static void check_access(struct rt_tokens *tokens, const char *name, const char *token)
{
    char header[sizeof "Bearer " + RT_TOKEN_MAX], found[RT_TOKEN_NAME_MAX + 1];
    CHECK(*name && *token && strlen(name) <= RT_TOKEN_NAME_MAX && strlen(token) <= RT_TOKEN_MAX);
    snprintf(header, sizeof header, "Bearer %s", token);
    CHECK(rt_tokens_accept(tokens, header, NULL, found) && rt_tokens_occur_in(tokens, token));
    CHECK(!rt_tokens_accept(tokens, "Bearer ", NULL, found));
    CHECK(!rt_tokens_accept(tokens, NULL, NULL, found));
}

void fuzz(struct rt_cursor input)
{
    struct rt_tokens tokens, again;
    char path[32];
    if (load(&tokens, path, input)) {
        struct rt_buf list = {0}, text = {0};
        rt_buf_add(&list, tokens.list.data, tokens.list.len);
        check_access(&tokens, list.data, list.data + strlen(list.data) + 1);
        resave(&text, input);
        CHECK(load(&again, path, over(&text)) && same_bytes(over(&list), over(&again.list)));
        rt_tokens_destroy(&again);
        rt_buf_free(&list);
        rt_buf_free(&text);
    }
    rt_tokens_destroy(&tokens);
}
