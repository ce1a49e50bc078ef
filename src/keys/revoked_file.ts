import { awaitCurrentCopies, COPIES_STALLED, readablePath } from "../text/file_copies.ts";
import { RepeatFilter } from "../log/repeat_filter.ts";
import { getLog, logAlways } from "../log/log.ts";
import type { RevocationLists } from "../net/revocation.ts";
import { errorText } from "../text/error_text.ts";
import { readSerialList, shortSerialWarnings, toRevocationLists } from "./serial_list.ts";

/** The file is polled: that works however it is replaced, and where no changes are reported. */
const LOOK_MS = 500;
/** How often a list that is read from a copy is checked for being kept up to date. */
const CHECK_COPY_MS = 15_000;
const REPEAT_LOG_MS = 600_000;
const log = getLog("DMAIN");

/**
 * Gives `onLists` what a file of revoked certificates holds, now and whenever it changes.
 * Throws if the file is missing or damaged now; later, that only leaves the last good list in force.
 */
export function watchRevokedFile(
  path: string,
  onLists: (lists: RevocationLists) => void,
): Disposable {
  const read = (): RevocationLists => {
    const entries = readSerialList(path);
    for (const warning of shortSerialWarnings(path, entries)) logAlways("notice", warning);
    return toRevocationLists(entries);
  };
  let lastSeen = versionOf(path), lastRead = lastSeen;
  const failures = new RepeatFilter({ maxKeys: 1 });
  onLists(read());

  const timer = setInterval(() => {
    const version = versionOf(path);
    // A file that has changed since the last look may be half written, and so revoke too little.
    const isSettled = version === lastSeen;
    lastSeen = version;
    if (!isSettled || version === lastRead) return;
    let lists: RevocationLists;
    try {
      lists = read();
    } catch (error) {
      // It is read again at each look, since the cause may pass, as a lack of descriptors does.
      const level = failures.levelFor(version, "error");
      return log[level](`${errorText(error)}; the last good list of revoked certificates stays`);
    }
    lastRead = version;
    log.notice(`Revoked certificates in ${path}: ${lists.all.serials.size}`);
    onLists(lists);
  }, LOOK_MS);

  const stalls = new RepeatFilter({ periodMs: REPEAT_LOG_MS });
  const copyTimer = setInterval(async () => {
    if (readablePath(path) === path || await awaitCurrentCopies()) return;
    log[stalls.levelFor(path, "error")](COPIES_STALLED);
  }, CHECK_COPY_MS);
  return { [Symbol.dispose]: () => [timer, copyTimer].forEach(clearInterval) };
}

function versionOf(path: string): string {
  try {
    const { ino, size, ctime } = Deno.statSync(readablePath(path));
    return `${ino} ${size} ${ctime?.getTime()}`;
  } catch {
    return "missing";
  }
}
