import { SlotRunner } from "../../client/slot_runner.ts";
import type { SlotSettings } from "../../client/slot_types.ts";
import type { SlotStatus } from "../../client/slot_status.ts";
import type { Log } from "../../log/log.ts";
import type { Timer } from "../../time/clock.ts";
import { asClause, BoardError, NotYetKnown } from "./board_error.ts";
import { Directions } from "./directions.ts";
import { type BoardSettings, Emulator } from "./emulator.ts";
import type { PortSource } from "./port.ts";

/** How often a missing board is looked for. Hotplug events need udev, which small hosts lack. */
const RESCAN_MS = 1000;
/** How soon to look again while serial numbers are being read. */
const RECHECK_MS = 50;

/** A slot's status, with its board. */
export interface ModemStatus extends SlotStatus {
  /** Null while the board is missing. `firmware` is null until the board has told its version. */
  usb: { path: string; interface: number; firmware: string | null } | null;
}

/** What to do about a board that is missing or unplugged. */
export type MissingBoardPolicy =
  /** Give up. */
  | "none"
  /** Wait, unless it is clear from the start that waiting cannot help. */
  | "wait"
  /** Wait whatever the cause: other slots share the process. */
  | "always";

/** A modem on a board, served by a remote SIM. The links stay up while the board comes and goes. */
export class ModemFrontend {
  readonly slot: SlotRunner;
  readonly #boards: PortSource;
  readonly #settings: BoardSettings;
  readonly #missingBoardPolicy: MissingBoardPolicy;
  readonly #log: Log;
  /** Kept here, so that the directions that were learnt outlast an unplug. */
  readonly #directions: Directions;
  readonly #gaveUp = Promise.withResolvers<string>();
  #emulator: Emulator | undefined;
  /** The board's place, kept after an unplug for the event scripts that follow it. */
  #usb: { path?: string; interface?: number };
  #rescan: Timer | undefined;
  /** The lines last logged about the missing board. */
  #lastTrouble: string[] = [];

  constructor(
    boards: PortSource,
    board: BoardSettings,
    slot: SlotSettings,
    missingBoardPolicy: MissingBoardPolicy,
  ) {
    this.#boards = boards;
    this.#settings = board;
    this.#missingBoardPolicy = missingBoardPolicy;
    this.#usb = board.filter;
    this.slot = new SlotRunner(slot, {
      hasBoard: true,
      board: () => this.#emulator?.isAttached ? this.#emulator : undefined,
      onInsert: (atr) => this.#emulator?.insert(atr),
      onRemove: () => this.#emulator?.remove(),
      scriptVariables: () => ({
        REMSIM_USB_PATH: this.#usb.path ?? "",
        REMSIM_USB_INTERFACE: String(this.#usb.interface ?? 0),
      }),
    });
    this.#log = this.slot.log("DST2");
    this.#directions = new Directions(board.cardSends, this.#log);
  }

  /** Resolves to the reason if an unplug ends this frontend. */
  get gaveUp(): Promise<string> {
    return this.#gaveUp.promise;
  }

  /** Claims the board and connects. Throws a BoardError if it is not to wait for the board. */
  start(): void {
    this.slot.setAttached(false);
    const error = this.#claim();
    const impatient = this.#missingBoardPolicy === "none" ||
      (this.#missingBoardPolicy === "wait" && error?.permanent);
    if (error && impatient && !(error instanceof NotYetKnown)) throw error;
    if (error) this.#onRefused(error);
    this.slot.start();
  }

  /** Puts the modem back on its local SIM, and lets go of board and links. */
  async stop(): Promise<void> {
    this.#rescan?.cancel();
    this.#emulator?.prepareToClose();
    const stopping = this.slot.stop();
    await Promise.all([stopping, this.#emulator?.close()]);
  }

  status(): ModemStatus {
    const port = this.#emulator?.port;
    const firmware = this.#emulator?.firmware ?? null;
    const usb = port ? { path: port.path, interface: port.interfaceNumber, firmware } : null;
    return { ...this.slot.status(), usb };
  }

  #claim(): BoardError | undefined {
    try {
      const onLost = (reason: string): void => this.#onLost(reason);
      const { port } = this.#emulator = new Emulator(
        this.#boards,
        this.#settings,
        this.slot,
        this.#directions,
        onLost,
      );
      this.#usb = { path: port.path, interface: port.interfaceNumber };
      this.#lastTrouble = [];
      this.slot.problems.clear("noBoard");
    } catch (error) {
      if (error instanceof BoardError) return error;
      throw error;
    }
  }

  #onLost(reason: string): void {
    const trouble = `Lost ${this.#emulator?.port.description}: ${reason}`;
    this.#emulator = undefined;
    // Power the card down, or the next modem would find its PIN still verified.
    this.slot.setLines({ resetActive: false, vccPresent: false, clkActive: false });
    this.slot.setAttached(false);
    this.#onMissing(trouble);
  }

  #onRefused(error: BoardError): void {
    if (error instanceof NotYetKnown) this.#claimAfter(RECHECK_MS);
    else this.#onMissing(error.message, error.reason);
  }

  #onMissing(trouble: string, reason = asClause(trouble)): void {
    if (this.#missingBoardPolicy === "none") return this.#gaveUp.resolve(trouble);
    const lines = trouble.split("\n");
    // An error that only leaves out the list of attached boards is not logged again.
    if (lines.some((line, at) => line !== this.#lastTrouble[at])) {
      this.#log.error(lines[0]);
      for (const line of [...lines.slice(1), "Waiting for the board"]) this.#log.notice(line);
      this.#lastTrouble = lines;
    }
    this.slot.problems.raise("noBoard", { reason });
    this.#claimAfter(RESCAN_MS);
  }

  #claimAfter(delayMs: number): void {
    this.#rescan = this.slot.clock.after(delayMs, () => {
      const error = this.#claim();
      if (error) this.#onRefused(error);
    });
  }
}
