/*
 * Preloaded under the real libusb, this stands in for sysfs, libudev and usbfs.
 *
 * $USB_SHIM_DIR/sys holds a directory of sysfs attributes for each device. Each open device, and
 * the udev monitor, is a connection to the socket $USB_SHIM_DIR/bus, where virtual_usbfs.ts plays
 * the kernel. A process that does not use USB sees no difference.
 */
#undef _FORTIFY_SOURCE
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <linux/usbdevice_fs.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "usb_shim_bus.h"
#include "usb_shim_udev.h"

#define MAX_FDS 4096
#define MAX_URBS 128

struct device {
	int bus;
	/* Like usbfs, the write end of a one-page pipe polls POLLOUT when there is something to reap
	 * (it is empty), and POLLERR after an unplug (the read end is closed). */
	int pipe[2], page, gone, closing;
	pthread_t reader;
	/* As in Linux, one ioctl runs on a device at a time; `lock` is let go while it waits. */
	pthread_mutex_t ioctl_lock, lock;
	pthread_cond_t answered;
	int has_answer, answer;
	struct usbdevfs_urb *pending[MAX_URBS], *done[MAX_URBS];
	unsigned submitted, completed, reaped;
};

static struct device *devices[MAX_FDS];
static char filler[65536];

static int fail(int error)
{
	errno = error;
	return -1;
}

/* A forked child inherits the table, but not the threads. */
static void forget_devices(void)
{
	memset(devices, 0, sizeof(devices));
}

__attribute__((constructor)) static void start(void)
{
	pthread_atfork(NULL, NULL, forget_devices);
}

static struct device *device_of(int fd)
{
	return fd >= 0 && fd < MAX_FDS ? devices[fd] : NULL;
}

static void complete(struct device *dev, int id, int status, int actual)
{
	struct usbdevfs_urb *urb = dev->pending[id];
	dev->pending[id] = NULL;
	urb->status = status;
	urb->actual_length = actual;
	if (dev->completed == dev->reaped && read(dev->pipe[0], filler, dev->page) < 0)
		abort();
	dev->done[dev->completed++ % MAX_URBS] = urb;
}

static void handle_frame(struct device *dev, const struct frame *frame)
{
	if (dev->closing)
		return;
	if (frame->op == OP_ANSWER) {
		dev->answer = frame->value;
		dev->has_answer = 1;
		pthread_cond_signal(&dev->answered);
		return;
	}
	struct usbdevfs_urb *urb = dev->pending[frame->id];
	int setup = urb->type == USBDEVFS_URB_TYPE_CONTROL ? 8 : 0;
	memcpy((char *)urb->buffer + setup, frame + 1, frame->size);
	complete(dev, frame->id, -frame->value, frame->length);
}

static void *read_bus(void *argument)
{
	struct device *dev = argument;
	_Alignas(struct frame) char buffer[4096];
	size_t held = 0;
	ssize_t got;
	while ((got = read(dev->bus, buffer + held, sizeof(buffer) - held)) != 0) {
		if (got < 0 && errno == EINTR)
			continue;
		if (got < 0)
			break;
		held += got;
		pthread_mutex_lock(&dev->lock);
		struct frame *frame = (struct frame *)buffer;
		while (held >= sizeof(*frame) && held >= sizeof(*frame) + frame->size) {
			size_t size = sizeof(*frame) + frame->size;
			handle_frame(dev, frame);
			memmove(buffer, buffer + size, held -= size);
		}
		pthread_mutex_unlock(&dev->lock);
	}
	pthread_mutex_lock(&dev->lock);
	for (int id = 0; id < MAX_URBS; id++)
		if (dev->pending[id])
			complete(dev, id, -ESHUTDOWN, 0);
	dev->gone = 1;
	close(dev->pipe[0]);
	pthread_cond_signal(&dev->answered);
	pthread_mutex_unlock(&dev->lock);
	return NULL;
}

static int open_device(int bus_number, int address)
{
	int bus = bus_connect((struct frame){ .op = OP_OPEN, .id = bus_number, .value = address });
	if (bus < 0)
		return -1;
	struct device *dev = calloc(1, sizeof(*dev));
	if (!dev || pipe2(dev->pipe, O_CLOEXEC) || dev->pipe[1] >= MAX_FDS)
		abort();
	dev->bus = bus;
	dev->page = fcntl(dev->pipe[1], F_SETPIPE_SZ, 1);
	pthread_mutex_init(&dev->ioctl_lock, NULL);
	pthread_mutex_init(&dev->lock, NULL);
	pthread_cond_init(&dev->answered, NULL);
	if (write(dev->pipe[1], filler, dev->page) < 0 ||
	    pthread_create(&dev->reader, NULL, read_bus, dev))
		abort();
	devices[dev->pipe[1]] = dev;
	return dev->pipe[1];
}

/* Asks the bus, and waits for its errno. */
static int request(struct device *dev, int op, int id, int value)
{
	dev->has_answer = 0;
	bus_send(dev->bus, (struct frame){ .op = op, .id = id, .value = value }, NULL);
	while (!dev->has_answer && !dev->gone)
		pthread_cond_wait(&dev->answered, &dev->lock);
	if (!dev->has_answer)
		return fail(ENODEV);
	return dev->answer ? fail(dev->answer) : 0;
}

static int find_urb(struct device *dev, struct usbdevfs_urb *urb)
{
	for (int id = 0; id < MAX_URBS; id++)
		if (dev->pending[id] == urb)
			return id;
	return -1;
}

