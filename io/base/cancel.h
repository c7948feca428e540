/* A one-way switch that ends a job. Whoever may block for long polls `fd` as well. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

struct rt_cancel {
    atomic_bool set;
    int fd; /* an eventfd that stays readable once the switch is set */
};

int rt_cancel_init(struct rt_cancel *cancel);
void rt_cancel_destroy(struct rt_cancel *cancel);
/* Safe in a signal handler and on any thread. */
void rt_cancel_set(struct rt_cancel *cancel);
/* Waits until `fd` has one of the poll `events`. Returns 0, or -ECANCELED. `cancel` may be NULL. */
int rt_cancel_wait(const struct rt_cancel *cancel, int fd, short events);

static inline bool rt_cancelled(const struct rt_cancel *cancel)
{
    return cancel && atomic_load_explicit(&cancel->set, memory_order_relaxed);
}
