#include "core/update/read_back.h"

#include <errno.h>
#include <stdlib.h>
#include <xxhash.h>

#include "core/archive/reader.h"
#include "core/index/index.h"
#include "io/store/store.h"

static uint64_t chain(uint64_t before, uint64_t sum)
{
    return XXH3_64bits_withSeed(&sum, sizeof sum, before);
}

static void on_sum(void *context, uint64_t sum)
{
    struct rt_read_back *self = context;
    self->sum = chain(self->sum, sum);
}

static void on_member(void *context, const struct rt_member *member)
{
    const struct rt_read_back *self = context;
    if (self->inner.member)
        self->inner.member(self->inner.context, member);
}

struct rt_observer rt_read_back_observer(struct rt_read_back *self, struct rt_observer inner)
{
    self->inner = inner;
    return (struct rt_observer){.context = self,
                                .sum = on_sum,
                                .member = on_member,
                                .digests = inner.digests,
                                .digest_kind = inner.digest_kind};
}

/* In the packer's spans, of which the first may be short. */
static int sum_range(struct rt_job *job, const struct rt_object *archive, uint64_t from,
                     uint64_t to, uint64_t *sum)
{
    char *span = malloc(RT_SUM_SPAN);
    ssize_t got = span ? 0 : -ENOMEM;
    for (size_t len; from < to && got >= 0; from += len) {
        len = rt_min(to - from, RT_SUM_SPAN - from % RT_SUM_SPAN);
        got = rt_job_stopped(job) ? -ECANCELED : rt_object_read(archive, span, len, from);
        if (got >= 0)
            *sum = chain(*sum, rt_index_sum(span, (size_t)got));
    }
    free(span);
    return got < 0 ? (int)got : 0;
}

/* For -v: a line for each member that has been verified. */
static int list_from(struct rt_job *job, const char *path, uint64_t from)
{
    struct rt_counters unused = {0};
    struct rt_archive_options archive = {.path = path};
    struct rt_reader_options options = {.headers_only = true, .uncounted = true};
    struct rt_reader *reader;
    const struct rt_found *found;
    job->input_counters = &unused;
    int result = rt_reader_open(&reader, job, &archive, &options);
    if (result == 0) {
        rt_reader_jump(reader, from);
        while ((result = rt_reader_next(reader, &found)) > 0)
            rt_job_remark(job, RT_REMARK_VERIFIED, &found->entry,
                          found->offset + (uint64_t)found->shift);
    }
    rt_reader_close(reader);
    job->input_counters = NULL;
    return result;
}

int rt_read_back_check(const struct rt_read_back *self, struct rt_job *job, const char *path,
                       uint64_t from, uint64_t to)
{
    struct rt_location where = {.path = path};
    struct rt_object archive = {0};
    uint64_t sum = 0;
    int result = rt_store_drop_cached(&where);
    if (result >= 0 && (result = rt_store_open(&where, &archive)) == 0)
        result = sum_range(job, &archive, from, to, &sum);
    rt_object_close(&archive);
    if (rt_job_stopped(job))
        return -ECANCELED;
    if (result < 0)
        return rt_report(job, RT_FATAL, path, result, "Cannot read back");
    if (sum != self->sum)
        return rt_fail(job, path, "Does not read back as it was written");
    return job->explains ? list_from(job, path, from) : 0;
}
