import { errorText } from "../text/error_text.ts";

/**
 * Gives a file new content in one step, so that no failure leaves it empty or half written. It keeps
 * its owner and mode. Returns the name under which different old content is kept: `PATH.1`, or the
 * first higher number that is free.
 */
export function replaceFile(path: string, text: string): string | undefined {
  let draft: string | undefined;
  try {
    const old = statIfThere(path);
    if (old && !old.isFile) throw new Error("it is not a regular file");
    if (old && Deno.readTextFileSync(path) === text) return undefined;
    // A symbolic link stays one.
    const target = old ? Deno.realPathSync(path) : path;
    const name = `${target}.${crypto.randomUUID()}`;
    Deno.writeTextFileSync(draft = name, text, { createNew: true });
    if (old) {
      Deno.chownSync(draft, old.uid, old.gid);
      Deno.chmodSync(draft, old.mode! & 0o7777);
    }
    using file = Deno.openSync(draft);
    file.syncSync();
    const backup = old && linkToFreeName(target);
    Deno.renameSync(draft, target);
    return backup;
  } catch (cause) {
    if (draft && statIfThere(draft)) Deno.removeSync(draft);
    throw new Error(`Cannot write ${path}: ${errorText(cause)}`, { cause });
  }
}

function statIfThere(path: string): Deno.FileInfo | undefined {
  try {
    return Deno.statSync(path);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw error;
  }
}

function linkToFreeName(path: string): string {
  let number = 1;
  while (statIfThere(`${path}.${number}`)) number++;
  Deno.linkSync(path, `${path}.${number}`);
  return `${path}.${number}`;
}
