/*
 * A stand-in for libpcsclite with a full rack of readers, since a stock pcscd takes only 16.
 * A card echoes its number and the command's P2 after COMMAND_US. On instruction EE it first waits
 * until every card has got that instruction, which only a caller with enough threads can bring about.
 *
 * Files in the working directory change a reader: with "empty-N" reader N has no card, and with
 * "mute-N" a card without an ATR. The real library sleeps when asked about such a card; this one
 * does for as long as "hold" exists, and creates "held" to say so.
 *
 * Built as a program, it prints the commands a second that a thread for each card achieves.
 */
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>
#include <winscard.h>

#ifndef NAME_TAIL
#define NAME_TAIL ""
#endif
#define READER_FORMAT "Rack %03d 00" NAME_TAIL
#define UNUSED __attribute__((unused))

static const BYTE atr[] = {0x3b, 0x00};
static pthread_barrier_t all_busy;

__attribute__((constructor)) static void set_up(void) {
  pthread_barrier_init(&all_busy, NULL, CARDS);
}

static int is_marked(const char *mark, LPCSTR reader) {
  char path[32];
  snprintf(path, sizeof path, "%s-%d", mark, atoi(reader + 5));
  return access(path, F_OK) == 0;
}

LONG SCardEstablishContext(UNUSED DWORD scope, UNUSED LPCVOID a, UNUSED LPCVOID b,
                           LPSCARDCONTEXT context) {
  *context = 1;
  return SCARD_S_SUCCESS;
}

LONG SCardReleaseContext(UNUSED SCARDCONTEXT context) { return SCARD_S_SUCCESS; }

LONG SCardListReaders(UNUSED SCARDCONTEXT context, UNUSED LPCSTR groups, LPSTR names, LPDWORD size) {
  const DWORD room = *size;
  *size = CARDS * (snprintf(NULL, 0, READER_FORMAT, 0) + 1) + 1;
  if (!names) return SCARD_S_SUCCESS;
  if (room < *size) return SCARD_E_INSUFFICIENT_BUFFER;
  char *end = names;
  for (int card = 0; card < CARDS; card++) end += sprintf(end, READER_FORMAT, card) + 1;
  *end = 0;
  return SCARD_S_SUCCESS;
}

LONG SCardGetStatusChange(UNUSED SCARDCONTEXT context, UNUSED DWORD timeout,
                          SCARD_READERSTATE *states, DWORD count) {
  for (DWORD i = 0; i < count; i++) {
    if (strncmp(states[i].szReader, "Rack ", 5) != 0) return SCARD_E_UNKNOWN_READER;
    states[i].dwEventState = SCARD_STATE_PRESENT | SCARD_STATE_CHANGED;
    states[i].cbAtr = sizeof atr;
    memcpy(states[i].rgbAtr, atr, sizeof atr);
    if (is_marked("empty", states[i].szReader)) {
      states[i].dwEventState = SCARD_STATE_EMPTY | SCARD_STATE_CHANGED | 1 << 16;
    } else if (is_marked("mute", states[i].szReader)) {
      states[i].dwEventState |= SCARD_STATE_MUTE;
      states[i].cbAtr = 0;
      for (; access("hold", F_OK) == 0; usleep(10000)) close(creat("held", 0600));
    }
  }
  return SCARD_S_SUCCESS;
}

LONG SCardConnect(UNUSED SCARDCONTEXT context, LPCSTR reader, UNUSED DWORD share,
                  UNUSED DWORD protocols, LPSCARDHANDLE card, LPDWORD protocol) {
  if (is_marked("mute", reader)) return SCARD_W_UNPOWERED_CARD;
  *card = atoi(reader + 5);
  *protocol = SCARD_PROTOCOL_T0;
  return SCARD_S_SUCCESS;
}

LONG SCardReconnect(UNUSED SCARDHANDLE card, UNUSED DWORD share, UNUSED DWORD protocols,
                    UNUSED DWORD how, UNUSED LPDWORD protocol) {
  return SCARD_W_REMOVED_CARD;
}

LONG SCardDisconnect(UNUSED SCARDHANDLE card, UNUSED DWORD how) { return SCARD_S_SUCCESS; }

LONG SCardStatus(UNUSED SCARDHANDLE card, UNUSED LPSTR name, UNUSED LPDWORD name_size,
                 UNUSED LPDWORD state, UNUSED LPDWORD protocol, LPBYTE out, LPDWORD size) {
  memcpy(out, atr, sizeof atr);
  *size = sizeof atr;
  return SCARD_S_SUCCESS;
}

LONG SCardTransmit(SCARDHANDLE card, UNUSED const SCARD_IO_REQUEST *pci, LPCBYTE command,
                   UNUSED DWORD length, UNUSED SCARD_IO_REQUEST *reply_pci, LPBYTE answer,
                   LPDWORD size) {
  if (command[1] == 0xee) pthread_barrier_wait(&all_busy);
  if (command[1] == 0xef) return SCARD_W_REMOVED_CARD;
  usleep(COMMAND_US);
  const BYTE bytes[] = {card, command[3], 0x90, 0x00};
  memcpy(answer, bytes, sizeof bytes);
  *size = sizeof bytes;
  return SCARD_S_SUCCESS;
}

const char *pcsc_stringify_error(UNUSED const LONG code) { return "Failed."; }

static double seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec + now.tv_nsec / 1e9;
}

static double duration;

static void *keep_busy(void *rate) {
  const BYTE command[] = {0x00, 0xb0, 0, 0, 2};
  BYTE answer[4];
  DWORD size;
  long count = 0;
  const double start = seconds();
  for (; seconds() - start < duration; count++) {
    SCardTransmit(0, NULL, command, sizeof command, NULL, answer, &size);
  }
  *(double *)rate = count / (seconds() - start);
  return NULL;
}

/* Usage: PROGRAM SECONDS */
int main(int argc, char **argv) {
  if (argc != 2) return 2;
  duration = atof(argv[1]);
  pthread_t threads[CARDS];
  double rates[CARDS], total = 0;
  for (int i = 0; i < CARDS; i++) {
    if (pthread_create(&threads[i], NULL, keep_busy, &rates[i]) != 0) return 1;
  }
  for (int i = 0; i < CARDS; i++) {
    pthread_join(threads[i], NULL);
    total += rates[i];
  }
  printf("%.0f\n", total);
  return 0;
}
