/* Opens the sink that an archive's options call for. */
#pragma once

#include "core/archive.h"
#include "core/job.h"
#include "io/sink.h"

/* NULL: it failed, and has reported why. */
struct rt_sink *rt_output_open(struct rt_job *job, const struct rt_archive_options *archive);

static inline uint64_t rt_record_size(const struct rt_archive_options *archive)
{
    return archive->record_size ? archive->record_size : RT_RECORD_DEFAULT;
}
