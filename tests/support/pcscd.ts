// A real pcscd that sees a private /run, so that a user's own is untouched.

import { Program, tempDir } from "./program.ts";
import { until } from "./wait.ts";

/**
 * Programs reach it with `env`. libpcsclite reads that once per process, and parallel tests share
 * theirs, so use it from child processes only.
 */
export class Pcscd {
  readonly #directory = tempDir();
  /** What pcscd and its drivers see as /run. */
  readonly run = `${this.#directory.path}/run`;
  readonly env = { PCSCLITE_CSOCK_NAME: `${this.run}/pcscd/pcscd.comm` };
  /** The present or the last process; its log is on stdout. */
  program: Program | undefined;

  /** Prepares a pcscd without starting it. `daemonEnv` is added to its environment. */
  constructor(readerConf: string | Uint8Array, readonly daemonEnv: Record<string, string> = {}) {
    Deno.mkdirSync(`${this.run}/pcscd`, { recursive: true });
    Deno.mkdirSync(`${this.#directory.path}/conf`);
    const bytes = typeof readerConf === "string"
      ? new TextEncoder().encode(readerConf)
      : readerConf;
    Deno.writeFileSync(`${this.#directory.path}/conf/readers`, bytes);
  }

  /** Starts it, or starts it again, and waits until its readers are set up. */
  async start() {
    for (const { name } of Deno.readDirSync(`${this.run}/pcscd`)) {
      Deno.removeSync(`${this.run}/pcscd/${name}`, { recursive: true });
    }
    const script = 'mount --bind "$0/run" /run && PATH=$PATH:/usr/sbin && ' +
      'exec pcscd --foreground --info --config "$0/conf"';
    const unshare = ["unshare", "--mount", ...Deno.uid() === 0 ? [] : ["--map-root-user"]];
    const args = [...unshare, "sh", "-c", script, this.#directory.path];
    const program = this.program = new Program("/usr/bin/env", args, { env: this.daemonEnv });
    const output = () => `${program.stdout}${program.stderr}`;
    await until(() => `pcscd to start\n${output()}`, () => {
      if (program.code !== undefined) throw new Error(`pcscd ended at its start\n${output()}`);
      return Deno.stat(this.env.PCSCLITE_CSOCK_NAME).catch(() => false).then((socket) =>
        socket && /daemon ready/.test(output())
      );
    });
    return this;
  }

  /** Ends it. On SIGINT it closes its readers first, which takes a second or more. */
  async stop(signal: Deno.Signal = "SIGKILL") {
    this.program!.kill(signal);
    await this.program!.exit();
    await this.program![Symbol.asyncDispose]();
  }

  async [Symbol.asyncDispose]() {
    await this.program?.[Symbol.asyncDispose]();
    this.#directory[Symbol.dispose]();
  }
}

/** Starts a pcscd with the given reader.conf text and extra environment. */
export async function startPcscd(readerConf: string, env: Record<string, string> = {}) {
  const pcscd = new Pcscd(readerConf, env);
  try {
    return await pcscd.start();
  } catch (error) {
    await pcscd[Symbol.asyncDispose]();
    throw error;
  }
}
