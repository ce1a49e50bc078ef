#include "relay.h"

#include "clock.h"
#include "log.h"

#include <string.h>
#include <sys/socket.h>

/* A first start unpacks the executable, perhaps onto an SD card, whatever pace a test sets. */
#define START_MS 60000
#define PING_MS (4 * SECOND_MS)
#define MAX_COMMAND_SECONDS 86400

void relay_open(struct relay *r, const struct device *device)
{
	r->device = *device;
	r->fd = -1;
	r->closing = r->refused = false;
}

void relay_drop(struct relay *r, const char *reason)
{
	if (r->fd >= 0) {
		if (reason)
			log_error("Client %u:%u: the helper %s", r->device.client_id, r->device.client_slot,
				  reason);
		shutdown(r->fd, SHUT_RDWR);
	}
	r->fd = -1;
	r->card = 0;
	r->ready = r->mapped = r->pending = r->pinged = false;
	pthread_cond_broadcast(&r->changed);
	pthread_cond_broadcast(&r->answered);
}

static void send_message(struct relay *r, enum kind kind, uint32_t number, const void *data, size_t size)
{
	if (!wire_send(r->fd, kind, r->tag, number, data, size))
		relay_drop(r, "takes no messages");
}

static void send_open(struct relay *r)
{
	const struct device *d = &r->device;
	uint8_t bytes[6 + MAX_HOST] = { d->client_id >> 8, d->client_id, d->client_slot >> 8,
					d->client_slot, d->port >> 8, d->port };
	memcpy(bytes + 6, d->host, strlen(d->host));
	/* If this fails the helper has gone, but it may have left a refusal that we must still read. */
	if (!wire_send(r->fd, OPEN, r->tag, WIRE_VERSION, bytes, 6 + strlen(d->host)))
		shutdown(r->fd, SHUT_RDWR);
}

/* Acts on a message. Returns false if the helper must not send it now. */
static bool take_message(struct relay *r, const struct message *m)
{
	if (r->ready == (m->kind == READY))
		return false;
	switch (m->kind) {
	case READY:
		if (m->number > MAX_COMMAND_SECONDS)
			return false;
		r->ready = true;
		r->command_ms = (int64_t)m->number * SECOND_MS;
		wire_set_timeout(r->fd, 0);
		break;
	case MAPPED:
		r->mapped = true;
		break;
	case INSERT:
		if (r->card || !m->payload.size)
			return false;
		r->card = ++r->insertions;
		r->helpers_card = m->number;
		r->atr = m->payload;
		break;
	case REMOVE:
		if (!r->card)
			return false;
		r->card = 0;
		break;
	case DONE:
	case FAILED:
		if (!r->pending || m->tag != r->tag)
			return false;
		r->answer = *m;
		r->pending = false;
		pthread_cond_signal(&r->answered);
		return true;
	case PONG:
		if (!r->pinged)
			return false;
		r->pinged = false;
		return true;
	default:
		return false;
	}
	pthread_cond_broadcast(&r->changed);
	return true;
}

enum relay_end relay_serve(struct relay *r, int fd)
{
	enum relay_end end = RELAY_NEVER_READY;
	wire_set_timeout(fd, START_MS);
	r->fd = fd;
	send_open(r);
	while (r->fd >= 0 && !r->closing) {
		struct message message;
		pthread_mutex_unlock(&r->lock);
		const char *fault = wire_receive(fd, &message);
		pthread_mutex_lock(&r->lock);
		/* Another thread may have dropped the helper while we waited. */
		if (fault || r->fd < 0) {
			relay_drop(r, fault);
		} else if (!r->ready && message.kind == FAILED) {
			end = RELAY_REFUSED;
			relay_drop(r, r->refused ? NULL : "cannot serve this reader; its own log says why");
		} else if (take_message(r, &message)) {
			end = RELAY_WAS_READY;
		} else {
			relay_drop(r, "sent an unexpected message");
		}
	}
	relay_drop(r, NULL);
	r->refused = end == RELAY_REFUSED;
	return end;
}

/* A card may be slow, but its helper must answer pings, and keep to its own command timeout. */
static void await_answer(struct relay *r)
{
	int64_t start = now_ms();
	while (r->pending) {
		if (wait_until(&r->answered, &r->lock, now_ms() + PING_MS) || !r->pending)
			continue;
		if (r->pinged || now_ms() - start > r->command_ms + PING_MS) {
			relay_drop(r, "does not answer");
		} else {
			r->pinged = true;
			send_message(r, PING, 0, NULL, 0);
		}
	}
}

bool relay_request(struct relay *r, enum kind kind, const uint8_t *data, size_t size,
		   struct payload *answer)
{
	if (!r->card || r->busy)
		return false;
	r->busy = r->pending = true;
	r->answer.kind = FAILED;
	r->tag++;
	send_message(r, kind, r->helpers_card, data, size);
	await_answer(r);
	r->busy = false;
	*answer = r->answer.payload;
	return r->answer.kind == DONE;
}
