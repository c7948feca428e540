/* A sink that spreads the plain stream over volumes. Without -M it has just the one, and adds to
 * it only that a full tape names the last member that it holds. */
#pragma once

#include "core/format/encode.h"
#include "core/job/archive_options.h"
#include "core/job/job.h"
#include "core/volume/shifts.h"
#include "io/store/sink.h"

/* Opens the first volume as rt_sink_open would, and the others alike. All but `options` must
 * outlast the sink. */
int rt_volume_sink_open(struct rt_sink **out, struct rt_job *job,
                        const struct rt_archive_options *archive, const struct rt_format *format,
                        const struct rt_sink_options *options, struct rt_buf *why);
/* Those of a sink from rt_volume_sink_open. They are known for all that it was given, except for
 * the last record before its commit. */
struct rt_shifts *rt_volume_sink_shifts(struct rt_sink *sink);
/* Makes *sink, which has `write`, the one volume of such a sink. After a failure it is as it was.
 */
int rt_volume_sink_wrap(struct rt_sink **sink);
