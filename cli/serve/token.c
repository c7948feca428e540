#include "cli/serve/token.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "cli/serve/http_text.h"
#include "core/names/chars.h"
#include "core/names/lines.h"
#include "io/base/fd.h"

#define LIST_MAX RT_MIB
/* The coarsest times that a filesystem keeps. */
#define TICK_SECONDS 2
/* A shorter word in an odd place is taken for a slip, not for a token. */
#define PLAUSIBLE_LEN 16
#define NO_NAME "-"
#define DIGITS_OF(number) #number
#define TEXT_OF(limit) DIGITS_OF(limit)
#define LIMITS TEXT_OF(RT_TOKEN_NAME_MAX) " and " TEXT_OF(RT_TOKEN_MAX)
#define FORM "must be NAME TOKEN or TOKEN: words of at most " LIMITS " ASCII characters"

static const char *after(const char *word)
{
    return word + strlen(word) + 1;
}

/* NULL for `name` gives the first name. */
static const char *next_name(const struct rt_buf *list, const char *name)
{
    name = name ? after(after(name)) : list->data;
    return list->len && name < list->data + list->len ? name : NULL;
}

static bool is_word(const char *text, size_t most)
{
    size_t len = 0;
    while (text[len] > ' ' && text[len] <= '~')
        len++;
    return !text[len] && len <= most;
}

/* Returns what is wrong with the line, or NULL. */
static const char *add_line(struct rt_tokens *self, char *line)
{
    char *rest;
    line += strspn(line, RT_BLANKS);
    char after_first = line[strcspn(line, RT_BLANKS)];
    const char *first = strtok_r(line, RT_BLANKS, &rest);
    if (!first || *first == '#')
        return NULL;
    const char *second = strtok_r(NULL, RT_BLANKS, &rest);
    const char *name = second ? first : NO_NAME, *token = second ? second : first;
    if (!is_word(name, RT_TOKEN_NAME_MAX) || !is_word(token, RT_TOKEN_MAX) ||
        strtok_r(NULL, RT_BLANKS, &rest) || (second && after_first == '\r'))
        return FORM;
    /* Either slip would let in whoever guesses a name or a remark. */
    if (*token == '#' && strlen(token) < PLAUSIBLE_LEN)
        return "has a comment in place of its token";
    if (!second && strlen(token) < PLAUSIBLE_LEN && (self->count || after_first == ' '))
        return "has a name but no token";
    rt_buf_add(&self->list, name, strlen(name) + 1);
    rt_buf_add(&self->list, token, strlen(token) + 1);
    self->count++;
    return NULL;
}

static int read_lines(struct rt_tokens *self, int fd)
{
    struct rt_lines lines = {.fd = fd};
    char *line;
    int result = 0;
    while (!self->fault.len && (result = rt_lines_next(&lines, &line)) > 0) {
        const char *fault = lines.nul_ended ? FORM : add_line(self, line);
        if (fault)
            rt_buf_printf(&self->fault, "Line %" PRIu64 " %s", lines.number, fault);
        if (self->list.len > LIST_MAX || self->list.failed || self->fault.failed) {
            result = self->list.len > LIST_MAX ? -EFBIG : -ENOMEM;
            break;
        }
    }
    rt_lines_free(&lines);
    return result;
}

static void retire(struct rt_tokens *self, const struct rt_buf *old)
{
    if (!old->len || (old->len == self->list.len && !memcmp(old->data, self->list.data, old->len)))
        return;
    if (self->retired.len > LIST_MAX || self->retired.failed)
        rt_buf_free(&self->retired);
    rt_buf_add(&self->retired, old->data, old->len);
}

