/* DEVICENAME is CLIENT_ID:CLIENT_SLOT:SERVER:PORT; any field may be empty or left off the end. */
#pragma once

#define MAX_HOST 253

struct device {
	unsigned client_id, client_slot, port;
	char host[MAX_HOST + 1];
};

/* Returns NULL, or what is wrong with the name. */
const char *parse_device_name(const char *name, struct device *device);
