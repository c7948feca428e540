/* --build-index. */
#pragma once

#include "core/archive.h"
#include "core/index/builder.h"
#include "core/job.h"
#include "core/pack/side_file.h"

/* Ends an index with its last part, and publishes it as `file`. Returns 0 or a negative errno,
 * which has been reported only if the job has stopped. */
int rt_publish_index(struct rt_index_builder *builder, const struct rt_index_part *part,
                     struct rt_side_file *file, bool sync);

/* Reads the whole archive and writes its index to `index_path` or PATH.rtidx. A damaged archive
 * gets none. Returns 0, or a negative errno after reporting. */
int rt_build_index(struct rt_job *job, const struct rt_archive_options *archive, bool ignore_zeros);
