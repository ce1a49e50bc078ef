import { getLog } from "../log/log.ts";
import { errorText } from "../text/error_text.ts";
import { readTextFileSync } from "../text/text_file.ts";
import { type Clock, systemClock, type Timer } from "../time/clock.ts";
import { LearntOrder } from "./read_ahead/learnt_order.ts";
import { decodeOrder, encodeOrder } from "./read_ahead/order_format.ts";

/** The first write comes soon, as many hosts are only ever stopped by pulling the plug. */
export const FIRST_SAVE_MS = 5 * 60_000;
/** Later ones are rare, as those hosts run from flash. */
export const LATER_SAVE_MS = 6 * 3600_000;

/** What read-ahead has learnt, and the file that keeps it, if any. Trouble with that is only logged. */
export class OrderStore {
  readonly order: LearntOrder;
  readonly #path: string | undefined;
  readonly #log = getLog("DMAIN");
  /** Runs while something is unsaved. */
  #timer: Timer | undefined;
  #delayMs = FIRST_SAVE_MS;
  #writing = Promise.resolve();

  constructor(path?: string, clock: Clock = systemClock) {
    this.#path = path;
    this.order = new LearntOrder(path === undefined ? [] : this.#read(path));
    if (path === undefined) return;
    this.order.onChange = () => {
      this.#timer ??= clock.after(this.#delayMs, () => {
        this.#delayMs = LATER_SAVE_MS;
        this.save();
      });
    };
  }

  /** Writes what is unsaved, and waits for that. Each slot calls it when it stops. */
  save(): Promise<void> {
    if (this.#timer) {
      this.#timer.cancel();
      this.#timer = undefined;
      this.#writing = this.#writing.then(() => this.#write(this.#path!));
    }
    return this.#writing;
  }

  #read(path: string): Iterable<[number, string]> {
    try {
      return decodeOrder(readTextFileSync(path));
    } catch (error) {
      const { cause } = error as Error;
      if (cause instanceof Deno.errors.NotFound) return [];
      const reason = errorText(error).replace(`Cannot read ${path}: `, "");
      this.#log.notice(`Ignoring the read-ahead file ${path}: ${reason}`);
      return [];
    }
  }

  async #write(path: string): Promise<void> {
    const text = encodeOrder(this.order.steps);
    // A link is followed, not replaced. Several processes may write, so each has its own draft.
    const target = await Deno.realPath(path).catch(() => path);
    const draft = `${target}.${Deno.pid}.new`;
    try {
      const old = await Deno.stat(target).catch(() => undefined);
      if (old && !old.isFile) throw new Error("it is not a regular file");
      await Deno.remove(draft).catch(() => {});
      await Deno.writeTextFile(draft, text, { createNew: true, mode: 0o600 });
      using file = await Deno.open(draft);
      await file.sync();
      await Deno.rename(draft, target);
    } catch (error) {
      this.#log.error(`Cannot write the read-ahead file ${path}: ${errorText(error)}`);
      await Deno.remove(draft).catch(() => {});
    }
  }
}

/** The stores of one process. Slots that name the same file, or none, share what they learn. */
export class OrderStores {
  readonly #stores = new Map<string | undefined, OrderStore>();

  open(path: string | undefined): OrderStore {
    if (!this.#stores.has(path)) this.#stores.set(path, new OrderStore(path));
    return this.#stores.get(path)!;
  }
}
