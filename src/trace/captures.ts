import type { Log } from "../log/log.ts";
import type { ProblemScope } from "../problems/problem_set.ts";
import { CaptureFile, type CaptureHistory } from "./capture_file.ts";
import type { Tracer } from "./gsmtap.ts";
import { record, type Source } from "./pcap.ts";

/** A slot that writes to a capture. */
export interface CaptureUser {
  source: Source;
  log: Log;
  problems: ProblemScope;
}

/** The capture files of one process. Slots that name the same file share it. */
export class Captures {
  readonly #files = new Map<string, { file: CaptureFile; users: Set<CaptureUser> }>();
  /** A slot that a reload restarts goes on with its file. */
  readonly #histories = new Map<string, CaptureHistory>();

  /** A tracer that writes one slot's packets to `path`. While it cannot, the slot has a problem. */
  open(path: string, user: CaptureUser): Tracer {
    const key = (path.startsWith("/") ? path : `${Deno.cwd()}/${path}`).replace(/(\/\.?)+\//g, "/");
    const history = this.#histories.get(key) ?? { begun: false };
    const showTrouble = ({ problems }: CaptureUser): void => {
      const reason = entry.file.trouble;
      if (reason === undefined) problems.clear("captureFailed");
      else problems.raise("captureFailed", { path, reason });
    };
    const entry: { file: CaptureFile; users: Set<CaptureUser> } = this.#files.get(key) ?? {
      file: new CaptureFile(path, history, user.log, () => entry.users.forEach(showTrouble)),
      users: new Set(),
    };
    this.#files.set(key, entry);
    this.#histories.set(key, history);
    entry.users.add(user);
    showTrouble(user);
    return {
      write: (packet) => entry.file.write(record(packet, user.source, Date.now())),
      close: async () => {
        entry.users.delete(user);
        if (entry.users.size > 0) return;
        this.#files.delete(key);
        await entry.file.close();
      },
    };
  }

  /** Opens each path again, which starts a new file after a rotation and resumes after a failure. */
  reopen(): void {
    for (const { file } of this.#files.values()) file.reopen();
  }
}
