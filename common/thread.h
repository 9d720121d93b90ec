/* Threads for calls that may never return. Nobody joins them, so they hold up no stop. */
#pragma once

#include "common/util.h"

#include <pthread.h>

/* The thread takes no signals. False if there can be no more threads. */
bool thread_start(void *(*run)(void *context), void *context);

/* Monotonic nanoseconds. */
uint64_t thread_now(void);

/* As pthread_cond_wait. False once the deadline has passed. */
bool thread_wait_until(pthread_cond_t *condition, pthread_mutex_t *lock, uint64_t deadline);
