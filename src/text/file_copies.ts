// A packaged service may not read root's files. It gets copies of those that its options name, which
// a process of root's keeps up to date; see packaging/systemd/service_files.sh. That process counts
// in the file `.round` each time that it has found all copies current, about once a second.

const directory = (): string | undefined => Deno.env.get("OSMO_REMSIM_COPIES");

/** A count that stands still for this long shows that nobody updates the copies. */
const STALLED_MS = 10_000;
const LOOK_MS = 100;

/** What to log when `awaitCurrentCopies` gives false. */
export const COPIES_STALLED =
  "The service's copies of root's files are no longer kept up to date, so changes to them, " +
  "such as a revocation, have no effect; restart the service";

/** Where the file of settings at `path` is read from: there, or else from its copy. */
export function readablePath(path: string): string {
  if (!directory()) return path;
  const copy = `${directory()}/${path.replaceAll("/", "%")}`;
  const mode = modeIfReadable(path);
  // systemd hides a file behind an empty one of mode 0, which must not pass for an empty list.
  return mode === 0 || (mode === undefined && modeIfReadable(copy)) ? copy : path;
}

/** Advice to append to the text of `error`, if that is a service's failure to open root's file. */
export function copyAdvice(error: unknown): string {
  return directory() && error instanceof Deno.errors.PermissionDenied
    ? "; the service has no copy of it either. Check that it exists and that the unit's options " +
      "name it, and restart the service; or let its user read it"
    : "";
}

/**
 * Waits until the copies show every change made before this call, which takes up to 3 s. Gives false
 * if they are no longer updated. Without copies it gives true at once.
 */
export async function awaitCurrentCopies(): Promise<boolean> {
  const first = readRound();
  if (first === undefined) return true;
  for (let waited = 0; waited < STALLED_MS; waited += LOOK_MS) {
    await new Promise((resolve) => Deno.unrefTimer(setTimeout(resolve, LOOK_MS)));
    // The next round may have looked at the files already.
    if ((readRound() ?? first) >= first + 2) return true;
  }
  return false;
}

function readRound(): number | undefined {
  try {
    return directory() ? Number(Deno.readTextFileSync(`${directory()}/.round`)) : undefined;
  } catch {
    return undefined;
  }
}

function modeIfReadable(path: string): number | undefined {
  try {
    const { isFile, mode } = Deno.statSync(path);
    if (isFile) Deno.openSync(path).close();
    return mode! & 0o777;
  } catch {
    return undefined;
  }
}
