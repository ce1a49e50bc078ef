/* The one thing that the driver needs to know of an ATR. */
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Whether the card's default protocol is T=1, and a reader may select T=0 instead. */
bool atr_lists_t1_before_t0(const uint8_t *atr, size_t size);
