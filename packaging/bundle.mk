# The one bundle that both kinds of executable run.
build/osmo-remsim.js: $(SOURCES) node_modules/.installed
	$(DENO) bundle --quiet --minify --platform browser --external 'node:*' --output $@ main.ts
