.PHONY: bench-busy-cards

bench-busy-cards: test-setup
	@$(RUN) bench/busy_cards.ts
