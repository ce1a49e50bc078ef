import assert from "node:assert/strict";
import { run, tempDir } from "./program.ts";
import { until } from "./wait.ts";

/** A shell command on a real terminal, in a tmux server and a home directory of its own. */
export class Terminal {
  readonly #dir = tempDir();
  readonly home = this.#dir.path;

  /** The screen shows "exit code N" when the command has ended. */
  static async open(command: string) {
    const terminal = new Terminal();
    const cache = `OSMO_REMSIM_CACHE=${Deno.env.get("HOME")}/.cache/osmo-remsim`;
    const line = `HOME=${terminal.home} ${cache} ${command}; echo "exit code $?"; exec cat`;
    await terminal.#tmux(
      "new-session",
      "-d",
      "-x",
      160,
      "-y",
      100,
      "-c",
      terminal.home,
      "sh",
      "-c",
      line,
    );
    return terminal;
  }

  /** Types texts and keys, by tmux's names. */
  type(...keys: string[]) {
    return this.#tmux("send-keys", ...keys);
  }

  async shows(pattern: RegExp) {
    let screen = "";
    const probe = async () => pattern.test(screen = await this.#tmux("capture-pane", "-p"));
    await until(() => `${pattern} on this screen:\n${screen}`, probe);
  }

  async #tmux(...args: (string | number)[]) {
    const own = ["tmux", "-f", "/dev/null", "-S", `${this.home}/tmux`];
    const { code, stdout, stderr } = await run("/usr/bin/env", [...own, ...args]);
    assert.equal(code, 0, stderr);
    return stdout;
  }

  async [Symbol.asyncDispose]() {
    await this.#tmux("kill-server");
    this.#dir[Symbol.dispose]();
  }
}
