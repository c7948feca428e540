/* Spools a plan of TREE and prints the archive's length. Then, for each "FROM TO FILE" on standard
 * input, makes that byte range by itself and prints the job's status. Ranges that arrive on one
 * line, separated by semicolons, are made by concurrent jobs.
 * Usage: plan_ranges uring|threads TREE [strict] */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/job/archive_options.h"
#include "core/pack/packer.h"
#include "core/scan/place.h"
#include "core/scan/plan.h"
#include "core/scan/scan.h"

#define JOBS_MAX 8

static const struct rt_pack_options options = {.capture.sparse = true};

struct one_operand {
    struct rt_operands operands;
    const char *name;
};

struct range {
    pthread_t thread;
    struct rt_runtime *runtime;
    const struct rt_plan *plan;
    struct rt_packer_options packing;
    int status;
};

static int next_operand(struct rt_operands *operands, struct rt_operand *out)
{
    struct one_operand *self = RT_OWNER(operands, struct one_operand, operands);
    *out = (struct rt_operand){.name = self->name, .recurse = true};
    self->name = NULL;
    return out->name != NULL;
}

static void print_problem(void *context, const struct rt_problem *problem)
{
    (void)context;
    fprintf(stderr, "%s: %s\n", problem->path ? problem->path : "", problem->text);
}

static void start_job(struct rt_job *job, struct rt_runtime *runtime)
{
    if (rt_job_init(job, runtime, &(struct rt_hooks){.problem = print_problem}) < 0)
        abort();
}

static struct rt_plan *make_plan(struct rt_runtime *runtime, const char *tree)
{
    struct rt_job job;
    start_job(&job, runtime);
    struct one_operand operand = {{.next = next_operand}, tree};
    struct rt_feed *scan = rt_scan_new(&job, &options, &operand.operands, RT_PROBE_CHECK);
    struct rt_feed *feed = rt_placer_new(&job, &options, 0, scan);
    struct rt_plan *plan = rt_plan_new(NULL);
    if (!feed || !plan || rt_plan_take(plan, &job, feed) < 0)
        abort();
    rt_feed_free(feed);
    rt_job_destroy(&job);
    return plan;
}

static void *make_range(void *arg)
{
    struct range *range = arg;
    struct rt_job job;
    start_job(&job, range->runtime);
    struct rt_sink_options output = {.where.fd = creat(range->packing.name, 0666), .no_sync = true};
    struct rt_sink *sink;
    struct rt_feed *feed =
        rt_plan_open(range->plan, &job, &options, range->packing.from, range->packing.to, 32);
    if (!feed || rt_sink_open(&sink, &output, NULL) < 0)
        abort();
    int result = rt_pack(&job, &range->packing, feed, sink);
    rt_feed_free(feed);
    rt_sink_free(sink);
    close(output.where.fd);
    range->status = rt_job_conclude(&job, result);
    rt_job_destroy(&job);
    return NULL;
}

static int make_ranges(struct range model, char *line)
{
    struct range ranges[JOBS_MAX];
    size_t count = 0;
    for (char *words; count < JOBS_MAX && (words = strsep(&line, ";\n")) && *words; count++) {
        struct range *range = &ranges[count];
        *range = model;
        range->packing.from = strtoull(words, &words, 10);
        range->packing.to = strtoull(words, &words, 10);
        range->packing.name = words + 1;
        if (pthread_create(&range->thread, NULL, make_range, range))
            abort();
    }
    int status = 0;
    while (count--) {
        pthread_join(ranges[count].thread, NULL);
        status |= ranges[count].status;
    }
    return status;
}

int main(int argc, char **argv)
{
    struct rt_runtime *runtime;
    struct rt_engine_options engine = {.ring_size = RT_RING_SIZE_MIN};
    engine.kind = argc > 1 && !strcmp(argv[1], "uring") ? RT_ENGINE_URING : RT_ENGINE_THREADS;
    if (argc < 3 || rt_runtime_start(&runtime, &engine) < 0)
        return 2;
    struct rt_plan *plan = make_plan(runtime, argv[2]);
    setvbuf(stdout, NULL, _IOLBF, 0);
    printf("%llu\n", (unsigned long long)rt_archive_length(rt_plan_end(plan), RT_RECORD_DEFAULT));
    struct range model = {
        .runtime = runtime, .plan = plan, .packing = {.pack = &options, .strict = argc > 3}};
    for (char line[8192]; fgets(line, sizeof line, stdin);)
        printf("%d\n", make_ranges(model, line));
    rt_plan_free(plan);
    rt_runtime_stop(runtime);
    return 0;
}
