#include "cli/names/input.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/job/claim.h"
#include "io/base/fd.h"

static int open_input(const char *path)
{
    /* Without O_NONBLOCK, the wait for a FIFO's writer could not be cancelled. */
    if (strcmp(path, "-") != 0)
        return rt_open_at(AT_FDCWD, path, O_RDONLY | O_NONBLOCK | O_NOCTTY, 0);
    return rt_dup(STDIN_FILENO);
}

int rt_input_claim(struct rt_job *job, const char *path)
{
    return strcmp(path, "-") != 0 ? rt_claim(job, RT_ROLE_LIST, RT_USE_READ, path)
                                  : rt_claim_fd(job, RT_ROLE_LIST, RT_USE_READ, STDIN_FILENO, path);
}

int rt_input_open(struct rt_input *input, struct rt_job *job, const char *path, const char *cannot)
{
    *input = (struct rt_input){job, strdup(path), {.fd = open_input(path), .cancel = &job->cancel}};
    if (!input->path)
        return rt_job_no_memory(job);
    return input->lines.fd < 0 ? rt_report(job, RT_FATAL, path, input->lines.fd, "%s", cannot)
                               : rt_input_claim(job, path);
}

int rt_input_next(struct rt_input *input, char **line)
{
    int result = rt_lines_next(&input->lines, line);
    if (result == -EAGAIN)
        return result;
    if (result == -RT_ETOOBIG)
        return rt_input_refuse(input, RT_FATAL, "line is longer than 1 MiB");
    if (result == -RT_EUTF16)
        return rt_input_refuse(input, RT_FATAL,
                               "this is UTF-16 text; convert it with 'iconv -f UTF-16 -t UTF-8'");
    return result < 0 ? rt_report(input->job, RT_FATAL, input->path, result, "Cannot read")
                      : result;
}

int rt_input_refuse(struct rt_input *input, enum rt_severity severity, const char *text)
{
    rt_report(input->job, severity, NULL, 0, "%s:%" PRIu64 ": %s", input->path, input->lines.number,
              text);
    return -EINVAL;
}

int rt_input_check_ends(struct rt_input *input, const char *line, enum rt_severity severity)
{
    const struct rt_lines *lines = &input->lines;
    bool whole_file = lines->number == 1 && lines->at_end && !lines->nul_ended;
    const char *first = whole_file ? strchr(line, '\r') : NULL;
    if (!first || !first[strspn(first, RT_BLANKS)])
        return 0;
    return rt_input_refuse(input, severity, "lines end in CR alone; convert them with mac2unix");
}

void rt_input_close(struct rt_input *input)
{
    rt_close(&input->lines.fd);
    rt_lines_free(&input->lines);
    free(input->path);
    input->path = NULL;
}
