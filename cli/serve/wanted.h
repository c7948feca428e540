/* What a request asks to have packed, as operands: its choice, or else the one thing it names. */
#pragma once

#include "cli/serve/exchange.h"

struct rt_wanted {
    struct rt_operands operands;
    const struct rt_exchange *exchange;
    struct rt_job *job;
    size_t given;
    struct rt_buf name;
};

/* Without a job, nothing is reported. */
void rt_wanted_init(struct rt_wanted *wanted, const struct rt_exchange *exchange,
                    struct rt_job *job);
void rt_wanted_free(struct rt_wanted *wanted);

/* Puts the path of a name in the exchange's choice into `path`, and returns it. */
const char *rt_chosen_path(struct rt_buf *path, const struct rt_exchange *exchange, size_t index);
