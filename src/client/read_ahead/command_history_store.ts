import { Replacement } from "../../files/replacement.ts";
import { getLog } from "../../log/log.ts";
import { errorText } from "../../text/error_text.ts";
import { readTextFileSync } from "../../text/text_file.ts";
import { type Clock, systemClock, type Timer } from "../../time/clock.ts";
import { NgramModel } from "./ngram_model.ts";
import { decodeModel, encodeModel } from "./file_format.ts";

/** The first write comes soon, as many hosts are only ever stopped by pulling the plug. */
export const FIRST_SAVE_MS = 5 * 60_000;
/** Later writes are rare, as those hosts run from flash. */
export const LATER_SAVE_MS = 6 * 3600_000;

/** What read-ahead has learnt, and its file, if any. Trouble with the file is logged, never thrown. */
export class CommandHistoryStore {
  readonly model: NgramModel;
  readonly #path: string | undefined;
  readonly #log = getLog("DMAIN");
  #isUnsaved = false;
  /** The timer runs from the first change after a write until the next write. */
  #timer: Timer | undefined;
  #delayMs = FIRST_SAVE_MS;
  #writing = Promise.resolve();

  constructor(path?: string, clock: Clock = systemClock) {
    this.#path = path;
    this.model = new NgramModel(path === undefined ? [] : this.#read(path));
    if (path === undefined) return;
    this.model.onChange = () => {
      this.#isUnsaved = true;
      this.#timer ??= clock.after(this.#delayMs, () => {
        this.#delayMs = LATER_SAVE_MS;
        this.save();
      });
    };
  }

  /** Writes what is unsaved, and waits for that. Each slot calls it when it stops. */
  save(): Promise<void> {
    this.#timer?.cancel();
    this.#timer = undefined;
    if (this.#isUnsaved) {
      this.#isUnsaved = false;
      this.#writing = this.#writing.then(() => this.#write(this.#path!));
    }
    return this.#writing;
  }

  #read(path: string): Iterable<[number, string]> {
    try {
      return decodeModel(readTextFileSync(path));
    } catch (error) {
      const { cause } = error as Error;
      if (cause instanceof Deno.errors.NotFound) return [];
      const reason = errorText(error).replace(`Cannot read ${path}: `, "");
      this.#log.notice(`Ignoring the read-ahead file ${path}: ${reason}`);
      return [];
    }
  }

  async #write(path: string): Promise<void> {
    try {
      using next = new Replacement(path, encodeModel(this.model.entries), { mode: 0o600 });
      const { old, target } = next;
      // The path may be a mistake, and name a file that somebody needs.
      if (old?.size && !holdsModel(target)) {
        await Deno.rename(target, `${target}.ignored`);
        this.#log.notice(`Keeping what was in the read-ahead file as ${target}.ignored`);
      }
      await next.commit();
    } catch (error) {
      this.#isUnsaved = true;
      this.#log.error(`Cannot write the read-ahead file ${path}: ${errorText(error)}`);
    }
  }
}

function holdsModel(path: string): boolean {
  try {
    decodeModel(readTextFileSync(path));
    return true;
  } catch {
    return false;
  }
}

/** The stores of one process. Slots that name the same file, or none, share what they learn. */
export class CommandHistoryStores {
  readonly #stores = new Map<string | undefined, CommandHistoryStore>();

  open(path: string | undefined): CommandHistoryStore {
    const key = path && process.getBuiltinModule("node:path").resolve(path);
    if (!this.#stores.has(key)) this.#stores.set(key, new CommandHistoryStore(path));
    return this.#stores.get(key)!;
  }
}
