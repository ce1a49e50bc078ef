import { awaitCurrentCopies, COPIES_STALLED, readablePath } from "../text/file_copies.ts";
import { RepeatFilter } from "../log/repeat_filter.ts";
import { getLog, logAlways } from "../log/log.ts";
import type { RevocationLists } from "../net/revocation.ts";
import type { ProblemScope } from "../problems/problem_set.ts";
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
 * Throws if the file is missing or damaged now. Later, that leaves the last good list in force, and
 * raises the problem `revokedFile`.
 */
export function watchRevokedFile(
  path: string,
  problems: ProblemScope,
  onLists: (lists: RevocationLists) => void,
): Disposable {
  const read = (): RevocationLists => {
    const entries = readSerialList(path);
    for (const warning of shortSerialWarnings(path, entries)) logAlways("notice", warning);
    return toRevocationLists(entries);
  };
  let lastSeen = versionOf(path), lastRead = lastSeen;
  let failure: string | undefined;
  let isCopyStalled = false;
  const report = (): void => {
    if (isCopyStalled) {
      const reason = `Nothing updates the service's copy of ${path}`;
      problems.raise("revokedFile", { reason, remedy: "Restart the service" });
    } else if (failure) {
      const remedy = "Mend the file; what it revoked before stays revoked";
      problems.raise("revokedFile", { reason: failure, remedy });
    } else problems.clear("revokedFile");
  };
  const failures = new RepeatFilter({ maxKeys: 1 });
  onLists(read());

  const timer = setInterval(() => {
    const version = versionOf(path);
    // A file that has changed since the last look may be half written, and so revoke too little.
    const isSettled = version === lastSeen;
    lastSeen = version;
    if (!isSettled || (version === lastRead && !failure)) return;
    let lists: RevocationLists;
    try {
      lists = read();
    } catch (error) {
      // It is read again at each look, since the cause may pass, as a lack of descriptors does.
      failure = errorText(error);
      const level = failures.levelFor(version, "error");
      log[level](`${failure}; the last good list of revoked certificates stays`);
      return report();
    }
    lastRead = version;
    failure = undefined;
    log.notice(`Revoked certificates in ${path}: ${lists.all.serials.size}`);
    onLists(lists);
    report();
  }, LOOK_MS);

  const stalls = new RepeatFilter({ periodMs: REPEAT_LOG_MS });
  const copyTimer = setInterval(async () => {
    isCopyStalled = readablePath(path) !== path && !await awaitCurrentCopies();
    report();
    if (isCopyStalled) log[stalls.levelFor(path, "error")](COPIES_STALLED);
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
