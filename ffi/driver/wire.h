/* The messages between the driver and a helper, which src/frontends/ifd/wire.ts describes. */
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define WIRE_VERSION 2
#define HEADER_SIZE 8
#define MAX_ATR 33
#define MAX_APDU 261
#define MAX_PAYLOAD 1024

enum kind {
	OPEN = 0x01, POWER_DOWN, POWER_UP, RESET, APDU, PING,
	READY = 0x81, INSERT, REMOVE, DONE, FAILED, PONG, MAPPED,
};

struct payload {
	size_t size;
	uint8_t bytes[MAX_PAYLOAD];
};

struct message {
	uint8_t kind, tag;
	uint32_t number;
	struct payload payload;
};

/* Sends up to MAX_APDU bytes without blocking. Returns false unless the whole message has left. */
bool wire_send(int fd, enum kind kind, uint8_t tag, uint32_t number, const void *data, size_t size);
/* Waits for a message. Returns NULL, or the end of a sentence that begins with "the helper". */
const char *wire_receive(int fd, struct message *message);
/* Bounds the wait of wire_receive(); 0 lifts the bound. */
void wire_set_timeout(int fd, int ms);
