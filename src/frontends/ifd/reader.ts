import type { SlotRunner } from "../../client/slot_runner.ts";
import type { Frontend } from "../../client/slot_types.ts";
import { MAX_ATR_LENGTH } from "../../iso7816/atr.ts";
import type { Log } from "../../log/log.ts";
import type { Lines } from "../../rspro/messages.ts";
import { apduToTpdu } from "./apdu.ts";
import { encodeMessage, KIND, MAX_PAYLOAD_BYTES, type RelayMessage, WireError } from "./wire.ts";

// An application reads pcscd's state a moment after it changes, and would miss a very short absence.
// After an unmapping the minimum is lower, because an operator is waiting for the next card.
const ABSENT_AFTER_SWAP_MS = 250;
const ABSENT_AFTER_UNMAPPING_MS = 40;

const OFF: Lines = { resetActive: true, vccPresent: false, clkActive: false, cardPresent: true };
const ON: Lines = { resetActive: false, vccPresent: true, clkActive: true, cardPresent: true };
const POWER_ACTIONS: Record<number, Lines[] | undefined> = {
  [KIND.powerDown]: [OFF],
  [KIND.powerUp]: [ON],
  [KIND.reset]: [{ ...ON, resetActive: true }, ON],
};

/** What a reader needs of its slot. */
export type ReaderSlot = Pick<SlotRunner, "transmit" | "setLines" | "status" | "log">;

/** One pcscd reader: tells the driver of a slot's card, and runs the driver's requests on it. */
export class Reader<S extends ReaderSlot = SlotRunner> implements Frontend {
  readonly slot: S;
  readonly #send: (bytes: Uint8Array) => void;
  readonly #log: Log;
  #insertions = 0;
  /** The card that the driver has been told of. */
  #card: number | undefined;
  #busy = false;
  #owesMapped: boolean;
  #removedAt = -Infinity;
  #absentMs = 0;
  #insertTimer: ReturnType<typeof setTimeout> | undefined;

  constructor(
    makeSlot: (frontend: Frontend) => S,
    send: (bytes: Uint8Array) => void,
    wireVersion: number,
  ) {
    this.#owesMapped = wireVersion >= 2;
    this.slot = makeSlot(this);
    this.#send = send;
    this.#log = this.slot.log("DMAIN");
  }

  onInsert(atr: Uint8Array): void {
    const insert = (): void => {
      this.#card = this.#insertions = (this.#insertions + 1) >>> 0;
      const payload = atr.subarray(0, MAX_ATR_LENGTH);
      this.#send(encodeMessage({ kind: KIND.insert, number: this.#card, payload }));
    };
    const wait = this.#removedAt + this.#absentMs - performance.now();
    if (wait > 0) this.#insertTimer = setTimeout(insert, wait);
    else insert();
  }

  onRemove(): void {
    clearTimeout(this.#insertTimer);
    if (this.#card === undefined) return;
    this.#send(encodeMessage({ kind: KIND.remove, number: this.#card }));
    this.#card = undefined;
    this.#removedAt = performance.now();
    this.#absentMs = ABSENT_AFTER_SWAP_MS;
    this.onLinkChange();
  }

  onLinkChange(): void {
    if (this.slot.status().mapping === null) this.#absentMs = ABSENT_AFTER_UNMAPPING_MS;
    else if (this.#owesMapped) {
      this.#owesMapped = false;
      this.#send(encodeMessage({ kind: KIND.mapped }));
    }
  }

  /** Takes a message from the driver. Throws a WireError at one that no driver sends. */
  handle({ kind, tag, number, payload }: RelayMessage): void {
    if (kind === KIND.ping) return this.#send(encodeMessage({ kind: KIND.pong }));
    const changes = POWER_ACTIONS[kind];
    if (!changes && kind !== KIND.apdu) throw new WireError(`a message is of unknown kind ${kind}`);
    if (this.#busy) throw new WireError("a request came before the last one was answered");
    if (number !== this.#card) return this.#fail(tag);
    if (!changes) return this.#transmit(tag, payload);
    for (const lines of changes) this.slot.setLines(lines);
    this.#send(encodeMessage({ kind: KIND.done, tag }));
  }

  #transmit(tag: number, apdu: Uint8Array): void {
    const command = apduToTpdu(apdu);
    if (typeof command === "string") return this.#fail(tag, `Refusing a command: ${command}`);
    this.#busy = true;
    this.slot.transmit(command, (outcome) => {
      this.#busy = false;
      if (typeof outcome === "string") this.#fail(tag);
      else if (outcome.length < 2 || outcome.length > MAX_PAYLOAD_BYTES) {
        this.#fail(
          tag,
          `The card's answer has ${outcome.length} bytes, not 2-${MAX_PAYLOAD_BYTES}`,
        );
      } else this.#send(encodeMessage({ kind: KIND.done, tag, payload: outcome }));
    });
  }

  #fail(tag: number, reason?: string): void {
    if (reason) this.#log.error(reason);
    this.#send(encodeMessage({ kind: KIND.failed, tag }));
  }
}
