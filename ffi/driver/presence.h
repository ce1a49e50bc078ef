/*
 * Which card pcscd is shown. pcscd notices a swap only if its event loop finds the reader empty in
 * between, so this follows the relay's card but holds a new one back until that has happened.
 * Cards are the relay's numbers, and 0 is none. The caller holds the relay's lock.
 */
#pragma once
#include "relay.h"

struct presence {
	uint64_t shown; /* in the last answer to any thread */
	uint64_t watched; /* in the last answer to the event loop */
	int absent_looks; /* that the event loop must still take before the next card shows */
	bool woken;
	/* The thread of pcscd's event loop, known from its first presence_wait(). */
	bool has_watcher;
	pthread_t watcher;
};

/* Brings `shown` up to date, and returns whether it is a card. */
bool presence_look(struct presence *p, const struct relay *r);
/* Returns when presence may have changed, on presence_wake(), or after the timeout. */
void presence_wait(struct presence *p, struct relay *r, int timeout_ms);
/* Ends the present wait, or else the next one. */
void presence_wake(struct presence *p, struct relay *r);
