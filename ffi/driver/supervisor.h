/* A reader's own thread, which keeps a helper running for its relay. */
#pragma once
#include "relay.h"

struct supervisor {
	struct relay *relay;
	pthread_t thread;
	/* The first attempt to get a helper is over. Under the relay's lock; signals `changed`. */
	bool first_try_over;
};

/* Returns false, and logs why, if it cannot start. */
bool supervisor_start(struct supervisor *s, struct relay *relay);
/* Drops the helper, and waits until it and the thread have ended. */
void supervisor_stop(struct supervisor *s);
