/*
 * Usage: hostile_helper SEED ROUNDS, in an empty directory.
 * Plays pcscd and an application above the driver, and below it a seeded helper that swaps cards at
 * any moment and, in the second half of each round, breaks every rule. Aborts when a promise fails.
 */
#include "random_input.h"
#include "reader.h"

#include <assert.h>
#include <dirent.h>
#include <ifdhandler.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#define COMMANDS_PER_HALF 60
#define ATR_SIZE 5

static DWORD lun;
static int listener;
static atomic_bool hostile, stopping;
/* In such a round the helper may send what passes for another valid message, so answers may be wrong. */
static atomic_bool forging;
static atomic_uint cards, last_command, answered, failed, swaps, helpers;
/* As pcscd would have it: the card in its reader, and a mutex around each call. */
static atomic_uint inserted;
static pthread_mutex_t calling = PTHREAD_MUTEX_INITIALIZER;

void log_msg(const int priority, const char *format, ...)
{
	(void)priority, (void)format;
}

static unsigned number_at(const UCHAR *bytes)
{
	unsigned number;
	memcpy(&number, bytes, sizeof number);
	return number;
}

static void say(int fd, UCHAR kind, UCHAR tag, unsigned n, const UCHAR *payload, size_t length)
{
	UCHAR bytes[HEADER_SIZE + 2 * MAX_PAYLOAD] = { kind, tag, length >> 8, length, n >> 24, n >> 16, n >> 8, n };
	memcpy(bytes + HEADER_SIZE, payload, length);
	size_t size = HEADER_SIZE + length, copies = 1;
	static UCHAR last_answer[sizeof bytes];
	static size_t last_size;
	switch (!hostile ? 40 : forging ? below(40) : 4 + below(36)) {
	case 0: /* garbage */
		scramble(bytes, size = below(sizeof bytes));
		break;
	case 1: /* one bit of the header */
		bytes[below(HEADER_SIZE)] ^= 1 << below(8);
		break;
	case 2: /* cut short */
		size = below(size);
		break;
	case 3: /* a length at some limit, with as many bytes */
		length = (unsigned[]){ 0, 1, MAX_ATR_SIZE, MAX_PAYLOAD, 2 * MAX_PAYLOAD - 1 }[below(5)] + below(2);
		bytes[2] = length >> 8, bytes[3] = length;
		size = HEADER_SIZE + length;
		break;
	case 4:
		copies = 2 + below(50);
		break;
	case 5:
		copies = kind == READY;
		break;
	case 6:
		shutdown(fd, below(3));
		break;
	case 7: /* deaf, so that the next request meets a broken pipe */
		shutdown(fd, SHUT_RD);
		break;
	case 8: /* the answer to an earlier request first */
		if (kind == DONE && last_answer[1] == (UCHAR)(tag - 1))
			send(fd, last_answer, last_size, MSG_NOSIGNAL);
		break;
	case 9: /* late, perhaps too late */
		usleep(below(4) ? 1000 : 200000);
		break;
	}
	if (kind == DONE || kind == READY)
		memcpy(last_answer, bytes, last_size = kind == DONE ? size : 0);
	while (copies--) {
		size_t head = below(size + 1);
		send(fd, bytes, head, MSG_NOSIGNAL);
		send(fd, bytes + head, size - head, MSG_NOSIGNAL);
	}
}

static unsigned insert_card(int fd)
{
	unsigned card = ++cards;
	UCHAR atr[ATR_SIZE] = { 0x3b };
	memcpy(atr + 1, &card, sizeof card);
	say(fd, INSERT, 0, card, atr, sizeof atr);
	return card;
}

