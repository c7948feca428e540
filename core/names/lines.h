/* Reads a list of names or patterns, a line at a time and in bounded memory. Unless NULs end the
 * lines, it drops byte-order marks and, if the first that is not empty ends in CRLF, the CR of
 * every line. */
#pragma once

#include "io/base/buf.h"
#include "io/base/cancel.h"

#define RT_LINE_MAX RT_MIB

/* Zero-initialize it and set the first three fields. */
struct rt_lines {
    int fd;                         /* borrowed; it may be non-blocking */
    const struct rt_cancel *cancel; /* or NULL */
    bool nul_ended;                 /* NUL ends a line, not newline. Meeting a NUL sets it. */
    uint64_t deadline;              /* if not 0, the rt_now at which a wait gives -EAGAIN */
    uint64_t number;                /* of the line last returned, or at fault */
    struct rt_buf buffer;
    size_t start; /* of the next line in the buffer */
    bool at_end, knows_ends, crlf;
    bool mixed, turned_mixed; /* some line has the other end; this one is the first */
};

/* Returns 1 with a line that the caller may change and that lasts until the next call, 0 at the
 * end, or a negative errno: -RT_ETOOBIG for a line past RT_LINE_MAX, -RT_EUTF16 for UTF-16 text. */
int rt_lines_next(struct rt_lines *lines, char **line);
void rt_lines_free(struct rt_lines *lines);

#define RT_BLANKS " \t\n\v\f\r"
/* Cuts the blanks off a line's end. */
void rt_line_trim(char *line);
