#include "reader.h"

#include "atr.h"
#include "clock.h"
#include "log.h"

#ifndef FIRST_CARDS_MS
#define FIRST_CARDS_MS SECOND_MS
#endif
#define STATUS_WORD_SIZE 2
/* A value of `negotiated` that matches no card. */
#define CARD_GONE UINT64_MAX

static struct reader readers[MAX_READERS] = { [0 ... MAX_READERS - 1] = { .relay = RELAY_INITIALIZER } };

/* A Lun is (reader << 16) | slot, and each of our readers has only slot 0. */
static struct reader *reader_at(unsigned long lun)
{
	return (lun & 0xffff) == 0 && lun >> 16 < MAX_READERS ? &readers[lun >> 16] : NULL;
}

struct reader *reader_find(unsigned long lun)
{
	struct reader *r = reader_at(lun);
	return r && r->open ? r : NULL;
}

/*
 * systemd starts pcscd for its first application, which is served as soon as the readers are open
 * and would find them empty. So opening waits for the card, under one deadline for all readers.
 *
 * pcscd opens them one after another, and an unmapped reader must leave time for the next. The map
 * comes about halfway to the card, so it gets half of the time that is left.
 */
static void await_first_card(struct reader *r)
{
	static _Atomic int64_t shared_deadline;
	if (!shared_deadline)
		shared_deadline = now_ms() + FIRST_CARDS_MS;

	struct relay *relay = &r->relay;
	int64_t map_deadline = 0;
	pthread_mutex_lock(&relay->lock);
	while (!relay->card && !r->supervisor.first_try_over) {
		if (relay->ready && !map_deadline)
			map_deadline = (now_ms() + shared_deadline) / 2;
		int64_t deadline = map_deadline && !relay->mapped ? map_deadline : shared_deadline;
		if (!wait_until(&relay->changed, &relay->lock, deadline))
			break;
	}
	pthread_mutex_unlock(&relay->lock);
}

bool reader_open(unsigned long lun, const char *device_name)
{
	struct device device;
	const char *problem = parse_device_name(device_name, &device);
	if (problem) {
		log_error("Cannot use DEVICENAME %.300s: %s; expected CLIENT_ID:CLIENT_SLOT:SERVER:PORT",
			  device_name, problem);
		return false;
	}
	struct reader *r = reader_at(lun);
	if (!r || r->open) {
		log_error("Cannot add reader 0x%lx: at most %d are possible, and all need the same LIBPATH",
			  lun, MAX_READERS);
		return false;
	}
	pthread_mutex_lock(&r->relay.lock);
	relay_open(&r->relay, &device);
	r->presence = (struct presence){ 0 };
	r->negotiated = 0;
	pthread_mutex_unlock(&r->relay.lock);
	if (!supervisor_start(&r->supervisor, &r->relay))
		return false;
	r->open = true;
	await_first_card(r);
	return true;
}

void reader_close(struct reader *r)
{
	supervisor_stop(&r->supervisor);
	r->open = false;
}

bool reader_has_card(struct reader *r)
{
	pthread_mutex_lock(&r->relay.lock);
	bool present = presence_look(&r->presence, &r->relay);
	pthread_mutex_unlock(&r->relay.lock);
	return present;
}

void reader_wait(struct reader *r, int timeout_ms)
{
	pthread_mutex_lock(&r->relay.lock);
	presence_wait(&r->presence, &r->relay, timeout_ms);
	pthread_mutex_unlock(&r->relay.lock);
}

void reader_wake(struct reader *r)
{
	pthread_mutex_lock(&r->relay.lock);
	presence_wake(&r->presence, &r->relay);
	pthread_mutex_unlock(&r->relay.lock);
}

/* Whether there is a card, and it is the one that pcscd knows of. Only that one gets requests. */
static bool card_is_shown(const struct reader *r)
{
	return r->relay.card && r->relay.card == r->presence.shown;
}

void reader_atr(struct reader *r, struct payload *atr)
{
	pthread_mutex_lock(&r->relay.lock);
	*atr = card_is_shown(r) ? r->relay.atr : (struct payload){ 0 };
	pthread_mutex_unlock(&r->relay.lock);
}

/*
 * pcscd tries T=1 first. If we refuse, it falls back to the protocol that the ATR lists first, and
 * to no other. Where that is T=1, we must therefore accept the name, although the bank speaks T=0.
 */
static bool allows(const struct reader *r, enum protocol protocol)
{
	if (protocol == PROTOCOL_T1)
		return atr_lists_t1_before_t0(r->relay.atr.bytes, r->relay.atr.size);
	return protocol == PROTOCOL_T0 || protocol == PROTOCOL_RAW;
}

bool reader_set_protocol(struct reader *r, enum protocol protocol)
{
	pthread_mutex_lock(&r->relay.lock);
	/* A refusal counts too, as pcscd 1.9 then goes on with T=0 without asking again. */
	if (r->presence.has_watcher)
		r->negotiated = r->presence.shown ?: CARD_GONE;
	bool allowed = allows(r, protocol);
	pthread_mutex_unlock(&r->relay.lock);
	return allowed;
}

bool reader_power(struct reader *r, enum kind action, struct payload *atr)
{
	pthread_mutex_lock(&r->relay.lock);
	bool done = card_is_shown(r) && relay_request(&r->relay, action, NULL, 0, atr) &&
		    (action == POWER_DOWN || card_is_shown(r));
	*atr = done && action != POWER_DOWN ? r->relay.atr : (struct payload){ 0 };
	pthread_mutex_unlock(&r->relay.lock);
	return done;
}

/*
 * pcscd checks an application's handle before it takes the reader's mutex, and a whole swap can come
 * in between. We recognise such a command because no protocol has been chosen for the new card.
 * That cannot work for RAW, which pcscd chooses without telling the driver.
 */
static bool is_for_earlier_card(const struct reader *r, enum protocol protocol)
{
	return protocol != PROTOCOL_RAW && r->negotiated && r->negotiated != r->relay.card;
}

enum transmit_result reader_transmit(struct reader *r, enum protocol protocol, const uint8_t *command,
				     size_t size, struct payload *answer)
{
	enum transmit_result result = TRANSMIT_FAILED;
	pthread_mutex_lock(&r->relay.lock);
	if (!allows(r, protocol))
		result = TRANSMIT_WRONG_PROTOCOL;
	else if (size > MAX_APDU)
		result = TRANSMIT_TOO_LONG;
	else if (card_is_shown(r) && !is_for_earlier_card(r, protocol) &&
		 relay_request(&r->relay, APDU, command, size, answer) && answer->size >= STATUS_WORD_SIZE)
		result = TRANSMIT_DONE;
	pthread_mutex_unlock(&r->relay.lock);
	if (result == TRANSMIT_WRONG_PROTOCOL || result == TRANSMIT_TOO_LONG)
		log_error("Refusing a command: only short APDUs over T=0 are possible");
	return result;
}
