import type { Log } from "../../log/log.ts";
import { atrProblems, speedProblem } from "./firmware.ts";
import { requestedSpeed } from "./messages.ts";
import { knownFaults } from "./quirks.ts";

/** Tells the log, once each, what a board's firmware cannot do. */
export class FirmwareNotices {
  /** The firmware's version. Undefined until it is read, and if the board does not give it. */
  version: string | undefined;
  readonly #log: Log;
  #versionIsRead = false;
  #atr: Uint8Array | undefined;
  #lastPpsTrouble = "";

  constructor(log: Log) {
    this.#log = log;
  }

  onVersion(version: string | undefined): void {
    this.version = version;
    this.#versionIsRead = true;
    const faults = version === undefined ? [] : knownFaults(version);
    if (faults.length === 0) this.#log.info(`Firmware ${version ?? "version unknown"}`);
    else this.#log.notice(`Firmware ${version} has known faults: ${faults.join("; ")}`);
    this.#checkAtr();
  }

  onAtr(atr: Uint8Array): void {
    if (atr.toHex() === this.#atr?.toHex()) return;
    this.#atr = atr;
    this.#checkAtr();
  }

  /** The board has accepted this PPS request, whatever it asks for. */
  onPps(request: Uint8Array): void {
    this.#log.info(`The modem chose its speed with PTS ${request.toHex()}`);
    const speed = requestedSpeed(request), protocol = request[1] & 0x0f;
    let trouble = speed === undefined ? undefined : speedProblem(speed, this.version);
    if (protocol !== 0) trouble = `it chose T=${protocol}, and only T=0 works`;
    if (trouble && trouble !== this.#lastPpsTrouble) {
      this.#log.error(`The board cannot follow the modem's PPS: ${trouble}; use --atr-compat`);
    }
    this.#lastPpsTrouble = trouble ?? "";
  }

  #checkAtr(): void {
    if (!this.#atr || !this.#versionIsRead) return;
    const problems = atrProblems(this.#atr, this.version);
    if (problems.length === 0) return;
    this.#log.notice(
      `The board cannot honour the ATR ${this.#atr.toHex()}: ${problems.join("; ")}. ` +
        "If the modem finds no card, use --atr-compat",
    );
  }
}
