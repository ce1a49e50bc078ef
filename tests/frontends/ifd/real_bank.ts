import assert from "node:assert/strict";
import { freePort, Program, run, tempDir } from "../../support/program.ts";

/** The built server and bankd, with the first software card mapped to client 7, slot 0. */
export class RealBank {
  readonly #stack = new AsyncDisposableStack();
  /** With `tls`, this holds client-7.pem and client-8.pem. */
  readonly keys = `${this.#stack.use(tempDir()).path}/keys`;
  /** The DEVICENAME of a reader for that card. */
  device: string;
  server: Program;
  bankd: Program;
  bankdPort = freePort();

  /** Clients are sent to `clientsDial`, which a test may have relay to `bankdPort`. */
  async start({ tls = false, clientsDial = this.bankdPort } = {}) {
    const ours = async (...args) => {
      const { code, stderr } = await run("osmo-remsim", args);
      assert.equal(code, 0, stderr);
    };
    const identity = (name) => tls ? ["--identity", `${this.keys}/${name}.pem`] : [];
    if (tls) {
      await ours("keys", "init", this.keys);
      for (const name of [["server"], ["bank", 1], ["client", 7], ["client", 8]]) {
        await ours("keys", "issue", this.keys, ...name);
      }
    }
    const ports = ["--bind-port", 0, "--rest-port", 0, "--bankd-port", clientsDial];
    this.server = this.#program("server", ...ports, ...identity("server"));
    const [, port, restPort] = await this.server.waitFor(/RSPRO on \S+:(\d+) .*:(\d+)/);
    const bank = ["-p", port, "-P", this.bankdPort, "--soft-sim"];
    this.bankd = this.#program("bankd", ...bank, ...identity("bank-1"));
    await this.bankd.waitFor(/listening for clients/);
    await ours("map", "-p", restPort, "add", "1:0", "7:0");
    this.device = `7:0:127.0.0.1:${port}`;
  }

  #program(command: string, ...args) {
    return this.#stack.use(
      new Program("osmo-remsim", [command, "--bind-ip", "127.0.0.1", ...args]),
    );
  }

  [Symbol.asyncDispose]() {
    return this.#stack.disposeAsync();
  }
}

/** Reads that card's ICCID, and what pcsc_app.c then prints. */
export const READ_ICCID = ["00a4000c022fe2", "00b000000a"];
export const ICCID_LINES = ["protocol 1", "9000", "980001010000000010f99000"];
