#include "wire.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>

bool wire_send(int fd, enum kind kind, uint8_t tag, uint32_t n, const void *data, size_t size)
{
	uint8_t bytes[HEADER_SIZE + MAX_APDU] = { kind, tag, size >> 8, size, n >> 24, n >> 16, n >> 8, n };
	if (size > MAX_APDU)
		return false;
	if (size)
		memcpy(bytes + HEADER_SIZE, data, size);
	size += HEADER_SIZE;
	return send(fd, bytes, size, MSG_DONTWAIT | MSG_NOSIGNAL) == (ssize_t)size;
}

static const char *receive_bytes(int fd, uint8_t *bytes, size_t size)
{
	for (size_t at = 0; at < size;) {
		ssize_t count = recv(fd, bytes + at, size - at, MSG_WAITALL);
		if (count > 0)
			at += count;
		else if (count == 0 || errno != EINTR)
			return count < 0 && errno == EAGAIN ? "did not start in time" : "has gone";
	}
	return NULL;
}

const char *wire_receive(int fd, struct message *m)
{
	uint8_t h[HEADER_SIZE];
	const char *fault = receive_bytes(fd, h, sizeof h);
	if (fault)
		return fault;
	m->kind = h[0];
	m->tag = h[1];
	m->payload.size = h[2] << 8 | h[3];
	m->number = (uint32_t)h[4] << 24 | h[5] << 16 | h[6] << 8 | h[7];
	if (m->payload.size > (m->kind == DONE ? MAX_PAYLOAD : m->kind == INSERT ? MAX_ATR : 0))
		return "sent a message of a wrong length";
	return receive_bytes(fd, m->payload.bytes, m->payload.size);
}

void wire_set_timeout(int fd, int ms)
{
	struct timeval timeout = { ms / 1000, ms % 1000 * 1000 };
	setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
}
