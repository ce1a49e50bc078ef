.PHONY: bench-delay delay-setup

bench: $(if $(REMSIM_REF_BIN),delay-setup)

bench-delay: test-setup delay-setup
	@ONLY=delay $(RUN) bench/main.ts

delay-setup:
	@$(NEED) vde-switch vde-wirefilter
