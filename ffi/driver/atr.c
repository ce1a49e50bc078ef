#include "atr.h"

/* The high half of T0 and of each TDi says which of TA, TB, TC and TD follow (ISO 7816-3, 8.2). */
#define HAS_TA 0x10
#define HAS_TD 0x80
#define PROTOCOL 0x0f

bool atr_lists_t1_before_t0(const uint8_t *atr, size_t size)
{
	for (size_t at = 1, i = 1; at < size && (atr[at] & HAS_TD); i++) {
		at += __builtin_popcount(atr[at] & ~PROTOCOL);
		if (at >= size)
			break;
		uint8_t td = atr[at];
		/* TA2 means the specific mode, in which no other protocol can be selected (6.3.1). */
		if (i == 1 && ((td & PROTOCOL) != 1 || (td & HAS_TA)))
			break;
		if ((td & PROTOCOL) == 0)
			return true;
	}
	return false;
}
