/* What the programs that print the option table share. */
#pragma once

#include <unistd.h>

#include "io/base/buf.h"
#include "io/base/fd.h"

/* Prints and frees the text. Returns the exit status. */
static inline int rt_tool_finish(struct rt_buf *out)
{
    bool failed = out->failed || rt_write_all(STDOUT_FILENO, out->data, out->len) < 0;
    rt_buf_free(out);
    return failed;
}