/* A command is its serial number and the card that it is meant for. The answer repeats both. */
static void be_helper(int fd)
{
	UCHAR h[HEADER_SIZE], payload[MAX_PAYLOAD];
	unsigned card = 0;
	while (recv(fd, h, sizeof h, MSG_WAITALL) == sizeof h) {
		ssize_t length = h[2] << 8 | h[3];
		unsigned named = (unsigned)h[4] << 24 | h[5] << 16 | h[6] << 8 | h[7];
		assert(length <= MAX_APDU);
		if (length && recv(fd, payload, length, MSG_WAITALL) != length)
			return;
		if (h[0] == OPEN) {
			say(fd, READY, 0, 5, h, 0);
			say(fd, MAPPED, 0, 0, h, 0);
			card = insert_card(fd);
			continue;
		}
		if (h[0] == PING) {
			say(fd, PONG, 0, 0, h, 0);
			continue;
		}
		if (h[0] == APDU) {
			assert(number_at(payload) > last_command);
			last_command = number_at(payload);
			assert(forging || number_at(payload + 4) == named);
		}
		bool swap_first = below(16) == 0;
		for (int turn = 0; turn < 2; turn++) {
			if (turn == swap_first) {
				size_t size = h[0] == APDU && named == card ? 8 + below(300) : 0;
				say(fd, named == card ? DONE : FAILED, h[1], 0, payload, size);
			} else if (swap_first || below(16) == 0) {
				say(fd, REMOVE, 0, card, h, 0);
				card = insert_card(fd);
			}
		}
	}
}

static void *accept_drivers(void *own_seed)
{
	seed = (uintptr_t)own_seed;
	for (int fd; (fd = accept(listener, NULL, NULL)) >= 0; close(fd), helpers++) {
		be_helper(fd);
		usleep(2000);
	}
	return NULL;
}

static void capability(DWORD tag, void *function)
{
	DWORD size = sizeof(void *);
	assert(IFDHGetCapabilities(lun, tag, &size, function) == IFD_SUCCESS && size == sizeof(void *));
}

/* pcscd's event loop, with its questions before a power action whose answers it forgets. */
static void *watch(void *own_seed)
{
	seed = (uintptr_t)own_seed;
	RESPONSECODE (*wait)(DWORD, int);
	capability(TAG_IFD_POLLING_THREAD_WITH_TIMEOUT, &wait);
	for (bool present = false; !stopping; wait(lun, 60000)) {
		pthread_mutex_lock(&calling);
		if (below(2))
			IFDHICCPresence(lun);
		bool was_present = present;
		present = IFDHICCPresence(lun) == IFD_ICC_PRESENT;
		if (!present) {
			swaps += was_present;
			inserted = 0;
		} else if (!was_present && IFDHICCPresence(lun) == IFD_ICC_PRESENT) {
			UCHAR atr[MAX_ATR_SIZE] = { 0 };
			DWORD size = sizeof atr;
			RESPONSECODE result = IFDHPowerICC(lun, IFD_POWER_UP, atr, &size);
			assert(result == IFD_SUCCESS ? size > 0 && size <= sizeof atr : size == 0);
			/* Even a mute card gets commands, as they are what moves the helper on. */
			if (result != IFD_SUCCESS)
				IFDHGetCapabilities(lun, TAG_IFD_ATR, &(DWORD){ sizeof atr }, atr);
			inserted = number_at(atr + 1) ?: -1u;
		}
		pthread_mutex_unlock(&calling);
	}
	return NULL;
}

static void transmit(void)
{
	static unsigned serial;
	/* Only a hang takes this long over one command, or over the end of a round. */
	alarm(20);
	/* A helper that has lost its INSERT leaves the reader empty, and rightly so. */
	for (int us = 0; !inserted && (!hostile || us < 50000); us += 100)
		usleep(100);
	pthread_mutex_lock(&calling);
	if (below(4) == 0)
		IFDHICCPresence(lun);
	unsigned words[2] = { ++serial, inserted };
	if (inserted)
		assert(IFDHSetProtocolParameters(lun, SCARD_PROTOCOL_T0, 0, 0, 0, 0) == IFD_SUCCESS);
	/* pcscd holds no mutex between checking a handle and sending the command. */
	pthread_mutex_unlock(&calling);
	usleep(below(4) ? 0 : 1000);
	pthread_mutex_lock(&calling);
	/* Exact sizes on the heap, for the sanitizer. */
	DWORD size = 8 + below(MAX_APDU), room = below(8) ? MAX_PAYLOAD : below(300), length = room;
	UCHAR *command = calloc(size, 1), *answer = malloc(room);
	memcpy(command, words, sizeof words);
	if (words[1] && !IFDHTransmitToICC(lun, (SCARD_IO_HEADER){ 0 }, command, size, answer, &length, NULL)) {
		assert(size <= MAX_APDU && length >= 2 && length <= room);
		assert(forging || (length >= 8 && memcmp(answer, words, sizeof words) == 0));
		answered++;
	} else {
		assert(!words[1] || length == 0);
		failed++;
	}
	pthread_mutex_unlock(&calling);
	free(command);
	free(answer);
	usleep(below(100));
}

