// Keeps the problem `stateFile` true to the facts, also while no map changes.

import { folderOf } from "../../files/paths.ts";
import { getLog } from "../../log/log.ts";
import type { ProblemScope } from "../../problems/problem_set.ts";
import type { Clock, Timer } from "../../time/clock.ts";
import { SaveError, type StateFile } from "./state_file.ts";
import { keptVersions } from "./outside_changes.ts";

const LOOK_MS = 1000;
const log = getLog("DSLOTMAP");

/**
 * Raises the problem while the file cannot be written, or another version lies beside it. Disposing
 * of the result looks a last time, so that a stop loses neither version.
 */
export function watchStateFile(file: StateFile, problems: ProblemScope, clock: Clock): Disposable {
  const { path } = file;
  let kept = keptVersions(path);
  let folderAccess: string | undefined;
  let timer: Timer;

  const report = (): void => {
    if (file.failure) {
      const remedy = "Until that is mended, the server may refuse to change a map";
      problems.raise("stateFile", { reason: file.failure, remedy });
    } else if (kept.length > 0) {
      const more = kept.length > 1 ? `, and ${kept.length - 1} more beside it` : "";
      problems.raise("stateFile", {
        reason: `Something else changed the state file while the server ran. The server has ` +
          `written its own maps again, and kept the other version as ${kept.at(-1)}${more}`,
        remedy: `Delete that; or, to use it, stop the server and move it to ${path}`,
      });
    } else problems.clear("stateFile");
  };
  const check = (): void => {
    try {
      file.check();
    } catch (error) {
      if (!(error instanceof SaveError)) throw error;
    }
  };
  const look = (): void => {
    timer = clock.after(LOOK_MS, look);
    // A probe writes to the disk, so it needs a reason: the start, a failure, or a chmod or chown.
    const access = accessOf(folderOf(path));
    if (file.failure || access !== folderAccess) file.probe();
    folderAccess = access;
    check();
    if (kept.length > 0) kept = keptVersions(path);
    report();
  };

  file.onEvent = (event) => {
    if (event === "removed") log.error(`The state file ${path} was removed; wrote it again`);
    if (event === "changed") kept = keptVersions(path);
    report();
  };
  look();
  return {
    [Symbol.dispose](): void {
      timer.cancel();
      check();
    },
  };
}

function accessOf(folder: string): string {
  try {
    const { uid, gid, mode } = Deno.statSync(folder);
    return `${uid} ${gid} ${mode}`;
  } catch {
    return "missing";
  }
}
