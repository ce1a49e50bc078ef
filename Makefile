HOST_ARCH := $(if $(filter aarch64 arm64,$(shell uname -m)),arm64,amd64)
ARCH ?= $(HOST_ARCH)
export DENO := $(CURDIR)/node_modules/@deno/linux-$(HOST_ARCH:amd64=x64)-glibc/deno
export DENO_NO_UPDATE_CHECK := 1
ESBUILD := node_modules/@esbuild/linux-$(HOST_ARCH:amd64=x64)/bin/esbuild
CFLAGS ?= -O2
WARNINGS := -Wall -Wextra -Werror
NEED := sh packaging/need_packages.sh

SOURCES := main.ts $(shell find src ffi -name '*.ts' 2>/dev/null)
NAMES := $(addprefix dist/osmo-remsim-,client-st2 client-shell server bankd)
TEST_LIBRARIES := $(patsubst tests/support/usb/%.c,build/%.so,$(wildcard tests/support/usb/*.c))
EXECUTABLE_INPUTS := build/bundle/main.js build/arch src/runtime/flags.txt \
  $(wildcard $(addprefix packaging/,build.sh check.sh pack.sh launcher/*))
RUN := $(DENO) run --allow-all --no-check

.PHONY: build executable demo check lint test test-setup bench bench-server interop clean FORCE
.DELETE_ON_ERROR:

build: executable
executable: dist/osmo-remsim $(NAMES)

demo: executable
	@dist/osmo-remsim demo

lint: check
check: node_modules/.installed
	$(DENO) fmt --check
	$(DENO) lint
	$(DENO) check $(SOURCES)

# Most tests wait on a program or a socket, so more of them run at once than there are cores.
test: test-setup
	DENO_JOBS=$${DENO_JOBS:-4} $(DENO) test --allow-all --no-check --parallel $(TESTS)

test-setup:
	@$(NEED) $$(cat tests/packages.txt)
	@$(MAKE) --no-print-directory build $(TEST_LIBRARIES) build/promtool

bench: test-setup
	@$(RUN) bench/main.ts

bench-server: test-setup
	@$(RUN) bench/server.ts
	@$(MAKE) --no-print-directory bench-cards bench-busy-cards

interop: test-setup
	$(RUN) tests/interop.ts $(REMSIM_REF_BIN)

clean:
	rm -rf build dist

node_modules/.installed: package.json package-lock.json
	npm ci --ignore-scripts --include=dev --include=optional
	@touch $@

# Changes when ARCH or DENORT_BIN does, so that dist/ is never left with the files of another build.
build/arch: FORCE
	@mkdir -p build && [ "$$(cat $@ 2>/dev/null)" = "$(ARCH)$$DENORT_BIN" ] || echo "$(ARCH)$$DENORT_BIN" >$@

dist/osmo-remsim: $(EXECUTABLE_INPUTS)
	@sh packaging/build.sh $(ARCH) $< $@

# Hard links, so that each is whole however it is copied.
$(NAMES): dist/osmo-remsim
	@ln -f $< $@

build/promtool:
	@sh tests/support/fetch_promtool.sh $@

build/%.so: tests/support/usb/%.c $(wildcard tests/support/usb/*.h)
	@mkdir -p build
	$(CC) $(CFLAGS) $(WARNINGS) -shared -fPIC -pthread -o $@ $< -ldl

include $(wildcard ffi/driver/*.mk packaging/*.mk src/server/page/*.mk tests/*.mk bench/*.mk)
