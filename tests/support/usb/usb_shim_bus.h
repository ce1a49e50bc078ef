/* The link from usb_shim.c to the virtual bus. usb_frames.ts is its other end. */
#pragma once
#include <errno.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

enum {
	OP_MONITOR,
	OP_OPEN,
	OP_CLAIM,
	OP_RELEASE,
	OP_SET_CONFIGURATION,
	OP_SET_INTERFACE,
	OP_CLEAR_HALT,
	OP_RESET,
	OP_SUBMIT,
	OP_DISCARD,
	OP_ANSWER,
	OP_COMPLETE,
};

/* Followed by `size` bytes. In an answer or a completion, `value` is an errno. */
struct frame {
	uint8_t op, endpoint;
	uint16_t size;
	int32_t id, value, length;
};

static const char *bus_directory(void)
{
	const char *directory = getenv("USB_SHIM_DIR");
	return directory ? directory : "/nonexistent";
}

/* A failure needs no report: it shows as the end of the stream, to whoever reads. */
static void bus_send(int bus, struct frame frame, void *payload)
{
	struct iovec parts[] = { { &frame, sizeof(frame) }, { payload, frame.size } };
	struct msghdr message = { .msg_iov = parts, .msg_iovlen = 2 };
	while (sendmsg(bus, &message, MSG_NOSIGNAL) < 0 && errno == EINTR)
		;
}

/* Connects and sends the first request. Returns the socket, or -1 with the answer in errno. */
static int bus_connect(struct frame request)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	struct frame answer = { .value = ENOENT };
	int bus = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	snprintf(address.sun_path, sizeof(address.sun_path), "%s/bus", bus_directory());
	if (connect(bus, (struct sockaddr *)&address, sizeof(address)) == 0) {
		bus_send(bus, request, NULL);
		while (recv(bus, &answer, sizeof(answer), MSG_WAITALL) < 0 && errno == EINTR)
			;
	}
	if (answer.value == 0)
		return bus;
	close(bus);
	errno = answer.value;
	return -1;
}
