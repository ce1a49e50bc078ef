/* Monotonic time, in milliseconds. */
#pragma once
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

/* Timeouts are multiples of this, so that a test can build a driver with faster or slower ones. */
#ifndef SECOND_MS
#define SECOND_MS 1000
#endif

int64_t now_ms(void);
/* Waits for a condition, with its lock held. Returns false once the deadline has passed. */
bool wait_until(pthread_cond_t *condition, pthread_mutex_t *lock, int64_t deadline);
