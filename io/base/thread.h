/* Starting threads, and waiting with a deadline. */
#pragma once

#include <pthread.h>

#include "io/base/util.h"

/* Starts a thread with every signal blocked, so that a write to a closed pipe is EPIPE there. */
int rt_thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *arg);

/* Makes a condition for rt_condition_wait. */
void rt_condition_init(pthread_cond_t *condition);
/* Returns false if the wait has reached `deadline`, a time as rt_now gives it. */
bool rt_condition_wait(pthread_cond_t *condition, pthread_mutex_t *lock, uint64_t deadline);
