/* The pcscd reader driver: a relay between pcscd and one `osmo-remsim client-ifd` a reader. */
#pragma once
#define _GNU_SOURCE
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* The entry points and pcscd's logger are all that crosses the library's edge. */
#pragma GCC visibility push(default)
#include <debuglog.h>
#include <ifdhandler.h>
#pragma GCC visibility pop

#define MAX_READERS 16
#define MAX_HOST 253

/* ifd_handler.c */

/* Writes a line to pcscd's log. Never give it a command or an answer: they hold PINs. */
__attribute__((format(printf, 1, 2))) void log_error(const char *format, ...);
/* Copies a whole value or, if it does not fit, nothing. *length is the room, then the size. */
RESPONSECODE copy_out(const void *value, DWORD size, UCHAR *out, DWORD *length);

/* ifd_device_name.c */

struct device {
	unsigned client_id, client_slot, port;
	char host[MAX_HOST + 1];
};

/* Returns NULL, or what is wrong with the name. */
const char *parse_device_name(const char *name, struct device *device);

/* ifd_helper.c. The first two return a socket, or -1. */

int connect_helper(void);
int spawn_helper(pid_t *pid);
/* Gives a helper whose socket is closed a moment to end, then kills it. Returns its wait status. */
int reap_helper(pid_t pid);

/* ifd_relay.c. src/frontends/ifd/wire.ts describes the messages. */

#define WIRE_VERSION 1
#define HEADER_SIZE 8
#define MAX_APDU 261
#define MAX_PAYLOAD 1024

enum kind {
	OPEN = 0x01, POWER_DOWN, POWER_UP, RESET, APDU, PING,
	READY = 0x81, INSERT, REMOVE, DONE, FAILED, PONG,
};

struct message {
	uint8_t kind, tag;
	uint16_t length;
	uint32_t number;
	UCHAR payload[MAX_PAYLOAD];
};

struct reader {
	atomic_bool open;
	struct device device;
	pthread_t thread;
	pthread_mutex_t lock; /* guards all below */
	pthread_cond_t changed, answered;
	bool closing;

	int fd; /* -1 without a helper */
	bool ready, pinged, busy, pending;
	uint8_t tag;
	int64_t command_ms;
	struct message insert, answer;

	/* Insertions, counted from 1; 0 is no card. The helper's, pcscd's and its event loop's. */
	uint64_t insertions, card, shown, watched;
	uint64_t negotiated; /* the last one that an application has connected to */
	int absent_looks; /* that the event loop must take before the next card shows */
	bool woken, has_watcher;
	pthread_t watcher;
};

int64_t now_ms(void);
/* Waits under r->lock. False once the deadline has passed. */
bool wait_until(struct reader *r, pthread_cond_t *condition, int64_t deadline);
/* The reader's thread. It ends once r->closing is set and the helper dropped. */
void *relay_run(void *reader);
/* Hangs up, under r->lock. That removes the card and fails the request in flight. */
void relay_drop(struct reader *r, const char *reason);
/* Sends a request for the card that pcscd was shown, and copies out its answer. */
RESPONSECODE relay_request(struct reader *r, enum kind kind, const UCHAR *data, DWORD size,
			   UCHAR *out, DWORD *length);

/* ifd_reader.c */

RESPONSECODE reader_open(DWORD lun, const struct device *device);
/* NULL unless it is open. The memory outlives the reader, so a late call finds no card. */
struct reader *reader_find(DWORD lun);
void reader_close(struct reader *r);
bool reader_has_card(struct reader *r);
/* Returns when presence may have changed, on reader_wake(), or after the timeout. */
void reader_wait(struct reader *r, int timeout_ms);
void reader_wake(struct reader *r);
/* An application has connected to the card, and so may send it commands. */
void reader_negotiated(struct reader *r);
/* Copies out the ATR, which is empty without a card. */
RESPONSECODE reader_atr(struct reader *r, UCHAR *out, DWORD *length);
