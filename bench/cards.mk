.PHONY: bench-cards

bench-cards: test-setup
	@$(RUN) bench/cards.ts
