/*
 * A reader's own thread keeps a helper running and takes its messages; pcscd's threads wait for
 * what it learns. A helper that breaks a rule or falls silent is dropped, with its card and all
 * that it still had to say, so no answer outlives its request. Nothing is ever sent again.
 */
#include "ifd.h"

#include <errno.h>
#include <string.h>
#include <sys/param.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

/* The tests' hostile helper makes time run faster. */
#ifndef SECOND_MS
#define SECOND_MS 1000
#endif
/* A first start unpacks the executable, perhaps onto an SD card. */
#define START_MS (60 * SECOND_MS)
#define PING_MS (4 * SECOND_MS)
#define MIN_RESTART_MS (SECOND_MS / 10)
#define MAX_RESTART_MS (10 * SECOND_MS)
#define MAX_COMMAND_SECONDS 86400
#define COMPLAIN(r, format, ...) \
	log_error("Client %u:%u: " format, (r)->device.client_id, (r)->device.client_slot, ##__VA_ARGS__)

int64_t now_ms(void)
{
	struct timespec now;
	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000LL + now.tv_nsec / 1000000;
}

bool wait_until(struct reader *r, pthread_cond_t *condition, int64_t deadline)
{
	struct timespec at = { deadline / 1000, deadline % 1000 * 1000000 };
	return pthread_cond_clockwait(condition, &r->lock, CLOCK_MONOTONIC, &at) == 0;
}

void relay_drop(struct reader *r, const char *reason)
{
	if (r->fd >= 0) {
		if (reason)
			COMPLAIN(r, "the helper %s", reason);
		shutdown(r->fd, SHUT_RDWR);
	}
	r->fd = -1;
	r->card = 0;
	r->pending = r->pinged = false;
	pthread_cond_broadcast(&r->changed);
	pthread_cond_broadcast(&r->answered);
}

static void send_message(struct reader *r, enum kind kind, uint32_t n, const void *data, size_t size)
{
	UCHAR bytes[HEADER_SIZE + MAX_APDU] = { kind, r->tag, size >> 8, size, n >> 24, n >> 16, n >> 8, n };
	if (size)
		memcpy(bytes + HEADER_SIZE, data, size);
	size += HEADER_SIZE;
	if (send(r->fd, bytes, size, MSG_DONTWAIT | MSG_NOSIGNAL) != (ssize_t)size)
		relay_drop(r, "takes no messages");
}

/* The receiving functions return NULL, or what the helper has done wrong. */
static const char *receive_bytes(int fd, UCHAR *bytes, size_t size)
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

static const char *receive_message(int fd, struct message *m)
{
	UCHAR h[HEADER_SIZE];
	const char *fault = receive_bytes(fd, h, sizeof h);
	if (fault)
		return fault;
	m->kind = h[0];
	m->tag = h[1];
	m->length = h[2] << 8 | h[3];
	m->number = (uint32_t)h[4] << 24 | h[5] << 16 | h[6] << 8 | h[7];
	if (m->length > (m->kind == DONE ? MAX_PAYLOAD : m->kind == INSERT ? MAX_ATR_SIZE : 0))
		return "sent a message of a wrong length";
	return receive_bytes(fd, m->payload, m->length);
}

static const char *take_message(struct reader *r, const struct message *m)
{
	if (r->fd < 0 || r->ready == (m->kind == READY))
		return "spoke out of turn";
	if (m->kind == READY && m->number <= MAX_COMMAND_SECONDS) {
		r->ready = true;
		r->command_ms = (int64_t)m->number * SECOND_MS;
		setsockopt(r->fd, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){ 0 }, sizeof(struct timeval));
	} else if (m->kind == (r->card ? REMOVE : INSERT) && (r->card || m->length)) {
		r->card = r->card ? 0 : ++r->insertions;
		r->insert = *m;
		pthread_cond_broadcast(&r->changed);
	} else if ((m->kind == DONE || m->kind == FAILED) && r->pending && m->tag == r->tag) {
		r->answer = *m;
		r->pending = false;
		pthread_cond_signal(&r->answered);
	} else if (m->kind == PONG && r->pinged) {
		r->pinged = false;
	} else {
		return "sent an unexpected message";
	}
	return NULL;
}

/* Helpers wait for the very first, or each would unpack its own 100 MB. */
static atomic_bool first_started, first_settled;

