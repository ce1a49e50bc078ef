# The one bundle that both kinds of executable run.
build/osmo-remsim.js: $(SOURCES) node_modules/.installed
	$(DENO) bundle --quiet --minify --platform browser --external 'node:*' --output $@ main.ts

# A directory with main.js, and a bundle and a source map for each command.
build/bundle/main.js: $(SOURCES) packaging/bundle.ts node_modules/.installed
	$(DENO) run --allow-all --no-check packaging/bundle.ts $(@D)
