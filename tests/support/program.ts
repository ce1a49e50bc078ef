import { within } from "../../src/time/clock.ts";
import { PATIENCE_MS, until } from "./wait.ts";

/** The path of a built program. */
export const dist = (name: string) => new URL(`../../dist/${name}`, import.meta.url).pathname;

/** A running program whose output is collected. Disposing of it kills it. */
export class Program {
  stdout = "";
  stderr = "";
  code: number | undefined;
  readonly child: Deno.ChildProcess;
  readonly #stdin;
  readonly #ended;

  /** `name` is a program in dist/, or a path. */
  constructor(name: string, args: (string | number)[] = [], options: Deno.CommandOptions = {}) {
    this.child = new Deno.Command(name.includes("/") ? name : dist(name), {
      args: args.map(String),
      ...options,
      stdin: "piped",
      stdout: "piped",
      stderr: "piped",
    }).spawn();
    this.#stdin = this.child.stdin.getWriter();
    const collect = async (stream: "stdout" | "stderr") => {
      for await (const text of this.child[stream].pipeThrough(new TextDecoderStream())) {
        this[stream] += text;
      }
    };
    this.#ended = Promise.all([this.child.status, collect("stdout"), collect("stderr")])
      .then(([status]) => this.code = status.code);
  }

  get pid() {
    return this.child.pid;
  }

  /** Writes to stdin. A program that has gone shows in its exit code, not here. */
  write(input: string | Uint8Array) {
    const bytes = typeof input === "string" ? new TextEncoder().encode(input) : input;
    return this.#stdin.write(bytes).catch(() => {});
  }

  closeStdin() {
    return this.#stdin.close().catch(() => {});
  }

  /** Waits until the stream has matched `pattern` `count` times, and returns the last match. */
  async waitFor(pattern: RegExp, stream: "stdout" | "stderr" = "stderr", count = 1) {
    const all = new RegExp(pattern, pattern.flags + "g");
    return await until(
      () => `${pattern} on ${stream}\n${this.stdout}\n${this.stderr}`,
      () => [...this[stream].matchAll(all)][count - 1],
    );
  }

  /** Waits for the end, and returns the exit code. */
  async exit() {
    await until(() => `the program to exit\n${this.stderr}`, () => this.code !== undefined);
    return this.code!;
  }

  kill(signal: Deno.Signal = "SIGTERM") {
    this.child.kill(signal);
  }

  async [Symbol.asyncDispose]() {
    try {
      if (this.code === undefined) this.kill("SIGKILL");
    } catch { /* It has just ended. */ }
    await this.closeStdin();
    // A child that it has left behind may keep its output open.
    await within(PATIENCE_MS, this.#ended);
  }
}

/** Runs a program to its end. */
export async function run(
  name: string,
  args: (string | number)[] = [],
  { input = "", ...options }: Deno.CommandOptions & { input?: string | Uint8Array } = {},
) {
  await using program = new Program(name, args, options);
  program.write(input).then(() => program.closeStdin());
  return { code: await program.exit(), stdout: program.stdout, stderr: program.stderr };
}

/** A directory that is removed when disposed of. */
export function tempDir() {
  const path = Deno.makeTempDirSync({ prefix: "remsim-test-" });
  return { path, [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }) };
}

/**
 * A port that nothing listens on. It lies below those that the kernel hands out by itself, and a
 * folder in build/ claims it, so that no test that runs beside this one can take it meanwhile.
 */
export function freePort(): number {
  const claims = dist(`../build/ports/${Deno.pid}`);
  Deno.mkdirSync(claims, { recursive: true });
  for (;;) {
    const port = 10_000 + Math.floor(Math.random() * 20_000);
    try {
      Deno.mkdirSync(`${claims}/${port}`);
      Deno.listen({ hostname: "127.0.0.1", port }).close();
      return port;
    } catch (error) {
      const isTaken = error instanceof Deno.errors.AlreadyExists ||
        error instanceof Deno.errors.AddrInUse;
      if (!isTaken) throw error;
    }
  }
}
