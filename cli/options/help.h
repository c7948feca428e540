/* The program's description of itself. */
#pragma once

#include "cli/options/option.h"

rt_answer rt_answer_help, rt_answer_usage, rt_answer_version, rt_answer_defaults;

/* Appends "-f, --file=ARCHIVE". */
void rt_option_synopsis(struct rt_buf *out, const struct rt_option *option);
