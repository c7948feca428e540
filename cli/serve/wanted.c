#include "cli/serve/wanted.h"

#include <errno.h>
#include <string.h>

static const char *target_of(const struct rt_exchange *exchange)
{
    return rt_buf_str(exchange->archive ? &exchange->name : &exchange->path);
}

const char *rt_chosen_path(struct rt_buf *path, const struct rt_exchange *exchange, size_t index)
{
    rt_buf_set_len(path, 0);
    const char *folder = target_of(exchange);
    if (*folder && strcmp(folder, ".") != 0)
        rt_buf_printf(path, "%s/", folder);
    rt_buf_add_str(path, exchange->choice.names[index]);
    return rt_buf_str(path);
}

static int next(struct rt_operands *operands, struct rt_operand *out)
{
    struct rt_wanted *self = RT_OWNER(operands, struct rt_wanted, operands);
    const struct rt_exchange *exchange = self->exchange;
    size_t index = self->given++;
    /* Only a walk of files can apply the filter itself. */
    *out = (struct rt_operand){.recurse = true,
                               .filter = exchange->archive ? NULL : exchange->server->filter};
    if (index < exchange->choice.count)
        out->name = rt_chosen_path(&self->name, exchange, index);
    else if (index == 0)
        out->name = target_of(exchange);
    if (self->name.failed)
        return self->job ? rt_job_no_memory(self->job) : -ENOMEM;
    return out->name != NULL;
}

void rt_wanted_init(struct rt_wanted *self, const struct rt_exchange *exchange, struct rt_job *job)
{
    *self = (struct rt_wanted){.operands = {next}, .exchange = exchange, .job = job};
}

void rt_wanted_free(struct rt_wanted *self)
{
    rt_buf_free(&self->name);
}
