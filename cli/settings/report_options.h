/* What the program says while it works, and where. */
#pragma once

#include <signal.h>

#include "cli/text/quote.h"
#include "core/format/entry.h"

enum rt_progress { RT_PROGRESS_AUTO, RT_PROGRESS_ON, RT_PROGRESS_OFF };

struct rt_given_date {
    const char *option, *text; /* NULL if it was not given */
    struct rt_time time;
};

struct rt_report_options {
    unsigned verbosity; /* 1: names; 2: columns; 3: attributes too */
    bool json, full_time, utc, block_numbers, final_names;
    struct rt_quoting quoting;
    const char *index_file;

    uint32_t silenced; /* a bit for each enum rt_topic */
    enum rt_progress progress;
    const char *stats_file;
    bool totals;
    sigset_t totals_signals;

    uint64_t checkpoint; /* in records; 0: none */
    bool checkpoint_dots;
    const char *const *actions;
    size_t action_count;
    sigset_t wait_signals; /* any of them ends a `wait` action */

    struct rt_given_date dates[2]; /* of --mtime and of --newer, which -v explains */
};
