# serve.ts imports the page's script as text, so it must exist before a bundle or a type check.
PAGE_FILES := $(shell find src/server/page/browser -type f)

build/page.js: $(PAGE_FILES) src/server/page/bundle.sh $(SOURCES) node_modules/.installed
	sh src/server/page/bundle.sh $(ESBUILD) $@

build/bundle/main.js: build/page.js

.PHONY: check-page
check: check-page
check-page: build/page.js
	$(DENO) check src/server/page/browser/main.tsx
