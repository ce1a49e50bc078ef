/* The table of readers, and what can be done with one. Any thread may call these. */
#pragma once
#include "presence.h"
#include "supervisor.h"

#include <stdatomic.h>

#define MAX_READERS 256

struct reader {
	atomic_bool open;
	struct relay relay;
	struct supervisor supervisor;
	struct presence presence;
	/* The last card for which an application has chosen a protocol, or 0 if none has yet. */
	uint64_t negotiated;
};

/* What an application believes that it speaks. The card always gets T=0. */
enum protocol { PROTOCOL_T0, PROTOCOL_T1, PROTOCOL_RAW, PROTOCOL_OTHER };

enum transmit_result { TRANSMIT_DONE, TRANSMIT_FAILED, TRANSMIT_WRONG_PROTOCOL, TRANSMIT_TOO_LONG };

/* Returns false, and logs why, if it fails. It may wait a moment for the card. */
bool reader_open(unsigned long lun, const char *device_name);
/* NULL unless it is open. A reader's memory is never freed, so a call that races its close is safe. */
struct reader *reader_find(unsigned long lun);
void reader_close(struct reader *r);

bool reader_has_card(struct reader *r);
/* Returns when presence may have changed, on reader_wake(), or after the timeout. */
void reader_wait(struct reader *r, int timeout_ms);
void reader_wake(struct reader *r);
/* The ATR is empty without a card. */
void reader_atr(struct reader *r, struct payload *atr);

/* Returns whether an application may use `protocol` with this card. */
bool reader_set_protocol(struct reader *r, enum protocol protocol);
/* `action` is POWER_DOWN, POWER_UP or RESET. The ATR is empty after the first. */
bool reader_power(struct reader *r, enum kind action, struct payload *atr);
enum transmit_result reader_transmit(struct reader *r, enum protocol protocol, const uint8_t *command,
				     size_t size, struct payload *answer);
