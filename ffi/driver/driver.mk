# The pcscd reader driver. It looks for its helper beside itself and in $(PREFIX)/bin.
PREFIX ?= /usr/local
DRIVER := libifd_remsim_client.so
DRIVER_SOURCES := $(wildcard ffi/driver/*.c)
DRIVER_INPUTS := $(DRIVER_SOURCES) $(wildcard ffi/driver/*.h) ffi/driver/driver.mk
DRIVER_FLAGS = $(WARNINGS) -D_GNU_SOURCE -pthread -I/usr/include/PCSC
DRIVER_LIBRARY := -shared -fPIC -fvisibility=hidden -fstack-protector-strong -Wl,-z,relro,-z,now
DRIVER_TEST_TOOLS := build/pcsc_app build/many_readers build/deny_write_execute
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
test-setup: build/asan/$(DRIVER) build/asan/patient.so build/asan/hostile_helper $(DRIVER_TEST_TOOLS)

# This file changes when PREFIX does, so that the driver is built again.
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

# The tests' driver. Its prefix lies in the private /run that each test gives its pcscd.
build/asan/$(DRIVER): $(DRIVER_INPUTS) | sanitizer-packages
	$(CC) $(SANITIZE) $(DRIVER_FLAGS) $(DRIVER_LIBRARY) -DPREFIX='"/run/prefix"' -o $@ $(DRIVER_SOURCES)

# The same with a longer wait for the first cards, which a helper on a busy machine cannot miss.
build/asan/patient.so: $(DRIVER_INPUTS) | sanitizer-packages
	$(CC) $(SANITIZE) $(DRIVER_FLAGS) $(DRIVER_LIBRARY) -DPREFIX='"/run/prefix"' -DFIRST_CARDS_MS=12000 \
	  -o $@ $(DRIVER_SOURCES)

$(DRIVER_TEST_TOOLS): build/%: tests/frontends/ifd/%.c | sanitizer-packages
	$(CC) $(CFLAGS) $(DRIVER_FLAGS) -o $@ $< -Wl,--as-needed -lpcsclite

build/asan/hostile_helper: tests/frontends/ifd/hostile_helper.c tests/frontends/ifd/random_input.h \
  $(DRIVER_INPUTS) | sanitizer-packages
	$(CC) $(SANITIZE) $(DRIVER_FLAGS) -iquote ffi/driver -DPREFIX='"."' -DSOCKET_PATH='"ifd.sock"' -DSECOND_MS=20 \
	  -o $@ $< $(DRIVER_SOURCES)
