#!/bin/sh
# Usage: bundle.sh ESBUILD OUTPUT
# Makes the page's one script. Both make and an npm installation call this.
# The JSX settings are flags, because esbuild reads no configuration file inside node_modules.
exec "$1" "${0%/*}/browser/main.tsx" --bundle --minify --format=esm --target=es2022 \
  --jsx=automatic --jsx-import-source=preact --log-level=warning --outfile="$2"
