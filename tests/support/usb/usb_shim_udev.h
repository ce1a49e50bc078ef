/* The libudev calls that libusb makes, as part of usb_shim.c. */
#pragma once
#include <dirent.h>
#include <limits.h>
#include <string.h>

#include "usb_shim_bus.h"

/* Also the record of a hotplug event on the monitor's socket. */
struct udev_device {
	char action[8], node[24], name[32];
};

struct udev_list_entry {
	struct udev_list_entry *next;
	char name[NAME_MAX + 1];
};

/* One type serves as context, monitor and enumerator. */
struct udev {
	int socket;
	struct udev_list_entry *entries;
};

struct udev *udev_new(void)
{
	struct udev *udev = calloc(1, sizeof(*udev));
	udev->socket = -1;
	return udev;
}

void *udev_unref(struct udev *udev)
{
	while (udev->entries) {
		struct udev_list_entry *entry = udev->entries;
		udev->entries = entry->next;
		free(entry);
	}
	if (udev->socket >= 0)
		close(udev->socket);
	free(udev);
	return NULL;
}

struct udev *udev_monitor_new_from_netlink(void) { return udev_new(); }
void *udev_monitor_unref(struct udev *monitor) { return udev_unref(monitor); }
int udev_monitor_filter_add_match_subsystem_devtype(void) { return 0; }
int udev_monitor_get_fd(struct udev *monitor) { return monitor->socket; }

int udev_monitor_enable_receiving(struct udev *monitor)
{
	monitor->socket = bus_connect((struct frame){ .op = OP_MONITOR });
	return monitor->socket < 0 ? -errno : 0;
}

struct udev_device *udev_monitor_receive_device(struct udev *monitor)
{
	struct udev_device event;
	ssize_t got = recv(monitor->socket, &event, sizeof(event), MSG_DONTWAIT);
	if (got == sizeof(event))
		return memcpy(malloc(sizeof(event)), &event, sizeof(event));
	/* When the bus is gone its socket stays readable; libusb's thread must not spin on that. */
	if (got == 0)
		usleep(10000);
	return NULL;
}

struct udev *udev_enumerate_new(void) { return udev_new(); }
void *udev_enumerate_unref(struct udev *enumerator) { return udev_unref(enumerator); }
int udev_enumerate_add_match_subsystem(void) { return 0; }
int udev_enumerate_add_match_property(void) { return 0; }
void *udev_enumerate_get_list_entry(struct udev *enumerator) { return enumerator->entries; }
void *udev_list_entry_get_next(struct udev_list_entry *entry) { return entry->next; }
const char *udev_list_entry_get_name(struct udev_list_entry *entry) { return entry->name; }

int udev_enumerate_scan_devices(struct udev *enumerator)
{
	char path[PATH_MAX];
	snprintf(path, sizeof(path), "%s/sys", bus_directory());
	DIR *directory = opendir(path);
	if (!directory)
		return -errno;
	for (struct dirent *file; (file = readdir(directory));) {
		if (file->d_name[0] == '.')
			continue;
		struct udev_list_entry *entry = malloc(sizeof(*entry));
		strcpy(entry->name, file->d_name);
		entry->next = enumerator->entries;
		enumerator->entries = entry;
	}
	return closedir(directory);
}

/* libusb takes the address of a device that is present from sysfs, not from its node. */
struct udev_device *udev_device_new_from_syspath(struct udev *udev, const char *name)
{
	struct udev_device *device = calloc(1, sizeof(*device));
	(void)udev;
	snprintf(device->name, sizeof(device->name), "%s", name);
	return device;
}

const char *udev_device_get_action(struct udev_device *device) { return device->action; }
const char *udev_device_get_devnode(struct udev_device *device) { return device->node; }
const char *udev_device_get_sysname(struct udev_device *device) { return device->name; }

void *udev_device_unref(struct udev_device *device)
{
	free(device);
	return NULL;
}
