/* WebDataset's rules for member names. */
#pragma once

#include "core/format/entry.h"

/* The length of a name's key: all before the first dot of its base name. */
size_t rt_sample_key_len(const char *name);
/* Whether WebDataset's reader passes this member on as a part of a sample. */
bool rt_sample_is_loaded(const struct rt_entry *entry);
