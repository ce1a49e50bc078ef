import { CaptureFile } from "./capture_file.ts";
import type { Tracer } from "./gsmtap.ts";
import { record, type Source } from "./pcap.ts";

/** The capture files of one process. Slots that name the same file share it. */
export class Captures {
  readonly #files = new Map<string, { file: CaptureFile; users: number }>();
  /** A slot that a reload restarts goes on with its file. */
  readonly #begun = new Set<string>();

  /** A tracer that writes one slot's packets to `path`. Throws if the path is a mistake. */
  open(path: string, source: Source): Tracer {
    const key = (path.startsWith("/") ? path : `${Deno.cwd()}/${path}`).replace(/(\/\.?)+\//g, "/");
    const entry = this.#files.get(key) ??
      { file: new CaptureFile(path, this.#begun.has(key)), users: 0 };
    this.#files.set(key, entry);
    this.#begun.add(key);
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
