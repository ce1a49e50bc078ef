/** Remote control of `Boards`. It needs a process of its own, as the shim must be preloaded. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import type { BoardSlot, UsbFilter } from "../../../src/frontends/cardem/boards.ts";

const DRIVER = fileURLToPath(new URL("boards_driver.ts", import.meta.url));

/** What a port has reported so far; packets are hex. */
type Reports = Record<"bulk" | "interrupt" | "errors" | "lost", string[]>;

export class BoardsProcess {
  readonly #child;
  readonly #exited;
  readonly #reports: Reports[] = [];
  readonly #calls: PromiseWithResolvers<unknown>[] = [];

  constructor(env: Record<string, string>) {
    // The optimising compilers are off, as they are in the product.
    const args = ["run", "-A", "--no-check", "--v8-flags=--no-turbofan,--no-maglev", DRIVER];
    this.#child = spawn(Deno.execPath(), args, {
      env: { ...Deno.env.toObject(), ...env },
      stdio: ["pipe", "pipe", "inherit"],
    });
    this.#exited = once(this.#child, "close");
    this.#exited.then(() => this.#calls.shift()?.reject(new Error("The driver has ended")));
    createInterface({ input: this.#child.stdout }).on("line", (line: string) => {
      const { port, event, text, result, error } = JSON.parse(line);
      if (event) this.#reportsOf(port)[event as keyof Reports].push(text);
      else if (error) this.#calls.shift()!.reject(Object.assign(new Error(), error));
      else this.#calls.shift()!.resolve(result);
    });
  }

  /** Rejects with an error that has the BoardError's `message` and `permanent`. */
  async claim(filter: UsbFilter = {}) {
    const { port, ...facts } = await this.#call("claim", filter) as {
      port: number;
      path: string;
      interfaceNumber: number;
      description: string;
    };
    return {
      ...facts,
      ...this.#reportsOf(port),
      /** All messages are sent in one turn of the event loop. */
      send: (...messages: string[]) => this.#call("send", port, messages),
      close: () => this.#call("close", port),
    };
  }

  list() {
    return this.#call("list") as Promise<BoardSlot[]>;
  }

  /** Counts the kinds that a libusb context has; Deno opens the other kinds as it likes. */
  get openDescriptors() {
    const directory = `/proc/${this.#child.pid}/fd`;
    return [...Deno.readDirSync(directory)].filter(({ name }) => {
      try {
        return /eventfd|timerfd/.test(Deno.readLinkSync(`${directory}/${name}`));
      } catch {
        return false; // closed meanwhile
      }
    }).length;
  }

  /** How often the main thread has gone to sleep, and its CPU time in clock ticks. */
  get activity() {
    const task = `/proc/${this.#child.pid}/task/${this.#child.pid}`;
    const [user, system] = Deno.readTextFileSync(`${task}/stat`).split(" ").slice(13).map(Number);
    const sleeps = Deno.readTextFileSync(`${task}/status`).match(/^voluntary_ctxt_switches:.*/m);
    return `${sleeps} ticks: ${user + system}`;
  }

  /** Ends the input, and gives the exit code once nothing keeps the process alive. */
  async finish() {
    this.#child.stdin.end();
    return (await this.#exited)[0];
  }

  async [Symbol.asyncDispose]() {
    this.#child.kill("SIGKILL");
    await this.#exited;
  }

  #reportsOf(port: number) {
    return this.#reports[port] ??= { bulk: [], interrupt: [], errors: [], lost: [] };
  }

  #call(...call: unknown[]) {
    const reply = Promise.withResolvers();
    this.#calls.push(reply);
    this.#child.stdin.write(`${JSON.stringify(call)}\n`);
    return reply.promise;
  }
}
