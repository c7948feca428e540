/* The inside of a filter, shared by filter.c and ignores.c. */
#pragma once

#include "core/names/filter.h"
#include "core/names/patterns.h"

/* A file to look for in each directory. Newer filters share the tail of the list. */
struct rt_marker {
    struct rt_marker *next;
    enum rt_tagged effect; /* RT_TAGGED_NOT: it is an ignore file */
    bool cache;
    char file[];
};

struct rt_filter {
    struct rt_patterns patterns;
    const struct rt_filter *under; /* holds the patterns that this one does not */
    struct rt_marker *markers;     /* the latest first */
    struct rt_filter *older;       /* the builder's, to free */
    bool frozen;                   /* the builder's */
};
