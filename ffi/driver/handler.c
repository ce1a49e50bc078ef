/* The entry points of the IFD handler API 3.0. */
#include "ifd.h"

#include <reader.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

/* pcscd has it; another host of drivers may not. */
#pragma weak log_msg

void log_error(const char *format, ...)
{
	char line[1024];
	va_list arguments;
	va_start(arguments, format);
	vsnprintf(line, sizeof line, format, arguments);
	va_end(arguments);
	if (log_msg)
		log_msg(PCSC_LOG_ERROR, "osmo-remsim: %s", line);
	else
		fprintf(stderr, "osmo-remsim: %s\n", line);
}

RESPONSECODE copy_out(const void *value, DWORD size, UCHAR *out, DWORD *length)
{
	bool fits = size <= *length;
	*length = fits ? size : 0;
	if (*length)
		memcpy(out, value, size);
	return fits ? IFD_SUCCESS : IFD_ERROR_INSUFFICIENT_BUFFER;
}

RESPONSECODE IFDHCreateChannelByName(DWORD lun, LPSTR name)
{
	struct device device;
	const char *problem = parse_device_name(name ?: "", &device);
	if (!problem)
		return reader_open(lun, &device);
	log_error("Cannot use DEVICENAME %.300s: %s; expected CLIENT_ID:CLIENT_SLOT:SERVER:PORT", name,
		  problem);
	return IFD_COMMUNICATION_ERROR;
}

RESPONSECODE IFDHCreateChannel(DWORD lun, DWORD channel)
{
	(void)channel;
	return IFDHCreateChannelByName(lun, "");
}

RESPONSECODE IFDHCloseChannel(DWORD lun)
{
	struct reader *r = reader_find(lun);
	if (r)
		reader_close(r);
	return r ? IFD_SUCCESS : IFD_NO_SUCH_DEVICE;
}

RESPONSECODE IFDHICCPresence(DWORD lun)
{
	struct reader *r = reader_find(lun);
	return !r ? IFD_NO_SUCH_DEVICE : reader_has_card(r) ? IFD_ICC_PRESENT : IFD_ICC_NOT_PRESENT;
}

static RESPONSECODE wait_for_change(DWORD lun, int timeout_ms)
{
	struct reader *r = reader_find(lun);
	if (r)
		reader_wait(r, timeout_ms);
	return r ? IFD_SUCCESS : IFD_NO_SUCH_DEVICE;
}

static RESPONSECODE stop_waiting(DWORD lun)
{
	struct reader *r = reader_find(lun);
	if (r)
		reader_wake(r);
	return r ? IFD_SUCCESS : IFD_NO_SUCH_DEVICE;
}

RESPONSECODE IFDHGetCapabilities(DWORD lun, DWORD tag, PDWORD length, PUCHAR value)
{
	struct reader *r = reader_find(lun);
	if (!length || !value)
		return IFD_COMMUNICATION_ERROR;
	switch (tag) {
	case TAG_IFD_ATR:
	case SCARD_ATTR_ATR_STRING:
		return r ? reader_atr(r, value, length) : IFD_NO_SUCH_DEVICE;
	case TAG_IFD_SIMULTANEOUS_ACCESS:
		return copy_out(&(UCHAR){ MAX_READERS }, 1, value, length);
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
	/* Also when T=1 is refused: pcscd then goes on with T=0 if the card offers it. */
	reader_negotiated(r);
	return protocol == SCARD_PROTOCOL_T0 ? IFD_SUCCESS : IFD_PROTOCOL_NOT_SUPPORTED;
}

RESPONSECODE IFDHPowerICC(DWORD lun, DWORD action, PUCHAR atr, PDWORD length)
{
	struct reader *r = reader_find(lun);
	DWORD room = atr && length ? *length : 0, none = 0;
	if (length)
		*length = 0;
	if (!r)
		return IFD_NO_SUCH_DEVICE;
	if (action != IFD_POWER_DOWN && action != IFD_POWER_UP && action != IFD_RESET)
		return IFD_NOT_SUPPORTED;
	enum kind kind = action == IFD_RESET ? RESET : action == IFD_POWER_UP ? POWER_UP : POWER_DOWN;
	if (relay_request(r, kind, NULL, 0, NULL, &none) != IFD_SUCCESS)
		return IFD_ERROR_POWER_ACTION;
	if (kind == POWER_DOWN || !length)
		return IFD_SUCCESS;
	RESPONSECODE result = reader_atr(r, atr, &room);
	*length = room;
	return result == IFD_SUCCESS && !room ? IFD_ERROR_POWER_ACTION : result;
}

RESPONSECODE IFDHTransmitToICC(DWORD lun, SCARD_IO_HEADER send_pci, PUCHAR command, DWORD size,
			       PUCHAR answer, PDWORD length, PSCARD_IO_HEADER receive_pci)
{
	struct reader *r = reader_find(lun);
	if (!command || !answer || !length)
		return IFD_COMMUNICATION_ERROR;
	if (receive_pci)
		receive_pci->Protocol = send_pci.Protocol;
	/* Here pcscd gives the protocol's number, not its SCARD_PROTOCOL_ bit. */
	if (r && send_pci.Protocol == 0 && size <= MAX_APDU)
		return relay_request(r, APDU, command, size, answer, length);
	*length = 0;
	if (!r)
		return IFD_NO_SUCH_DEVICE;
	log_error("Refusing a command: only short APDUs over T=0 are possible");
	return send_pci.Protocol ? IFD_PROTOCOL_NOT_SUPPORTED : IFD_NOT_SUPPORTED;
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
