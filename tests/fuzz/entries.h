/* What must hold of an entry, whichever parser made it. */
#pragma once

#include "core/format/entry.h"
#include "tests/fuzz/harness.h"

/* It keeps the promises of entry.h, and survives being cloned and being stored. */
void check_entry(const struct rt_entry *entry);
void check_same_extents(const struct rt_entry *a, const struct rt_entry *b);
void check_same_entry(const struct rt_entry *a, const struct rt_entry *b);
/* NULL counts as empty. */
bool same_string(const char *a, const char *b);
