import assert from "node:assert/strict";
import { encodeMessage, MessageReader } from "../../../src/frontends/ifd/wire.ts";
import { Pcscd } from "../../support/pcscd.ts";
import { scriptedPeers } from "../../support/peers.ts";
import { dist, Program, run, tempDir } from "../../support/program.ts";
import { until } from "../../support/wait.ts";

export const DRIVER = "libifd_remsim_client.so";
export const READER = "osmo-remsim-client 00 00";

/** The path of something that `make test-setup` builds. */
export const built = (name: string) => new URL(`../../../build/${name}`, import.meta.url).pathname;

/** Bits of a connect mask. */
export const [T0, T1, RAW] = [1, 2, 4];

export const entry = (device: string, libpath: string, name = "osmo-remsim-client") =>
  `FRIENDLYNAME "${name}"\nDEVICENAME ${device}\nLIBPATH ${libpath}\n\n`;

export function writeScript(path: string, text: string) {
  Deno.mkdirSync(path.replace(/[^/]*$/, ""), { recursive: true });
  // From a child, or a process that another test forks meanwhile would keep the file busy.
  const args = ["-c", 'printf "#!/bin/sh\\n%s\\n" "$1" >"$0~" && chmod 755 "$0~"', path, text];
  assert.ok(new Deno.Command("sh", { args }).outputSync().success);
  Deno.renameSync(`${path}~`, path);
}

/** A script's line that becomes the real helper. */
export const HELPER = `exec ${dist("osmo-remsim")} "$@"`;

/** A server, a bank and a real pcscd with the driver under AddressSanitizer. */
export class Rig {
  readonly #stack = new AsyncDisposableStack();
  readonly #peers = this.#stack.use(scriptedPeers());
  readonly server = this.#peers.server;
  readonly bank = this.#peers.bank;
  readonly directory = this.#stack.use(tempDir()).path;
  readonly libpath = `${this.directory}/${DRIVER}`;
  readonly device = `0:0:127.0.0.1:${this.server.port}`;
  pcscd: Pcscd;

  constructor(driver = DRIVER) {
    Deno.copyFileSync(built(`asan/${driver}`), this.libpath);
    Deno.symlinkSync(dist("osmo-remsim"), `${this.directory}/osmo-remsim`);
  }

  /** Makes the pcscd without starting it. */
  prepare(conf = entry(this.device, this.libpath), env = {}) {
    const sanitizer = { LD_PRELOAD: "libasan.so.8", ASAN_OPTIONS: "detect_leaks=0" };
    return this.pcscd = this.#stack.use(new Pcscd(conf, { ...sanitizer, ...env }));
  }

  /** The environment under which `script` runs in pcscd's place, inside its mount namespace. */
  wrapPcscd(script: string) {
    writeScript(`${this.directory}/bin/pcscd`, `PATH=\${PATH#*:}\n${script}`);
    return { PATH: `${this.directory}/bin:${Deno.env.get("PATH")}` };
  }

  /** The entry of a reader that is client 0:0 of `site`'s server. */
  entryFor(site) {
    return entry(`0:0:127.0.0.1:${site.server.port}`, this.libpath);
  }

  /** Where the prepared pcscd's driver looks for the helpers' socket. */
  socketPath() {
    Deno.mkdirSync(`${this.pcscd.run}/osmo-remsim`, { recursive: true });
    return `${this.pcscd.run}/osmo-remsim/ifd.sock`;
  }

  /** Starts a real helper for each connection to that socket, as our socket unit does. */
  async helperSocket(...options: string[]) {
    const args = ["--accept", "--inetd", "-l", this.socketPath(), "-E", "HOME"];
    const helper = [dist("osmo-remsim"), "client-ifd", ...options];
    const systemd = this.app("systemd-socket-activate", [...args, ...helper]);
    await systemd.waitFor(/Listening/);
    return systemd;
  }

  /** Listens on that socket, and gives `act` each message, a way to answer and the first message. */
  scriptedHelper(act) {
    const listener = Deno.listen({ transport: "unix", path: this.socketPath() });
    const serve = async (conn) => {
      const reader = new MessageReader();
      const send = (...messages) =>
        conn.write(Buffer.concat(messages.map(encodeMessage))).catch(() => {});
      let open;
      for await (const chunk of conn.readable) {
        for (const message of reader.push(chunk)) act(message, send, open ??= message);
      }
    };
    (async () => {
      for await (const conn of listener) serve(conn).catch(() => {});
    })();
    return listener;
  }

  /** Starts pcscd, and a pcsc_scan on it. */
  async start(conf?: string, env = {}) {
    await (this.pcscd ?? this.prepare(conf, env)).start();
    const scan = this.app("pcsc_scan", ["-n"]);
    await scan.waitFor(/Card state/, "stdout");
    const seen = (state: string, count: number) =>
      scan.waitFor(new RegExp(`Card ${state}.*\\s+ATR`), "stdout", count);
    return Object.assign(scan, {
      inserted: (count = 1) => this.#explained(seen("inserted, *\\n", count)),
      /** Waits until the last state that it printed is an empty reader. */
      removed: () =>
        this.#explained(until("removal", () => /removed(?![^]*Card state)/.test(scan.stdout))),
    });
  }

  /** What pcscd, the driver and spawned helpers have logged. */
  get log() {
    return this.pcscd.program.stdout + this.pcscd.program.stderr;
  }

  logged(pattern: RegExp) {
    return this.#explained(until(`${pattern}`, () => pattern.test(this.log)));
  }

  /** The processes that pcscd has started and not yet reaped. */
  helpers() {
    const { stdout } = new Deno.Command("sh", {
      args: ["-c", 'grep -ls "^PPid:.$0$" /proc/[0-9]*/status', `${this.pcscd.program.pid}`],
    }).outputSync();
    return (new TextDecoder().decode(stdout).match(/\d+/g) ?? []).map(Number);
  }

  /** Starts a PC/SC application from /usr/bin, or ours. */
  app(name: string, args: (string | number)[] = []) {
    const path = name === "osmo-remsim" ? name : `/usr/bin/${name}`;
    return this.#stack.use(new Program(path, args, { env: this.pcscd.env }));
  }

  /** Sends lines through scriptor. */
  scriptor(input: string, reader = READER) {
    return run("/usr/bin/scriptor", ["-r", reader], { input, env: this.pcscd.env });
  }

  /** Runs pcsc_app.c, and gives its lines. */
  async pcscApp(mask: number, commands: string[], { pci = 0, reader = READER } = {}) {
    const args = [reader, mask, pci, ...commands];
    const { stdout } = await run(built("pcsc_app"), args, { env: this.pcscd.env });
    return stdout.trimEnd().split("\n");
  }

  pcsc(args: (string | number)[] = [], input = "") {
    return run("osmo-remsim", ["pcsc", ...args], { input, env: this.pcscd.env });
  }

  #explained<T>(wait: Promise<T>) {
    return wait.catch((error) => assert.fail(`${error.message}\n${this.log}`));
  }

  async [Symbol.asyncDispose]() {
    const { program } = this.pcscd ?? {};
    await this.#stack.disposeAsync();
    // Printed, since an error from here would hide the test's own, and be hidden by it.
    const crashed = /Sanitizer|runtime error|Internal error/.test(program?.stderr ?? "");
    if (crashed) console.error(program.stderr);
    assert.ok(!crashed, "pcscd or a helper crashed");
  }
}
