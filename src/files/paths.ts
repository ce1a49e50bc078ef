/** Linux follows no more symbolic links in a row. */
const MAX_LINKS = 40;

/** The folder that a path lies in: `.` for a bare name. */
export function folderOf(path: string): string {
  return path.includes("/") ? path.slice(0, path.lastIndexOf("/")) || "/" : ".";
}

/** The file that a symbolic link leads to, whether or not that exists yet. */
export function followLinks(path: string): string {
  for (let links = 0; links < MAX_LINKS; links++) {
    let next: string;
    try {
      next = Deno.readLinkSync(path);
    } catch {
      break;
    }
    path = next.startsWith("/") ? next : path.slice(0, path.lastIndexOf("/") + 1) + next;
  }
  return path;
}

/** Undefined if there is no such file. Any other failure throws. */
export function statIfThere(path: string): Deno.FileInfo | undefined {
  try {
    return Deno.statSync(path);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw error;
  }
}

/** `PATH.1`, or the first higher number that is free. */
export function freeNumberedPath(path: string): string {
  let number = 1;
  while (statIfThere(`${path}.${number}`)) number++;
  return `${path}.${number}`;
}
