#include "core/volume/shifts.h"

#include <stdlib.h>

#include "io/base/buf.h"

struct rt_shift {
    uint64_t from;
    int64_t total;
};

void rt_shifts_init(struct rt_shifts *self)
{
    *self = (struct rt_shifts){.lock = PTHREAD_MUTEX_INITIALIZER};
}

int rt_shifts_add(struct rt_shifts *self, uint64_t from, int64_t more)
{
    pthread_mutex_lock(&self->lock);
    struct rt_shift shift = {from, more + (self->count ? self->items[self->count - 1].total : 0)};
    int result = rt_array_grow(&self->items, &self->cap, self->count + 1, sizeof shift);
    if (result == 0)
        self->items[self->count++] = shift;
    pthread_mutex_unlock(&self->lock);
    return result;
}

int64_t rt_shifts_at(struct rt_shifts *self, uint64_t offset)
{
    pthread_mutex_lock(&self->lock);
    size_t count = self->count;
    while (count && self->items[count - 1].from > offset)
        count--;
    int64_t total = count ? self->items[count - 1].total : 0;
    pthread_mutex_unlock(&self->lock);
    return total;
}

void rt_shifts_free(struct rt_shifts *self)
{
    pthread_mutex_destroy(&self->lock);
    free(self->items);
}
