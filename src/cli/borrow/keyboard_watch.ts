// Tells Ctrl-C, which a terminal sends to our whole process group, from a signal to us alone. Deno
// does not say who sent a signal, so a shell in our group listens too, and reports what it gets.
import { within } from "../../time/clock.ts";

/** How long that shell has to report a signal. */
const REPORT_MS = 1000;
/** It prints a byte for each signal, and ends with its input, which we hold open. */
const SCRIPT =
  'trap "echo; again=1" INT QUIT; while again=; read -r line || [ "$again" ]; do :; done';

export class KeyboardWatch {
  readonly #reports: ReadableStreamDefaultReader<Uint8Array>;
  #next: Promise<boolean> | undefined;

  constructor() {
    const shell = new Deno.Command("/bin/sh", {
      args: ["-c", SCRIPT],
      stdin: "piped",
      stdout: "piped",
    })
      .spawn();
    this.#reports = shell.stdout.getReader();
  }

  /** Whether a signal that we have just got went to the whole group. */
  async hasSent(signal: Deno.Signal): Promise<boolean> {
    if (signal !== "SIGINT" && signal !== "SIGQUIT") return false;
    let isReported = false;
    this.#next ??= this.#reports.read().then(({ done }) => !done);
    await within(REPORT_MS, this.#next.then((hasByte) => isReported = hasByte));
    if (isReported) this.#next = undefined;
    return isReported;
  }
}
