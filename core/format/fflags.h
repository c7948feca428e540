/* Linux inode flags (FS_*_FL, as chattr sets them) and their text in SCHILY.fflags. */
#pragma once

#include "io/base/buf.h"

/* Appends the comma-separated names of the flags that are worth archiving. */
void rt_fflags_format(struct rt_buf *out, uint32_t flags);
/* The flags that a text sets. Names that Linux has no flag for, such as other systems write, are
 * skipped; *unknown (which may be NULL) says whether there were any. */
uint32_t rt_fflags_parse(const char *text, bool *unknown);
