#include "clock.h"

#include <time.h>

int64_t now_ms(void)
{
	struct timespec now;
	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000LL + now.tv_nsec / 1000000;
}

bool wait_until(pthread_cond_t *condition, pthread_mutex_t *lock, int64_t deadline)
{
	struct timespec at = { deadline / 1000, deadline % 1000 * 1000000 };
	return pthread_cond_clockwait(condition, lock, CLOCK_MONOTONIC, &at) == 0;
}
