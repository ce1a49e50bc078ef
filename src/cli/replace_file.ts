import { freeNumberedPath, statIfThere } from "../files/paths.ts";
import { Replacement } from "../files/replacement.ts";
import { errorText } from "../text/error_text.ts";

/** Replaces a user's file. Returns the name under which different old content is kept. */
export function replaceFile(path: string, text: string): string | undefined {
  try {
    if (statIfThere(path)?.isFile && Deno.readTextFileSync(path) === text) return undefined;
    using next = new Replacement(path, text);
    const backup = next.old && freeNumberedPath(next.target);
    if (backup) Deno.linkSync(next.target, backup);
    next.commitSync();
    return backup;
  } catch (cause) {
    throw new Error(`Cannot write ${path}: ${errorText(cause)}`, { cause });
  }
}
