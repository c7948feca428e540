/* Making an archive: the whole of -c. */
#pragma once

#include "core/archive.h"
#include "core/names/operand.h"
#include "core/pack/options.h"

/* Runs on the calling thread. The outcome is rt_job_status. */
void rt_create_archive(struct rt_job *job, const struct rt_archive_options *archive,
                       const struct rt_pack_options *options, struct rt_operands *operands);
