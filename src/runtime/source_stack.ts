// Deno applies a source map that a bundle links to, but reads it at every start and keeps it, which
// costs about 1 MB. So the bundles link to none, and this reads a map only when a stack is printed.

import type { SourceMap } from "node:module";

/** A frame in a bundle. Its function's name is a minified one, and so is left out. */
const FRAME = /^( +at (?:async )?).*?(file:\/\/\S+\.js):(\d+):(\d+)\)?$/gm;

/** A stack with places in the source files for those in a bundle. Any other frame stays as it is. */
export function sourceStack(stack: string): string {
  const maps = new Map<string, SourceMap>();
  return stack.replace(FRAME, (frame, start, url, line, column) => {
    try {
      if (!maps.has(url)) maps.set(url, readSourceMap(url));
      const entry = maps.get(url)!.findEntry(line - 1, column - 1);
      if (!("originalSource" in entry)) return frame;
      const { originalSource, originalLine, originalColumn } = entry;
      return `${start}${originalSource}:${originalLine + 1}:${originalColumn + 1}`;
    } catch {
      return frame;
    }
  });
}

function readSourceMap(bundleUrl: string): SourceMap {
  const payload = JSON.parse(Deno.readTextFileSync(new URL(`${bundleUrl}.map`)));
  return new (process.getBuiltinModule("node:module").SourceMap)(payload);
}
