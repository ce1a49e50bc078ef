import { CaptureFile, type CaptureHistory } from "./capture_file.ts";
import type { Tracer } from "./gsmtap.ts";
import { record, type Source } from "./pcap.ts";

/** The capture files of one process. Slots that name the same file share it. */
export class Captures {
  readonly #files = new Map<string, { file: CaptureFile; users: number }>();
  /** A slot that a reload restarts goes on with its file. */
  readonly #histories = new Map<string, CaptureHistory>();

  /** A tracer that writes one slot's packets to `path`. */
  open(path: string, source: Source, slotName?: string): Tracer {
    const key = (path.startsWith("/") ? path : `${Deno.cwd()}/${path}`).replace(/(\/\.?)+\//g, "/");
    const history = this.#histories.get(key) ?? { begun: false };
    const entry = this.#files.get(key) ??
      { file: new CaptureFile(path, history, slotName), users: 0 };
    this.#files.set(key, entry);
    this.#histories.set(key, history);
    entry.users++;
    return {
      write: (packet) => entry.file.write(record(packet, source, Date.now())),
      close: async () => {
        if (--entry.users > 0) return;
        this.#files.delete(key);
        await entry.file.close();
      },
    };
  }
}
