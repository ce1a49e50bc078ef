/*
 * The clients of busy_cards.ts. Real ones run on other hosts; these share the bankd's cores, and
 * are in C so as to take little from it.
 *
 * Usage: busy_clients PORT WARM_UP_SECONDS SECONDS (HELLO COMMAND)...
 * with a pair of frames in hex for each card. Prints the answers a second after the warm-up.
 */
#include <arpa/inet.h>
#include <err.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

#define MAX_CARDS 256
#define MAX_FRAME 256
#define IPA_HEADER 3

struct client {
  int fd;
  size_t command_size;
  unsigned char command[MAX_FRAME];
};

static double seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec + now.tv_nsec / 1e9;
}

static size_t from_hex(const char *hex, unsigned char *bytes) {
  size_t size = 0;
  while (size < MAX_FRAME && sscanf(hex + 2 * size, "%2hhx", &bytes[size]) == 1) size++;
  return size;
}

static void send_all(int fd, const unsigned char *bytes, size_t size) {
  if (write(fd, bytes, size) != (ssize_t)size) err(1, "write");
}

static void skip_frame(int fd) {
  unsigned char frame[MAX_FRAME];
  if (recv(fd, frame, IPA_HEADER, MSG_WAITALL) != IPA_HEADER || frame[0] != 0) errx(1, "no frame");
  const ssize_t size = frame[1];
  if (recv(fd, frame, size, MSG_WAITALL) != size) errx(1, "half a frame");
}

/* Connects, and reads the welcome and the ATR. */
static int greet(int port, const char *hello_hex) {
  const struct sockaddr_in bankd = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}};
  const int fd = socket(AF_INET, SOCK_STREAM, 0), on = 1;
  if (connect(fd, (const struct sockaddr *)&bankd, sizeof bankd) != 0) err(1, "connect");
  setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  unsigned char hello[MAX_FRAME];
  send_all(fd, hello, from_hex(hello_hex, hello));
  skip_frame(fd);
  skip_frame(fd);
  return fd;
}

int main(int argc, char **argv) {
  static struct client clients[MAX_CARDS];
  const int cards = (argc - 4) / 2, poller = epoll_create1(0);
  if (cards < 1 || cards > MAX_CARDS) errx(2, "bad arguments");
  for (int card = 0; card < cards; card++) {
    struct client *client = &clients[card];
    client->fd = greet(atoi(argv[1]), argv[4 + 2 * card]);
    client->command_size = from_hex(argv[5 + 2 * card], client->command);
    epoll_ctl(poller, EPOLL_CTL_ADD, client->fd, &(struct epoll_event){EPOLLIN, {.u32 = card}});
    send_all(client->fd, client->command, client->command_size);
  }

  const double start = seconds() + atof(argv[2]), duration = atof(argv[3]);
  long answers = 0;
  for (double now; (now = seconds()) < start + duration;) {
    struct epoll_event event;
    if (epoll_wait(poller, &event, 1, 1000) != 1) continue;
    const struct client *client = &clients[event.data.u32];
    const unsigned char expected[] = {event.data.u32, 0x00, 0x90, 0x00};
    unsigned char frame[MAX_FRAME];
    const ssize_t size = read(client->fd, frame, sizeof frame);
    if (size < 4 || memcmp(frame + size - 4, expected, 4) != 0) {
      errx(1, "client %u did not get its card's answer", event.data.u32);
    }
    if (now >= start) answers++;
    send_all(client->fd, client->command, client->command_size);
  }
  printf("%.0f\n", answers / duration);
  return 0;
}