/* A reader's very first connection is to a card that has just gone; its command comes a swap late. */
static void connect_too_late(void)
{
	struct reader *r = reader_find(lun);
	/* pcscd lets nobody connect to an empty reader. */
	for (pthread_mutex_lock(&calling); !inserted; pthread_mutex_lock(&calling)) {
		pthread_mutex_unlock(&calling);
		usleep(100);
	}
	unsigned words[2] = { 0, inserted };
	pthread_mutex_lock(&r->relay.lock);
	relay_drop(&r->relay, NULL);
	pthread_mutex_unlock(&r->relay.lock);
	IFDHICCPresence(lun);
	IFDHSetProtocolParameters(lun, SCARD_PROTOCOL_T0, 0, 0, 0, 0);
	pthread_mutex_unlock(&calling);
	while (!inserted || inserted == words[1])
		usleep(100);
	UCHAR answer[MAX_PAYLOAD];
	DWORD length = sizeof answer;
	pthread_mutex_lock(&calling);
	assert(IFDHTransmitToICC(lun, (SCARD_IO_HEADER){ 0 }, (UCHAR *)words, sizeof words, answer, &length, NULL));
	pthread_mutex_unlock(&calling);
}

static void play_round(void)
{
	parse_names();
	parse_atrs();
	struct sockaddr_un address = { AF_UNIX, SOCKET_PATH };
	listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	assert(!bind(listener, (struct sockaddr *)&address, sizeof address) && !listen(listener, 4));
	hostile = forging = stopping = inserted = 0;
	lun = below(MAX_READERS) << 16;

	pthread_t helper, watcher;
	RESPONSECODE (*wake)(DWORD);
	pthread_create(&helper, NULL, accept_drivers, (void *)(uintptr_t)below(RAND_MAX));
	assert(IFDHCreateChannelByName(lun, "1:2:host:3") == IFD_SUCCESS);
	assert(IFDHCreateChannelByName(lun, "1:2:host:3") != IFD_SUCCESS);
	capability(TAG_IFD_STOP_POLLING_THREAD, &wake);
	/* As in pcscd, the event loop has waited before any application comes. */
	pthread_create(&watcher, NULL, watch, (void *)(uintptr_t)below(RAND_MAX));
	alarm(20);
	while (!reader_find(lun)->presence.has_watcher || !inserted)
		usleep(100);
	if (below(2))
		connect_too_late();
	for (int i = 0; i < 2 * COMMANDS_PER_HALF && (inserted || !hostile || below(4)); i++) {
		if (i == COMMANDS_PER_HALF) {
			forging = below(2);
			hostile = true;
		}
		transmit();
		if (below(10) == 0)
			wake(lun);
	}
	stopping = true;
	wake(lun);
	pthread_join(watcher, NULL);
	assert(IFDHCloseChannel(lun) == IFD_SUCCESS && IFDHICCPresence(lun) == IFD_NO_SUCH_DEVICE);
	unlink(SOCKET_PATH);
	shutdown(listener, SHUT_RDWR);
	pthread_join(helper, NULL);
	close(listener);
}

static int count_descriptors(void)
{
	int count = 0;
	DIR *directory = opendir("/proc/self/fd");
	while (readdir(directory))
		count++;
	closedir(directory);
	return count;
}

int main(int argc, char **argv)
{
	assert(argc == 3);
	int descriptors = count_descriptors();
	seed = atoi(argv[1]);
	for (int rounds = atoi(argv[2]); rounds > 0; rounds--)
		play_round();
	assert(count_descriptors() == descriptors && waitpid(-1, NULL, WNOHANG) < 0);
	printf("{\"answered\":%u,\"failed\":%u,\"swaps\":%u,\"helpers\":%u}\n", answered, failed, swaps, helpers);
	return 0;
}
