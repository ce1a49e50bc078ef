# The pcscd reader driver. It looks for its helper beside itself and in $(PREFIX)/bin.
PREFIX ?= /usr/local
DRIVER := libifd_remsim_client.so
DRIVER_SOURCES := $(wildcard ffi/driver/*.c)
DRIVER_INPUTS := $(DRIVER_SOURCES) ffi/driver/ifd.h ffi/driver/driver.mk
DRIVER_FLAGS = $(WARNINGS) -pthread -I/usr/include/PCSC
DRIVER_LIBRARY := -shared -fPIC -fvisibility=hidden -fstack-protector-strong -Wl,-z,relro,-z,now
SANITIZE := -g -O1 -fsanitize=address,undefined -fno-sanitize-recover=all

ifeq ($(ARCH),$(HOST_ARCH))
DRIVER_CC := $(CC)
DRIVER_PACKAGES := gcc libc6-dev
else
DRIVER_CC := $(if $(filter arm64,$(ARCH)),aarch64,x86_64)-linux-gnu-gcc
DRIVER_PACKAGES := gcc-$(if $(filter arm64,$(ARCH)),aarch64,x86-64)-linux-gnu libc6-dev-$(ARCH)-cross
endif

.PHONY: sanitizer-packages

build: dist/$(DRIVER)
test-setup: build/asan/$(DRIVER) build/asan/hostile_helper

# Changes when PREFIX does.
build/prefix: FORCE
	@mkdir -p build && [ "$$(cat $@ 2>/dev/null)" = "$(PREFIX)" ] || echo "$(PREFIX)" >$@

dist/$(DRIVER): $(DRIVER_INPUTS) build/arch build/prefix
	@$(NEED) $(DRIVER_PACKAGES) libpcsclite-dev
	@mkdir -p dist
	$(DRIVER_CC) $(CPPFLAGS) $(CFLAGS) $(DRIVER_FLAGS) $(DRIVER_LIBRARY) -DPREFIX='"$(PREFIX)"' \
	  $(LDFLAGS) -o $@ $(DRIVER_SOURCES)

sanitizer-packages:
	@$(NEED) $$(cat tests/packages.txt)
	@mkdir -p build/asan

# Its prefix lies in the /run that each test gives its pcscd.
build/asan/$(DRIVER): $(DRIVER_INPUTS) | sanitizer-packages
	$(CC) $(SANITIZE) $(DRIVER_FLAGS) $(DRIVER_LIBRARY) -DPREFIX='"/run/prefix"' -o $@ $(DRIVER_SOURCES)

build/asan/hostile_helper: tests/frontends/ifd/hostile_helper.c $(DRIVER_INPUTS) | sanitizer-packages
	$(CC) $(SANITIZE) $(DRIVER_FLAGS) -Iffi/driver -DPREFIX='"."' -DSOCKET_PATH='"ifd.sock"' -DSECOND_MS=20 \
	  -o $@ $< $(DRIVER_SOURCES)
