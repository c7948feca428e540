/* What this process may use of the machine. */
#pragma once

#include "io/base/util.h"

/* CPUs allowed by the affinity mask and the cgroup quota; at least 1. */
unsigned rt_cpu_count(void);
/* Bytes of memory that could be taken now, within the cgroup's limit. */
uint64_t rt_memory_available(void);
/* Descriptors that can still be opened. */
unsigned rt_fds_available(void);
/* Page-aligned zeroed memory for I/O, on huge pages where possible. NULL if there is none. */
void *rt_pages_alloc(size_t size);
void rt_pages_free(void *pages, size_t size);
