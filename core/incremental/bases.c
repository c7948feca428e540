#include "core/incremental/bases.h"

#include <errno.h>
#include <string.h>

#include "core/names/path.h"

struct search {
    struct rt_bases *bases; /* its key and base are those of the latest outermost operand */
    struct rt_job *job;
    bool started;
};

static bool holds(const struct rt_buf *buf, const char *text, size_t len)
{
    return buf->len == len && !memcmp(rt_buf_str(buf), text, len);
}

int rt_bases_add(struct rt_bases *self, const struct rt_member *operand)
{
    if (*operand->path == '/')
        return 0;
    size_t base_len = (size_t)(operand->path - operand->full);
    if (!self->operands) {
        self->operands = rt_spool_new(RT_SPOOL_SORTED, self->beside);
        rt_buf_set(&self->base, operand->full, base_len);
    }
    self->several |= !holds(&self->base, operand->full, base_len);
    struct rt_buf *key = &self->key;
    rt_path_key(key, operand->path, strlen(operand->path));
    /* With the least byte for a slash, what is below a name sorts right behind it. */
    for (size_t i = 0; i < key->len; i++)
        key->data[i] = (char)(key->data[i] == '/' ? '\0' : key->data[i]);
    if (!self->operands || key->failed || self->base.failed)
        return -ENOMEM;
    return rt_spool_add(self->operands, rt_buf_str(key), key->len, operand->full, base_len);
}

int rt_bases_refuse(struct rt_job *job, const char *path)
{
    rt_report(job, RT_FATAL, path, 0,
              "An incremental dump cannot take this name from two -C directories");
    return -ECANCELED;
}

static int check_operand(void *context, const struct rt_record *record)
{
    struct search *search = context;
    struct rt_buf *outer = &search->bases->key, *base = &search->bases->base;
    size_t len = outer->len;
    bool within = search->started && len <= record->key_len && holds(outer, record->key, len) &&
                  (!len || !record->key[len]);
    search->started = true;
    if (within && holds(base, record->value, record->value_len))
        return 0;
    rt_buf_set(outer, record->key, record->key_len);
    rt_buf_set(base, record->value, record->value_len);
    if (outer->failed || base->failed)
        return -ENOMEM;
    if (!within)
        return 0;
    for (size_t i = 0; i < outer->len; i++)
        outer->data[i] = (char)(outer->data[i] ? outer->data[i] : '/');
    return rt_bases_refuse(search->job, outer->len ? outer->data : ".");
}

int rt_bases_check(struct rt_bases *self, struct rt_job *job)
{
    struct search search = {.bases = self, .job = job};
    return self->several ? rt_spool_each(self->operands, check_operand, &search) : 0;
}

void rt_bases_free(struct rt_bases *self)
{
    rt_spool_free(self->operands);
    rt_buf_free(&self->key);
    rt_buf_free(&self->base);
}
