// What has come of each PIN that a modem has sent or asked about (ETSI TS 102 221 clauses 11.1.9 to
// 11.1.13; 3GPP TS 51.011 clauses 9.2.9 to 9.2.13). No value is ever read.

import { isSuccess } from "../../iso7816/status_words.ts";
import { CLASS_GSM, HEADER_LENGTH, isInterindustry, statusWord } from "../../iso7816/tpdu.ts";

const UNBLOCK = 0x2c;
/** VERIFY, CHANGE, DISABLE, ENABLE and UNBLOCK. */
const PIN_COMMANDS = [0x20, 0x24, 0x26, 0x28, UNBLOCK];
const WRONG_IN_GSM = 0x9804;
const BLOCKED = [0x63c0, 0x6983, 0x9840];
/** More different PINs than this are not followed. */
const MAX_PINS = 16;

export interface PinFacts {
  /** Such as `PIN1`, `PUK1` or `ADM1`. */
  name: string;
  /** How often the modem sent a value that the card took, and one that it did not. */
  accepted: number;
  refused: number;
  /** Null where the card's last word on this PIN did not tell. */
  triesLeft: number | null;
}

function pinName([cla, ins, , reference]: Uint8Array): string {
  const kind = ins === UNBLOCK ? "PUK" : "PIN";
  // GSM's UNBLOCK CHV calls the first PIN 0.
  if (reference <= 0x01) return `${kind}1`;
  if (reference === (cla === CLASS_GSM ? 0x02 : 0x81)) return `${kind}2`;
  if (reference >= 0x0a && reference <= 0x0e) return `ADM${reference - 0x09}`;
  return `${kind} ${reference.toString(16).padStart(2, "0")}`;
}

export class Pins {
  readonly #pins = new Map<string, PinFacts>();

  get facts(): PinFacts[] {
    return [...this.#pins.values()].map((pin) => ({ ...pin }));
  }

  /** Takes each command with its answer. */
  follow(command: Uint8Array, response: Uint8Array): void {
    const cla = command[0];
    if (!PIN_COMMANDS.includes(command[1]) || !(isInterindustry(cla) || cla === CLASS_GSM)) return;
    const sw = statusWord(response);
    const triesLeft = BLOCKED.includes(sw) ? 0 : (sw & 0xfff0) === 0x63c0 ? sw & 0x0f : null;
    // Any other error is about the command, and says nothing of the PIN.
    if (!isSuccess(sw) && triesLeft === null && sw !== WRONG_IN_GSM) return;
    const name = pinName(command);
    const pin = this.#pins.get(name) ?? { name, accepted: 0, refused: 0, triesLeft };
    if (this.#pins.size < MAX_PINS) this.#pins.set(name, pin);
    pin.triesLeft = triesLeft;
    const onlyAsks = command.length === HEADER_LENGTH || command[4] === 0;
    if (!onlyAsks) pin[isSuccess(sw) ? "accepted" : "refused"]++;
    if (onlyAsks || !isSuccess(sw) || command[1] !== UNBLOCK) return;
    const unblocked = this.#pins.get(name.replace("PUK", "PIN"));
    if (unblocked) unblocked.triesLeft = null;
  }
}
