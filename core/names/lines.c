#include "core/names/lines.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

#define MARK "\xef\xbb\xbf"

enum { READ_SIZE = 64 * 1024, SNIFF_SIZE = 16 };

/* Read as bytes, UTF-16 is a NUL-separated list of one-letter names, with "/" among them. */
static bool looks_like_utf16(const struct rt_lines *lines)
{
    const char *data = lines->buffer.data;
    size_t len = lines->buffer.len;
    if (len < 4 || !memchr(data, '\0', len))
        return false;
    bool has_newline = memmem(data, len, "\n", 2) || memmem(data, len, "\0\n", 2);
    if (!memcmp(data, "\xff\xfe", 2) || !memcmp(data, "\xfe\xff", 2))
        return has_newline || !lines->nul_ended;
    for (size_t i = 1; i < rt_min(len, SNIFF_SIZE); i++)
        if (!data[i] == !data[i - 1])
            return false;
    return !lines->nul_ended && (has_newline || len >= SNIFF_SIZE);
}

static int await_input(const struct rt_lines *lines)
{
    if (!lines->deadline)
        return rt_cancel_wait(lines->cancel, lines->fd, POLLIN);
    uint64_t left = lines->deadline - rt_min(rt_now(), lines->deadline);
    int ready = poll(&(struct pollfd){lines->fd, POLLIN, 0}, 1, (int)((left + RT_MS - 1) / RT_MS));
    return ready > 0 ? 0 : -EAGAIN;
}

static int read_more(struct rt_lines *lines)
{
    struct rt_buf *buffer = &lines->buffer;
    if (lines->start) {
        memmove(buffer->data, buffer->data + lines->start, buffer->len - lines->start);
        rt_buf_set_len(buffer, buffer->len - lines->start);
        lines->start = 0;
    }
    char *room = rt_buf_reserve(buffer, READ_SIZE);
    if (!room)
        return -ENOMEM;
    for (;;) {
        int result = await_input(lines);
        if (result < 0)
            return result;
        ssize_t got = read(lines->fd, room, READ_SIZE);
        if (got >= 0) {
            rt_buf_set_len(buffer, buffer->len + (size_t)got);
            lines->at_end = got == 0;
            return 0;
        }
        if (errno != EINTR && errno != EAGAIN)
            return -errno;
    }
}

/* Buffers the whole of the next line, and gives its length. */
static int find_end(struct rt_lines *lines, size_t *len)
{
    for (*len = 0;;) {
        const char *start = rt_buf_str(&lines->buffer) + lines->start;
        *len = (size_t)(strchrnul(start + *len, lines->nul_ended ? '\0' : '\n') - start);
        if (*len > RT_LINE_MAX)
            return -RT_ETOOBIG;
        if (lines->start + *len < lines->buffer.len || lines->at_end)
            return 0;
        int result = read_more(lines);
        if (result < 0)
            return result;
    }
}

/* A byte-order mark starts a list anew on any line, since lists get concatenated. */
static char *strip_marks(struct rt_lines *lines, char *line, size_t len, bool terminated)
{
    bool marked = !strncmp(line, MARK, strlen(MARK)), ends_in_cr = len && line[len - 1] == '\r';
    if (marked || !lines->knows_ends)
        lines->crlf = ends_in_cr;
    lines->knows_ends |= len > 0;
    lines->turned_mixed = !lines->mixed && len && ends_in_cr != lines->crlf && terminated;
    lines->mixed |= lines->turned_mixed;
    if (lines->crlf && ends_in_cr)
        line[len - 1] = '\0';
    return marked ? line + strlen(MARK) : line;
}

int rt_lines_next(struct rt_lines *lines, char **line)
{
    size_t len;
    int result = find_end(lines, &len);
    lines->number += result != -EAGAIN;
    if (result < 0 || lines->start == lines->buffer.len)
        return result;
    if (lines->number == 1 && looks_like_utf16(lines))
        return -RT_EUTF16;
    *line = lines->buffer.data + lines->start;
    lines->start += len;
    bool terminated = lines->start < lines->buffer.len;
    if (terminated) {
        lines->nul_ended |= (*line)[len] == '\0';
        (*line)[len] = '\0';
        lines->start++;
    }
    if (!lines->nul_ended)
        *line = strip_marks(lines, *line, len, terminated);
    return 1;
}

void rt_lines_free(struct rt_lines *lines)
{
    rt_buf_free(&lines->buffer);
}

void rt_line_trim(char *line)
{
    size_t len = strlen(line);
    while (len && strchr(RT_BLANKS, line[len - 1]))
        len--;
    line[len] = '\0';
}