static bool load(struct rt_tokens *self, int flags)
{
    struct rt_buf old = self->list;
    self->list = (struct rt_buf){0};
    rt_buf_free(&self->fault);
    self->count = 0;
    int fd = rt_open_at(AT_FDCWD, self->path, O_RDONLY | O_NOCTTY | flags, 0);
    int result = fd < 0 ? fd : fstat(fd, &self->st) < 0 ? -errno : 0;
    if (result == 0 && S_ISREG(self->st.st_mode) && self->st.st_mode & S_IRWXO & ~S_IXOTH)
        rt_buf_add_str(&self->fault, "Everyone can read or change this token file; run chmod o-rw");
    else if (result == 0)
        result = read_lines(self, fd);
    rt_close(&fd);
    if (result < 0) {
        rt_buf_add_str(&self->fault, "Cannot read the tokens");
        rt_buf_add_cause(&self->fault, result);
    } else if (!self->fault.len && !self->list.len) {
        rt_buf_add_str(&self->fault, "It holds no token");
    } else if (!self->fault.len && self->count > 1 && self->is_served) {
        rt_buf_add_str(&self->fault, "Each user could download the others' tokens; move the file "
                                     "out of the served directory, or exclude it");
    }
    bool loaded = result >= 0 && !self->fault.len && !self->fault.failed;
    if (!loaded)
        rt_buf_free(&self->list);
    retire(self, &old);
    rt_buf_free(&old);
    self->settled = loaded && time(NULL) > self->st.st_ctime + TICK_SECONDS;
    return loaded;
}

bool rt_tokens_load(struct rt_tokens *self)
{
    return load(self, 0);
}

void rt_tokens_destroy(struct rt_tokens *self)
{
    rt_buf_free(&self->list);
    rt_buf_free(&self->retired);
    rt_buf_free(&self->fault);
}

static void refresh(struct rt_tokens *self, struct rt_log *log)
{
    struct stat st;
    /* A pipe can be read only once. */
    if (self->list.len && !S_ISREG(self->st.st_mode))
        return;
    if (self->settled && stat(self->path, &st) == 0 && rt_same_inode(&st, &self->st) &&
        st.st_ctime == self->st.st_ctime)
        return;
    bool was_sound = self->list.len;
    if (load(self, O_NONBLOCK) || !was_sound)
        return;
    struct rt_buf line = {0};
    rt_buf_printf(&line, "Refusing everybody until the token file is mended: %s",
                  rt_buf_str(&self->fault));
    rt_log_line(log, &line);
    rt_buf_free(&line);
}

static bool is_same(const char *token, const struct rt_buf *given)
{
    size_t len = strlen(token);
    /* Volatile, so that the compiler cannot stop at the first difference. */
    volatile size_t difference = len ^ given->len;
    for (size_t i = 0; i < rt_min(given->len, RT_TOKEN_MAX); i++)
        difference |= (unsigned char)(given->data[i] ^ token[i % len]);
    return difference == 0;
}

bool rt_tokens_accept(struct rt_tokens *self, const char *header, struct rt_log *log,
                      char out[RT_TOKEN_NAME_MAX + 1])
{
    struct rt_buf given = {0};
    rt_authorization_secret(&given, header ? header : "");
    const char *found = NULL;
    pthread_mutex_lock(&self->lock);
    refresh(self, log);
    for (const char *name = NULL; (name = next_name(&self->list, name));)
        if (is_same(after(name), &given) && !given.failed && !found)
            found = name;
    if (found)
        snprintf(out, RT_TOKEN_NAME_MAX + 1, "%s", found);
    pthread_mutex_unlock(&self->lock);
    rt_buf_free(&given);
    return found;
}

bool rt_tokens_occur_in(struct rt_tokens *self, const char *text)
{
    if (!self->path)
        return false;
    struct rt_buf decoded = {0};
    for (const char *at = text; *at; at++) {
        char byte = *at == '%' ? rt_percent_byte(at) : '\0';
        rt_buf_add(&decoded, byte ? &byte : at, 1);
        at += byte ? 2 : 0;
    }
    pthread_mutex_lock(&self->lock);
    /* While the file is faulty, anything could be a token. */
    bool found = decoded.failed || (*text && (!self->list.len || self->retired.failed));
    const struct rt_buf *lists[] = {&self->list, &self->retired};
    for (size_t i = 0; i < 2; i++)
        for (const char *name = NULL; !found && (name = next_name(lists[i], name));)
            found = strstr(text, after(name)) || strstr(rt_buf_str(&decoded), after(name));
    pthread_mutex_unlock(&self->lock);
    rt_buf_free(&decoded);
    return found;
}
