// Notices that something else has changed the state file, and keeps that version beside it.

import { folderOf, freeNumberedPath } from "../../files/paths.ts";

/** More than the kernel's timestamps lag behind its clock. */
const BACKDATE_MS = 50;
const KEPT_SUFFIX = ".changed";

/** Differs after any change of the file. Undefined for a missing one. */
export function stampOf(info: Deno.FileInfo | undefined): string | undefined {
  return info && `${info.ino} ${info.size} ${info.mtime?.getTime()} ${info.ctime?.getTime()}`;
}

/**
 * Returns the stamp of a file that we have just written. Its modification time is set back a little,
 * since another write within the same tick of the kernel's clock would leave the stamp as it is.
 */
export function markAsOurs(file: Deno.FsFile): string | undefined {
  const time = new Date(Date.now() - BACKDATE_MS);
  try {
    file.utimeSync(time, time);
  } catch {
    // Only the file's owner may do that. For others the stamp is blind for that one tick.
  }
  return stampOf(file.statSync());
}

/** Gives the file at `path` a second name, `PATH.changed.N`, before ours takes its place. */
export function keepOtherVersion(path: string): void {
  const kept = freeNumberedPath(path + KEPT_SUFFIX);
  try {
    // A link leaves no moment without a state file, and also gets the rest of a copy in progress.
    Deno.linkSync(path, kept);
  } catch {
    // The file is another user's, or the file system has no links.
    Deno.renameSync(path, kept);
  }
}

/** The other versions that lie beside the file at `path`, by number. */
export function keptVersions(path: string): string[] {
  const prefix = `${path.slice(path.lastIndexOf("/") + 1)}${KEPT_SUFFIX}.`;
  try {
    return [...Deno.readDirSync(folderOf(path))]
      .filter(({ name }) => name.startsWith(prefix) && /^\d+$/.test(name.slice(prefix.length)))
      .map(({ name }) => Number(name.slice(prefix.length))).sort((a, b) => a - b)
      .map((number) => `${path}${KEPT_SUFFIX}.${number}`);
  } catch {
    return [];
  }
}
