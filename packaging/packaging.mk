# The ways of installing; see docs/install.md and docs/dev/packaging.md.
PREFIX ?= /usr/local
INSTALL_SCRIPT = PREFIX="$(PREFIX)" DESTDIR="$(DESTDIR)" sh packaging/install.sh

.PHONY: install uninstall deb test-install

install: build
	@$(INSTALL_SCRIPT) install dist

uninstall:
	@$(INSTALL_SCRIPT) uninstall

# A package's programs are built apart, so that those in dist/ stay ones that run here.
deb: build/$(ARCH)/osmo-remsim build/$(ARCH)/$(DRIVER)
	@sh packaging/deb.sh $(ARCH) build/$(ARCH) dist

build/$(ARCH)/osmo-remsim: $(EXECUTABLE_INPUTS)
	@sh packaging/build.sh $(ARCH) $< $@

build/$(ARCH)/$(DRIVER): $(DRIVER_INPUTS)
	@$(NEED) $(DRIVER_PACKAGES) libpcsclite-dev
	@mkdir -p $(@D)
	$(DRIVER_CC) $(CPPFLAGS) $(CFLAGS) $(DRIVER_FLAGS) $(DRIVER_LIBRARY) -DPREFIX='"/usr"' -s \
	  $(LDFLAGS) -o $@ $(DRIVER_SOURCES)

test-install: build/usb_shim.so node_modules/.installed
	@$(NEED) git iproute2 systemd systemd-container dbus polkitd pcscd procps sudo qemu-user libusb-1.0-0 \
	  $(addsuffix -$(filter-out $(HOST_ARCH),amd64 arm64)-cross,libc6 libgcc-s1)
	$(DENO) test --allow-all --no-check $(or $(TESTS),tests/packaging/slow/*_check.ts)
