/*
 * Usage: many_readers DRIVER, with a helper's socket that gives every reader a card.
 * Opens readers as a pcscd without a limit would, until the driver refuses one. Then it prints the
 * number that the driver announces, and the answer of each reader's card to one command.
 */
#include <assert.h>
#include <dlfcn.h>
#include <ifdhandler.h>
#include <stdio.h>
#include <unistd.h>

#define CALL(function, ...) ((typeof(&function))dlsym(driver, #function))(__VA_ARGS__)

int main(int argc, char **argv)
{
	void *driver = argc == 2 ? dlopen(argv[1], RTLD_NOW) : NULL;
	assert(driver);
	DWORD count = 0;
	for (char name[32]; count < 1024; count++) {
		sprintf(name, "1:%lu", count);
		if (CALL(IFDHCreateChannelByName, count << 16, name) != IFD_SUCCESS)
			break;
	}
	UCHAR bytes[MAX_BUFFER_SIZE];
	assert(CALL(IFDHGetCapabilities, 0, TAG_IFD_SIMULTANEOUS_ACCESS, &(DWORD){ 1 }, bytes) == IFD_SUCCESS);
	printf("%u\n", bytes[0]);
	for (DWORD lun = 0; lun < count << 16; lun += 1 << 16) {
		while (CALL(IFDHICCPresence, lun) != IFD_ICC_PRESENT)
			usleep(1000);
		UCHAR command[] = { 0x00, 0xb0, 0x00, 0x00, 0x01 };
		assert(CALL(IFDHTransmitToICC, lun, (SCARD_IO_HEADER){ 0 }, command, sizeof command, bytes,
			    &(DWORD){ sizeof bytes }, NULL) == IFD_SUCCESS);
		printf("%u\n", bytes[0]);
	}
	for (DWORD lun = 0; lun < count << 16; lun += 1 << 16)
		assert(CALL(IFDHCloseChannel, lun) == IFD_SUCCESS);
	return 0;
}
