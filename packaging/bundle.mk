# A directory with main.js, and a bundle and a source map for each command.
build/bundle/main.js: $(SOURCES) packaging/bundle.ts node_modules/.installed
	$(DENO) run --allow-all --no-check packaging/bundle.ts $(ESBUILD) $(@D)
