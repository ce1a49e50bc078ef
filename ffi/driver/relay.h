/*
 * The conversation with one reader's helper. One thread takes the helper's messages, and pcscd's
 * threads wait for what it learns. A helper that breaks a rule or falls silent is dropped together
 * with its card and its unread messages, so a late answer can reach no later request. Nothing is
 * ever sent twice.
 */
#pragma once
#include "device_name.h"
#include "wire.h"

#include <pthread.h>

struct relay {
	struct device device;
	/* Guards every field below, and the state that the layers above keep for this reader. */
	pthread_mutex_t lock;
	/* Broadcast when any of the next five fields changes. */
	pthread_cond_t changed;
	bool closing;
	bool ready, mapped;
	/* The card's number, counted from 1 over all helpers; 0 is no card. */
	uint64_t card;
	struct payload atr;

	/* The rest is private to relay.c. */
	pthread_cond_t answered;
	int fd; /* -1 without a helper */
	uint64_t insertions;
	uint32_t helpers_card; /* the helper's own number for the card */
	int64_t command_ms;
	bool busy; /* a thread is inside relay_request() */
	bool pending, pinged; /* an answer, a PONG is due */
	bool refused; /* the last helper refused the reader, and that has been logged */
	uint8_t tag;
	struct message answer;
};

#define RELAY_INITIALIZER \
	{ .lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER, \
	  .answered = PTHREAD_COND_INITIALIZER }

/* How far a helper had come when it was dropped. */
enum relay_end { RELAY_NEVER_READY, RELAY_REFUSED, RELAY_WAS_READY };

/* All of these are called with the lock held. Those that wait release it meanwhile. */

void relay_open(struct relay *r, const struct device *device);
/* Talks to the helper on `fd` until it is dropped. The caller closes `fd`. */
enum relay_end relay_serve(struct relay *r, int fd);
/* Hangs up, which removes the card and fails the request in flight. Logs `reason`, if any. */
void relay_drop(struct relay *r, const char *reason);
/* Sends a request for the present card, and waits. Returns false if it has failed. */
bool relay_request(struct relay *r, enum kind kind, const uint8_t *data, size_t size,
		   struct payload *answer);
