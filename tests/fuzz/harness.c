#include "tests/fuzz/harness.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "io/base/fd.h"

#define NUMBER_MAX 20

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz((struct rt_cursor){(const char *)data, (const char *)data + size, false});
    return 0;
}

size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t cap);

/* libFuzzer seldom makes a long number by itself. Now and then, this replaces a byte with one that
 * is near a power of two, in decimal or as LEB128. */
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t cap, unsigned seed)
{
    if (rand_r(&seed) % 8 || !size || size + NUMBER_MAX > cap)
        return LLVMFuzzerMutate(data, size, cap);
    size_t at = (size_t)rand_r(&seed) % size;
    unsigned power = rand_r(&seed) % 65;
    uint64_t number = (power < 64 ? UINT64_C(1) << power : 0) - rand_r(&seed) % 2;
    struct rt_buf text = {0};
    if (isdigit(data[at]))
        rt_buf_printf(&text, "%" PRIu64, number);
    else
        rt_put_uint(&text, number);
    memmove(data + at + text.len, data + at + 1, size - at - 1);
    memcpy(data + at, text.data, text.len);
    size += text.len - 1;
    rt_buf_free(&text);
    return size;
}

void check_failed(const char *condition, const char *file, int line)
{
    fprintf(stderr, "%s:%d: check failed: %s\n", file, line, condition);
    abort();
}

uint64_t take_number(struct rt_cursor *in, size_t width)
{
    width = rt_min(width, left(*in));
    in->at += width;
    return rt_load_le(in->at - width, width);
}

struct rt_cursor take_until(struct rt_cursor *in, const char *separator)
{
    const char *found = memmem(in->at, left(*in), separator, strlen(separator));
    struct rt_cursor taken = {in->at, found ? found : in->end, false};
    in->at = found ? found + strlen(separator) : in->end;
    return taken;
}

bool same_bytes(struct rt_cursor a, struct rt_cursor b)
{
    return left(a) == left(b) && (!left(a) || !memcmp(a.at, b.at, left(a)));
}

bool is_text(struct rt_cursor in, const char *text)
{
    return same_bytes(in, (struct rt_cursor){text, text + strlen(text), false});
}

bool is_decimal(struct rt_cursor in, uint64_t *value)
{
    unsigned __int128 number = 0;
    for (const char *at = in.at; at < in.end; at++)
        if (*at < '0' || *at > '9' || (number = number * 10 + (unsigned)(*at - '0')) > INT64_MAX)
            return false;
    *value = (uint64_t)number;
    return left(in) > 0;
}

char *exact_copy(struct rt_cursor in)
{
    char *copy = malloc(left(in));
    CHECK(copy);
    return memcpy(copy, in.at, left(in));
}

int file_with(struct rt_cursor content)
{
    static int fd = -1;
    if (fd < 0)
        fd = memfd_create("input", MFD_CLOEXEC);
    CHECK(rt_pwrite_all(fd, content.at, left(content), 0) == 0);
    CHECK(ftruncate(fd, (off_t)left(content)) == 0);
    return fd;
}

void resave(struct rt_buf *out, struct rt_cursor text)
{
    rt_buf_add_str(out, "\xef\xbb\xbf\r\n");
    while (left(text)) {
        struct rt_cursor line = take_until(&text, "\n");
        rt_buf_add(out, line.at, left(line));
        rt_buf_add_str(out, "\r\n\r\n");
    }
}