static int submit(struct device *dev, struct usbdevfs_urb *urb)
{
	if (dev->submitted - dev->reaped == MAX_URBS)
		return fail(ENOMEM);
	struct frame frame = {
		.op = OP_SUBMIT,
		.endpoint = urb->endpoint,
		.size = urb->endpoint & 0x80 ? 0 : urb->buffer_length,
		.id = find_urb(dev, NULL),
		.value = (urb->flags & USBDEVFS_URB_ZERO_PACKET) != 0,
		.length = urb->buffer_length,
	};
	dev->pending[frame.id] = urb;
	dev->submitted++;
	bus_send(dev->bus, frame, urb->buffer);
	return 0;
}

static int reap(struct device *dev, struct usbdevfs_urb **urb)
{
	if (dev->reaped == dev->completed)
		return fail(dev->gone ? ENODEV : EAGAIN);
	*urb = dev->done[dev->reaped++ % MAX_URBS];
	if (dev->reaped == dev->completed && !dev->gone && write(dev->pipe[1], filler, dev->page) < 0)
		abort();
	return 0;
}

static int device_ioctl(struct device *dev, unsigned code, void *argument)
{
	const int *numbers = argument;
	if (code == USBDEVFS_REAPURBNDELAY)
		return reap(dev, argument);
	if (dev->gone)
		return fail(ENODEV);
	switch (code) {
	case USBDEVFS_GET_CAPABILITIES:
		*(uint32_t *)argument = USBDEVFS_CAP_ZERO_PACKET | USBDEVFS_CAP_NO_PACKET_SIZE_LIM |
					USBDEVFS_CAP_REAP_AFTER_DISCONNECT;
		return 0;
	case USBDEVFS_SUBMITURB:
		return submit(dev, argument);
	case USBDEVFS_DISCARDURB: {
		int id = find_urb(dev, argument);
		return id < 0 ? fail(EINVAL) : request(dev, OP_DISCARD, id, 0);
	}
	case USBDEVFS_CLAIMINTERFACE:
		return request(dev, OP_CLAIM, numbers[0], 0);
	case USBDEVFS_RELEASEINTERFACE:
		return request(dev, OP_RELEASE, numbers[0], 0);
	case USBDEVFS_SETCONFIGURATION:
		return request(dev, OP_SET_CONFIGURATION, numbers[0], 0);
	case USBDEVFS_SETINTERFACE:
		return request(dev, OP_SET_INTERFACE, numbers[0], numbers[1]);
	case USBDEVFS_CLEAR_HALT:
		return request(dev, OP_CLEAR_HALT, numbers[0], 0);
	case USBDEVFS_RESET:
		return request(dev, OP_RESET, 0, 0);
	default:
		return fail(ENOTTY);
	}
}

int ioctl(int fd, unsigned long code, ...)
{
	va_list rest;
	va_start(rest, code);
	void *argument = va_arg(rest, void *);
	va_end(rest);
	struct device *dev = device_of(fd);
	if (!dev)
		return syscall(SYS_ioctl, fd, code, argument);
	pthread_mutex_lock(&dev->ioctl_lock);
	pthread_mutex_lock(&dev->lock);
	int result = device_ioctl(dev, code, argument);
	pthread_mutex_unlock(&dev->lock);
	pthread_mutex_unlock(&dev->ioctl_lock);
	return result;
}

/* usbfs hands out transfer buffers this way. */
void *mmap(void *address, size_t length, int protection, int flags, int fd, off_t offset)
{
	if (device_of(fd))
		flags |= MAP_ANONYMOUS;
	return (void *)syscall(SYS_mmap, address, length, (long)protection, (long)flags, (long)fd, offset);
}

int close(int fd)
{
	struct device *dev = device_of(fd);
	if (dev) {
		devices[fd] = NULL;
		/* The caller may have freed the transfers that never came back. The bus hangs up in turn,
		 * once it has released the interfaces. */
		pthread_mutex_lock(&dev->lock);
		memset(dev->pending, 0, sizeof(dev->pending));
		dev->closing = 1;
		pthread_mutex_unlock(&dev->lock);
		shutdown(dev->bus, SHUT_WR);
		pthread_join(dev->reader, NULL);
		close(dev->bus);
		free(dev);
	}
	return syscall(SYS_close, fd);
}

int open(const char *path, int flags, ...)
{
	static const char sysfs[] = "/sys/bus/usb/devices/";
	char moved[PATH_MAX];
	int bus_number, address, mode = 0;
	if (flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE) {
		va_list rest;
		va_start(rest, flags);
		mode = va_arg(rest, int);
		va_end(rest);
	}
	if (sscanf(path, "/dev/bus/usb/%d/%d", &bus_number, &address) == 2)
		return open_device(bus_number, address);
	if (strncmp(path, sysfs, sizeof(sysfs) - 1) == 0) {
		snprintf(moved, sizeof(moved), "%s/sys/%s", bus_directory(), path + sizeof(sysfs) - 1);
		path = moved;
	}
	return syscall(SYS_openat, AT_FDCWD, path, flags, mode);
}

int __open_2(const char *path, int flags)
{
	return open(path, flags);
}

/* libusb reads sysfs only if it is mounted. */
int statfs(const char *path, struct statfs *result)
{
	if (strcmp(path, "/sys") != 0)
		return syscall(SYS_statfs, path, result);
	*result = (struct statfs){ .f_type = SYSFS_MAGIC };
	return 0;
}
