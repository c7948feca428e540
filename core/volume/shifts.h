/* How far the headers of later volumes have moved the plain stream, for -R. One thread notes the
 * changes of volume while another asks. */
#pragma once

#include <pthread.h>
#include <stddef.h>
#include <stdint.h>

struct rt_shifts {
    pthread_mutex_t lock; /* guards the rest */
    struct rt_shift *items;
    size_t count, cap;
};

void rt_shifts_init(struct rt_shifts *self);
/* From the offset `from` on, the volumes hold `more` further bytes than the stream. Returns 0 or
 * -ENOMEM. */
int rt_shifts_add(struct rt_shifts *self, uint64_t from, int64_t more);
/* What to add to an offset in the stream. */
int64_t rt_shifts_at(struct rt_shifts *self, uint64_t offset);
void rt_shifts_free(struct rt_shifts *self);
