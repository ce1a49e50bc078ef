/*
 * The entry points of the IFD handler API 3.0. Each looks up the reader, calls reader.c and maps
 * the result. No other file knows the API's types and codes.
 */
#include "reader.h"

#include <limits.h>
#include <string.h>
#include <sys/param.h>

#include <PCSC/reader.h>
/* The library exports these functions and nothing else. */
#pragma GCC visibility push(default)
#include <ifdhandler.h>
#pragma GCC visibility pop

/* Copies a whole value or, if it does not fit, nothing. *length is the room, then the size. */
static RESPONSECODE copy_out(const void *value, DWORD size, UCHAR *out, DWORD *length)
{
	bool fits = size <= *length;
	*length = fits ? size : 0;
	if (*length)
		memcpy(out, value, size);
	return fits ? IFD_SUCCESS : IFD_ERROR_INSUFFICIENT_BUFFER;
}

static RESPONSECODE no_output(RESPONSECODE code, DWORD *length)
{
	if (length)
		*length = 0;
	return code;
}

RESPONSECODE IFDHCreateChannelByName(DWORD lun, LPSTR name)
{
	return reader_open(lun, name ?: "") ? IFD_SUCCESS : IFD_COMMUNICATION_ERROR;
}

RESPONSECODE IFDHCreateChannel(DWORD lun, DWORD channel)
{
	(void)channel;
	return reader_open(lun, "") ? IFD_SUCCESS : IFD_COMMUNICATION_ERROR;
}

RESPONSECODE IFDHCloseChannel(DWORD lun)
{
	struct reader *r = reader_find(lun);
	if (!r)
		return IFD_NO_SUCH_DEVICE;
	reader_close(r);
	return IFD_SUCCESS;
}

RESPONSECODE IFDHICCPresence(DWORD lun)
{
	struct reader *r = reader_find(lun);
	if (!r)
		return IFD_NO_SUCH_DEVICE;
	return reader_has_card(r) ? IFD_ICC_PRESENT : IFD_ICC_NOT_PRESENT;
}

/* pcscd's event loop calls this, outside the reader's mutex, instead of polling. */
static RESPONSECODE wait_for_change(DWORD lun, int timeout_ms)
{
	struct reader *r = reader_find(lun);
	if (!r)
		return IFD_NO_SUCH_DEVICE;
	reader_wait(r, timeout_ms);
	return IFD_SUCCESS;
}

/* pcscd also calls this on every SCardDisconnect, so it ends one wait and not all. */
static RESPONSECODE stop_waiting(DWORD lun)
{
	struct reader *r = reader_find(lun);
	if (!r)
		return IFD_NO_SUCH_DEVICE;
	reader_wake(r);
	return IFD_SUCCESS;
}

static RESPONSECODE get_atr(DWORD lun, UCHAR *value, DWORD *length)
{
	struct reader *r = reader_find(lun);
	if (!r)
		return no_output(IFD_NO_SUCH_DEVICE, length);
	struct payload atr;
	reader_atr(r, &atr);
	return copy_out(atr.bytes, atr.size, value, length);
}

RESPONSECODE IFDHGetCapabilities(DWORD lun, DWORD tag, PDWORD length, PUCHAR value)
{
	if (!length || !value)
		return IFD_COMMUNICATION_ERROR;
	switch (tag) {
	case TAG_IFD_ATR:
	case SCARD_ATTR_ATR_STRING:
		return get_atr(lun, value, length);
	case TAG_IFD_SIMULTANEOUS_ACCESS:
		/* The answer has one byte, so pcscd gives one LIBPATH at most 255 readers. */
		return copy_out(&(UCHAR){ MIN(MAX_READERS, UCHAR_MAX) }, 1, value, length);
	case TAG_IFD_THREAD_SAFE:
	case TAG_IFD_SLOTS_NUMBER:
		return copy_out(&(UCHAR){ 1 }, 1, value, length);
	case TAG_IFD_SLOT_THREAD_SAFE:
		return copy_out(&(UCHAR){ 0 }, 1, value, length);
	case TAG_IFD_POLLING_THREAD_WITH_TIMEOUT:
		return copy_out(&(void *){ wait_for_change }, sizeof(void *), value, length);
	case TAG_IFD_STOP_POLLING_THREAD:
		return copy_out(&(void *){ stop_waiting }, sizeof(void *), value, length);
	default:
		return IFD_ERROR_TAG;
	}
}

