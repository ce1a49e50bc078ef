.PHONY: bench-cards
bench-server: bench-cards

bench-cards: test-setup
	@$(RUN) bench/cards.ts
