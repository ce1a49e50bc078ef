/*
 * Usage: pcsc_app READER MASK PCI COMMAND...
 * Connects at once with the protocols in MASK, and sends each command (hex). It prints the active
 * protocol, then each answer. One structure serves as both the send and the receive PCI, as in many
 * applications; it starts with the protocol PCI, or with the active one if that is 0.
 */
#include <stdio.h>
#include <stdlib.h>
#include <winscard.h>

static void check(LONG result)
{
	if (result == SCARD_S_SUCCESS)
		return;
	puts(pcsc_stringify_error(result));
	exit(1);
}

int main(int argc, char **argv)
{
	SCARDCONTEXT context;
	SCARDHANDLE card;
	DWORD active;
	if (argc < 4)
		return 2;
	check(SCardEstablishContext(SCARD_SCOPE_SYSTEM, NULL, NULL, &context));
	check(SCardConnect(context, argv[1], SCARD_SHARE_SHARED, atoi(argv[2]), &card, &active));
	printf("protocol %lu\n", active);
	SCARD_IO_REQUEST pci = { (DWORD)atoi(argv[3]) ?: active, sizeof pci };
	for (int i = 4; i < argc; i++) {
		BYTE command[MAX_BUFFER_SIZE], answer[MAX_BUFFER_SIZE];
		DWORD size = 0, length = sizeof answer;
		while (size < sizeof command && sscanf(argv[i] + 2 * size, "%2hhx", &command[size]) == 1)
			size++;
		check(SCardTransmit(card, &pci, command, size, &pci, answer, &length));
		for (DWORD at = 0; at < length; at++)
			printf("%02x", answer[at]);
		putchar('\n');
	}
	/* A reset makes pcscd forget the protocol, so that the next application chooses anew. */
	check(SCardDisconnect(card, SCARD_RESET_CARD));
	return 0;
}