RESPONSECODE IFDHSetCapabilities(DWORD lun, DWORD tag, DWORD length, PUCHAR value)
{
	(void)lun, (void)tag, (void)length, (void)value;
	return IFD_NOT_SUPPORTED;
}

RESPONSECODE IFDHSetProtocolParameters(DWORD lun, DWORD protocol, UCHAR flags, UCHAR pts1,
				       UCHAR pts2, UCHAR pts3)
{
	(void)flags, (void)pts1, (void)pts2, (void)pts3;
	struct reader *r = reader_find(lun);
	if (!r)
		return IFD_NO_SUCH_DEVICE;
	enum protocol wanted = protocol == SCARD_PROTOCOL_T0 ? PROTOCOL_T0 :
			       protocol == SCARD_PROTOCOL_T1 ? PROTOCOL_T1 :
			       protocol == SCARD_PROTOCOL_RAW ? PROTOCOL_RAW : PROTOCOL_OTHER;
	return reader_set_protocol(r, wanted) ? IFD_SUCCESS : IFD_PROTOCOL_NOT_SUPPORTED;
}

RESPONSECODE IFDHPowerICC(DWORD lun, DWORD action, PUCHAR value, PDWORD length)
{
	struct reader *r = reader_find(lun);
	if (!r)
		return no_output(IFD_NO_SUCH_DEVICE, length);
	if (action != IFD_POWER_DOWN && action != IFD_POWER_UP && action != IFD_RESET)
		return no_output(IFD_NOT_SUPPORTED, length);
	enum kind kind = action == IFD_RESET ? RESET : action == IFD_POWER_UP ? POWER_UP : POWER_DOWN;
	struct payload atr;
	if (!reader_power(r, kind, &atr))
		return no_output(IFD_ERROR_POWER_ACTION, length);
	return value && length ? copy_out(atr.bytes, atr.size, value, length) : no_output(IFD_SUCCESS, length);
}

/*
 * In a command's header pcscd gives T=0 and T=1 by number. RAW is its bit, or the position of that
 * bit if the application has sent with SCARD_PROTOCOL_ANY_OLD.
 */
static enum protocol protocol_of(SCARD_IO_HEADER pci)
{
	switch (pci.Protocol) {
	case 0:
		return PROTOCOL_T0;
	case 1:
		return PROTOCOL_T1;
	case 2:
	case SCARD_PROTOCOL_RAW:
		return PROTOCOL_RAW;
	default:
		return PROTOCOL_OTHER;
	}
}

RESPONSECODE IFDHTransmitToICC(DWORD lun, SCARD_IO_HEADER send_pci, PUCHAR command, DWORD size,
			       PUCHAR value, PDWORD length, PSCARD_IO_HEADER receive_pci)
{
	/* pcscd copies this to the application, which may use it as its next command's header. */
	(void)receive_pci;
	struct reader *r = reader_find(lun);
	if (!r)
		return no_output(IFD_NO_SUCH_DEVICE, length);
	if (!command || !value || !length)
		return no_output(IFD_COMMUNICATION_ERROR, length);
	struct payload answer;
	switch (reader_transmit(r, protocol_of(send_pci), command, size, &answer)) {
	case TRANSMIT_DONE:
		return copy_out(answer.bytes, answer.size, value, length);
	case TRANSMIT_WRONG_PROTOCOL:
		return no_output(IFD_PROTOCOL_NOT_SUPPORTED, length);
	case TRANSMIT_TOO_LONG:
		return no_output(IFD_NOT_SUPPORTED, length);
	default:
		/*
		 * Never IFD_ICC_NOT_PRESENT: pcscd would mark the reader empty without telling its
		 * event loop, which could then miss the next card for good.
		 */
		return no_output(IFD_COMMUNICATION_ERROR, length);
	}
}

RESPONSECODE IFDHControl(DWORD lun, DWORD code, PUCHAR request, DWORD size, PUCHAR answer,
			 DWORD room, LPDWORD length)
{
	(void)lun, (void)request, (void)size, (void)answer, (void)room;
	if (length)
		*length = 0;
	/* The list of features, such as a PIN pad, is empty (PC/SC part 10, 2.2). */
	return code == CM_IOCTL_GET_FEATURE_REQUEST ? IFD_SUCCESS : IFD_ERROR_NOT_SUPPORTED;
}
