/* Dates on the command line: --mtime and --newer. */
#pragma once

#include "core/format/entry.h"
#include "io/base/buf.h"

/* Reads a date, or takes the mtime of the file that `text` names if it starts with `/` or `.`.
 * A symlink is followed, as in GNU tar. Returns 0, or a negative errno with a whole message, which
 * quotes `text` raw, in `why`. */
int rt_date_parse(struct rt_time *out, const char *text, struct rt_buf *why);
