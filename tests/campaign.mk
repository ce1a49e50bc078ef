# The long checks, which are no part of `make test`.

SOAK_SECONDS ?= 600
SOAK_SEED ?=
TRACE ?= tests/data/startup.txt

.PHONY: soak test-kernel fuzz

FUZZED := $(addprefix tests/,rspro/messages rspro/ipa iso7816/atr cli/config/config \
  frontends/cardem/reassembly client/explain/ring frontends/shell/lines frontends/ifd/messages net/network \
  server/state_damage bankd/slots_csv cli/spreadsheet cli/map_file cli/options/operands \
  keys/keys packaging/named_files net/tls/identity \
  net/tls/differential bankd/pin_guard bankd/read_identity ffi/pcsc/reader_names \
  server/changes iso7816/current_file iso7816/fcp client/read_ahead/twin client/read_ahead/twin_ride_out)

# Under a cap on the heap and on all other memory, so that an input that makes a parser grow is a
# finding. AddressSanitizer reserves too much for the second, and has a cap of its own.
fuzz: export FUZZ_SECONDS ?= 60
fuzz: test-setup
	ulimit -d 1048576 && printf '%s\n' $(FUZZED:=_test.ts) | xargs -n1 -P2 \
	  $(DENO) test --allow-all --no-check --v8-flags=--max-old-space-size=256
	ASAN_OPTIONS=hard_rss_limit_mb=512 FUZZ_SECONDS=$$((2 * FUZZ_SECONDS)) \
	  $(DENO) test --allow-all --no-check tests/frontends/ifd/hostile_helper_test.ts

soak: test-setup
	$(RUN) tests/soak/soak.ts $(SOAK_SECONDS) $(SOAK_SEED)

test-kernel: test-setup
	@$(NEED) qemu-system-x86 cpio kmod
	sh tests/kernel/boot.sh "$(TRACE)"
