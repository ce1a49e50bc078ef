# The long checks, which are no part of `make test`.

SOAK_SECONDS ?= 600
SOAK_SEED ?=
TRACE ?= tests/data/startup.txt

.PHONY: soak test-kernel

soak: test-setup
	$(RUN) tests/soak/soak.ts $(SOAK_SECONDS) $(SOAK_SEED)

test-kernel: test-setup
	@$(NEED) qemu-system-x86 cpio kmod
	sh tests/kernel/boot.sh "$(TRACE)"
