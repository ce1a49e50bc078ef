/* For hostile_helper.c: seeded random numbers, and random input for the driver's parsers. */
#pragma once
#include "atr.h"
#include "device_name.h"
#include "wire.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

static __thread unsigned seed;

static unsigned below(unsigned limit)
{
	return rand_r(&seed) % limit;
}

static void scramble(uint8_t *bytes, size_t size)
{
	while (size--)
		*bytes++ = below(256);
}

static void parse_names(void)
{
	static const char *parts[] = { ":", ":", ":", "0", "1023", "65536", "[", "]", "[::1]", "::1", "%",
				       "\"", "'", "/", "host", " ", "\xff", "99999999999999999999" };
	for (int i = 0; i < 2000; i++) {
		char name[2048] = "";
		for (int count = below(below(20) ? 10 : 100); count > 0; count--)
			strcat(name, parts[below(sizeof parts / sizeof *parts)]);
		struct device d;
		char *exact = strdup(name);
		if (!parse_device_name(exact, &d)) {
			assert(d.client_id < 1024 && d.client_slot < 1024 && d.port > 0 && d.port < 65536);
			assert(*d.host && strlen(d.host) <= MAX_HOST && !strpbrk(d.host, "[]\"' /\xff"));
		}
		free(exact);
	}
}

/* Exact sizes on the heap, so that the sanitizer sees a read past the end. */
static void parse_atrs(void)
{
	for (int i = 0; i < 2000; i++) {
		size_t size = below(MAX_ATR + 1);
		uint8_t *atr = malloc(size);
		for (size_t at = 0; at < size; at++)
			atr[at] = below(256) & (below(8) ? 0xf1 : 0xff);
		if (atr_lists_t1_before_t0(atr, size))
			assert(size >= 4 && (atr[1] & 0x80));
		free(atr);
	}
}