/* Serves one helper until it is dropped, and says whether it ever was ready. */
static bool serve(struct reader *r, int fd, pid_t pid)
{
	if (fd < 0)
		return false;
	const struct device *d = &r->device;
	UCHAR hello[6 + MAX_HOST] = { d->client_id >> 8, d->client_id, d->client_slot >> 8,
				      d->client_slot, d->port >> 8, d->port };
	memcpy(hello + 6, d->host, strlen(d->host));
	setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){ .tv_sec = START_MS / 1000 },
		   sizeof(struct timeval));

	pthread_mutex_lock(&r->lock);
	r->fd = fd;
	r->ready = false;
	send_message(r, OPEN, WIRE_VERSION, hello, 6 + strlen(d->host));
	while (r->fd >= 0 && !r->closing) {
		struct message message;
		pthread_mutex_unlock(&r->lock);
		const char *fault = receive_message(fd, &message);
		first_settled = true;
		pthread_mutex_lock(&r->lock);
		if (fault || (fault = take_message(r, &message)))
			relay_drop(r, fault);
	}
	relay_drop(r, NULL);
	bool was_ready = r->ready;
	pthread_mutex_unlock(&r->lock);

	close(fd);
	int status = pid ? reap_helper(pid) : 0;
	if (WIFSIGNALED(status))
		COMPLAIN(r, "the helper ended by signal %d", WTERMSIG(status));
	else if (status)
		COMPLAIN(r, "the helper exited with status %d", WEXITSTATUS(status));
	return was_ready;
}

/* False if the reader is closing. */
static bool rest(struct reader *r, int ms)
{
	pthread_mutex_lock(&r->lock);
	for (int64_t end = now_ms() + ms; !r->closing && wait_until(r, &r->changed, end);)
		continue;
	bool closing = r->closing;
	pthread_mutex_unlock(&r->lock);
	return !closing;
}

void *relay_run(void *reader)
{
	struct reader *r = reader;
	if (atomic_exchange(&first_started, true))
		for (int ms = 0; ms < START_MS / 2 && !first_settled && rest(r, 10); ms += 10)
			continue;
	for (int delay = 0; rest(r, delay);) {
		int64_t start = now_ms();
		bool was_ready = serve(r, connect_helper(), 0);
		if (!was_ready && rest(r, 0)) {
			pid_t pid = 0;
			int fd = spawn_helper(&pid);
			was_ready = serve(r, fd, pid);
		}
		first_settled = true;
		if (was_ready && now_ms() - start > MAX_RESTART_MS)
			delay = 0;
		delay = MIN(MAX(2 * delay, MIN_RESTART_MS), was_ready ? 2 * SECOND_MS : MAX_RESTART_MS);
	}
	return NULL;
}

/* A card may be slow, but its helper must answer pings, and keep to its own command timeout. */
static void await_answer(struct reader *r)
{
	int64_t start = now_ms();
	while (r->pending) {
		if (wait_until(r, &r->answered, now_ms() + PING_MS) || !r->pending)
			continue;
		if (r->pinged || now_ms() - start > r->command_ms + PING_MS) {
			relay_drop(r, "does not answer");
		} else {
			r->pinged = true;
			send_message(r, PING, 0, NULL, 0);
		}
	}
}

RESPONSECODE relay_request(struct reader *r, enum kind kind, const UCHAR *data, DWORD size,
			   UCHAR *out, DWORD *length)
{
	/*
	 * Not IFD_ICC_NOT_PRESENT: pcscd then marks the reader empty behind its event loop's back,
	 * and so could hide the next card for good.
	 */
	RESPONSECODE result = IFD_COMMUNICATION_ERROR;
	pthread_mutex_lock(&r->lock);
	bool stale = r->card != r->shown || (kind == APDU && r->negotiated && r->negotiated != r->card);
	if (r->card && !stale && !r->busy && size <= MAX_APDU) {
		r->busy = r->pending = true;
		r->answer.kind = FAILED;
		r->tag++;
		send_message(r, kind, r->insert.number, data, size);
		await_answer(r);
		if (r->answer.kind == DONE && (kind != APDU || r->answer.length >= 2))
			result = copy_out(r->answer.payload, r->answer.length, out, length);
		r->busy = false;
	}
	pthread_mutex_unlock(&r->lock);
	if (result != IFD_SUCCESS)
		*length = 0;
	return result;
}
