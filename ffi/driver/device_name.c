#include "device_name.h"

#include <arpa/inet.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#define DIGITS "0123456789"
#define HOST_CHARACTERS DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ._-"

static bool only(const char *text, const char *characters)
{
	return text[strspn(text, characters)] == '\0';
}

/* The take_ functions consume one field. An empty or missing one leaves the default. */
static bool take_number(char **rest, unsigned min, unsigned max, unsigned *value)
{
	const char *field = strsep(rest, ":");
	if (!field || !*field)
		return true;
	unsigned long number = strtoul(field, NULL, 10);
	*value = number;
	return only(field, DIGITS) && number >= min && number <= max;
}

/* The address may end in a zone, such as %eth0. */
static bool is_ipv6(const char *host)
{
	struct in6_addr address;
	char *zone = strdupa(host);
	return inet_pton(AF_INET6, strsep(&zone, "%"), &address) == 1 &&
	       (!zone || (*zone && only(zone, HOST_CHARACTERS)));
}

static bool take_host(char **rest, char *host)
{
	bool bracketed = *rest && **rest == '[';
	const char *field = strsep(rest, bracketed ? "]" : ":");
	if (!field || !*field)
		return true;
	if (bracketed && (!*rest || *strsep(rest, ":") || !is_ipv6(++field)))
		return false;
	if (strlen(field) > MAX_HOST || !(bracketed || only(field, HOST_CHARACTERS)))
		return false;
	strcpy(host, field);
	return true;
}

const char *parse_device_name(const char *name, struct device *device)
{
	*device = (struct device){ .host = "localhost", .port = 9998 };
	size_t length = strlen(name);
	if (length > 2 * MAX_HOST)
		return "it is too long";
	char *rest = strdupa(name);
	/* pcscd does not strip the quotes around a value. */
	if (length >= 2 && strchr("\"'", name[0]) && name[length - 1] == name[0]) {
		rest[length - 1] = '\0';
		rest++;
	}
	/* pcscd requires a name without a colon to be a file, so /dev/null asks for the defaults. */
	if (rest[0] == '/' && !strchr(rest, ':'))
		return NULL;

	if (!take_number(&rest, 0, 1023, &device->client_id))
		return "the client id must be a number in 0-1023";
	if (!take_number(&rest, 0, 1023, &device->client_slot))
		return "the client slot must be a number in 0-1023";
	if (!take_host(&rest, device->host))
		return "the server must be a host name, an IPv4 address or an IPv6 address in brackets";
	bool port_ok = take_number(&rest, 1, 65535, &device->port);
	if (rest && !only(rest, ":"))
		return "it has too many fields (an IPv6 address needs brackets, and the value quotes)";
	return port_ok ? NULL : "the port must be a number in 1-65535";
}
