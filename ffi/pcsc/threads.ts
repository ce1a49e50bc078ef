// Deno runs a nonblocking call on a pool of 32 threads, and a busy card holds one of them. Each
// Worker has a pool of its own, so calls beyond what the main pool can take go to Workers.
// libpcsclite's handles belong to the process, so any thread can make any call.
import { Pacer } from "./pacer.ts";

/** How many threads of the main pool PC/SC may use. Files, name lookups and the log need the rest. */
export const MAIN_THREADS = 24;
const THREADS_PER_WORKER = 32;
/** A Worker costs 10 to 20 MB, so one that has had no call for this long is ended. */
const IDLE_MS = 30_000;

export type Argument = bigint | ArrayBufferView<ArrayBuffer> | null;
/** A function of the library that returns a 64-bit integer. */
export type Call = (...args: Argument[]) => Promise<bigint>;

/**
 * The whole program of a Worker. It is passed as text, so it must use nothing from this module.
 * Requests are lines of `ID NAME ARGUMENT…`, and answers lines of `ID RESULT`. Deno passes text
 * fastest, and a message costs more than its lines, so those that arise together travel together.
 */
function workerMain(library: string, arities: Record<string, number>): void {
  const scope = globalThis as unknown as Pick<Worker, "onmessage" | "postMessage">;
  const definitions = Object.entries(arities).map((
    [name, arity],
  ) => [name, { parameters: Array(arity).fill("u64"), result: "i64", nonblocking: true }]);
  const calls = Deno.dlopen(library, Object.fromEntries(definitions)).symbols;
  const answers: string[] = [];
  scope.onmessage = ({ data }: MessageEvent<string>) => {
    for (const line of data.split("\n")) {
      const [id, name, ...args] = line.split(" ");
      (calls[name] as Call)(...args.map(BigInt)).then((result) => {
        if (answers.push(`${id} ${result}`) > 1) return;
        queueMicrotask(() => scope.postMessage(answers.splice(0).join("\n")));
      });
    }
  };
}

const addresses = new WeakMap<ArrayBufferView, string>();

/** An argument as a number. A buffer goes by its address, so that the call writes straight to it. */
function asWord(argument: Argument): string {
  if (argument === null) return "0";
  if (typeof argument === "bigint") return `${BigInt.asUintN(64, argument)}`;
  let address = addresses.get(argument);
  if (address === undefined) {
    // Asking for the buffer moves a small array out of V8's heap, where its address could change.
    const start = Deno.UnsafePointer.value(Deno.UnsafePointer.of(argument.buffer));
    addresses.set(argument, address = `${start + BigInt(argument.byteOffset)}`);
  }
  return address;
}

/** One Worker, and the calls that it is making. */
class Helper {
  readonly #worker: Worker;
  /** The calls under way, by id. The arguments are kept so that their buffers outlive the call. */
  readonly #calls = new Map<number, { args: Argument[]; resolve(result: bigint): void }>();
  readonly #unsent: string[] = [];
  #lastId = 0;

  constructor(program: string, pacer: Pacer, onEnd: () => void) {
    const url = `data:text/javascript,${encodeURIComponent(program)}`;
    this.#worker = new Worker(url, { type: "module", name: "pcsc" });
    this.#worker.onmessage = ({ data }: MessageEvent<string>) => {
      for (const line of data.split("\n")) {
        const [id, result] = line.split(" ");
        const { resolve } = this.#calls.get(Number(id))!;
        this.#calls.delete(Number(id));
        pacer.run(() => resolve(BigInt(result)));
      }
    };
    let idAtLastCheck = 0;
    const timer = setInterval(() => {
      const isIdle = this.#calls.size === 0 && this.#lastId === idAtLastCheck;
      idAtLastCheck = this.#lastId;
      if (!isIdle) return;
      clearInterval(timer);
      this.#worker.terminate();
      onEnd();
    }, IDLE_MS);
  }

  get load(): number {
    return this.#calls.size;
  }

  call(name: string, args: Argument[]): Promise<bigint> {
    const id = ++this.#lastId;
    if (this.#unsent.push(`${id} ${name} ${args.map(asWord).join(" ")}`) === 1) {
      queueMicrotask(() => this.#worker.postMessage(this.#unsent.splice(0).join("\n")));
    }
    return new Promise((resolve) => this.#calls.set(id, { args, resolve }));
  }
}

/**
 * Wraps nonblocking functions of `library` so that no call waits for a thread. `arities` names
 * them, with the number of arguments of each. The callers bound the number of Workers: a bankd
 * makes one call at a time for each slot.
 */
export function withEnoughThreads(
  library: string,
  calls: Record<string, Call>,
  arities: Record<string, number>,
): Record<string, Call> {
  const program = `(${workerMain})(${JSON.stringify(library)}, ${JSON.stringify(arities)})`;
  const helpers = new Set<Helper>();
  const pacer = new Pacer();
  let onMainPool = 0;
  const chooseHelper = (): Helper | undefined => {
    let load = onMainPool, free: Helper | undefined;
    for (const helper of helpers) {
      load += helper.load;
      if (helper.load < THREADS_PER_WORKER) free ??= helper;
    }
    // Under load, a Worker that is already there is preferred: that spares the main thread.
    if (load < MAIN_THREADS) return undefined;
    if (free || onMainPool < MAIN_THREADS) return free;
    const helper: Helper = new Helper(program, pacer, () => helpers.delete(helper));
    helpers.add(helper);
    return helper;
  };
  const wrap = (name: string): Call => (...args) => {
    const helper = chooseHelper();
    if (helper) return helper.call(name, args);
    onMainPool++;
    return calls[name](...args).finally(() => onMainPool--);
  };
  return Object.fromEntries(Object.keys(arities).map((name) => [name, wrap(name)]));
}
