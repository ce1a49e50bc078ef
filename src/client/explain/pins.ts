// What has come of each PIN that a modem has sent or asked about. No value is kept.

import {
  PIN_INS,
  type PinAttempt,
  pinAttemptOf,
  pinName,
  pinOutcomeOf,
} from "../../iso7816/pin_commands.ts";
import { HEADER_LENGTH, statusWord } from "../../iso7816/tpdu.ts";

/** More different PINs than this are not followed. */
const MAX_PINS = 16;

export interface PinFacts {
  /** Such as `PIN1`, `PUK1` or `ADM1`. */
  name: string;
  /** How often the modem sent a value that the card took, and one that it did not. */
  accepted: number;
  refused: number;
  /** Whether the card refused the last value that the modem sent. */
  lastRefused: boolean;
  /** Null where the card's last word on this PIN did not tell. */
  triesLeft: number | null;
}

/** The PIN that a command without data asks about: the one that it would present if it had data. */
function queryOf(command: Uint8Array): PinAttempt | undefined {
  const asks = command[1] === PIN_INS.verify || command[1] === PIN_INS.unblock;
  return asks ? pinAttemptOf(Uint8Array.of(...command, 0)) : undefined;
}

export class Pins {
  readonly #pins = new Map<string, PinFacts>();

  get facts(): PinFacts[] {
    return [...this.#pins.values()].map((pin) => ({ ...pin }));
  }

  /** Takes each command with its answer. */
  follow(command: Uint8Array, response: Uint8Array): void {
    const attempt = pinAttemptOf(command) ?? queryOf(command);
    const outcome = attempt && pinOutcomeOf(statusWord(response));
    if (!attempt || !outcome) return;
    const name = pinName(attempt);
    const pin = this.#pins.get(name) ??
      { name, accepted: 0, refused: 0, lastRefused: false, triesLeft: null };
    if (this.#pins.size < MAX_PINS) this.#pins.set(name, pin);
    pin.triesLeft = outcome.isAccepted ? null : outcome.triesLeft ?? null;
    if (command.length === HEADER_LENGTH || command[4] === 0) return;
    pin[outcome.isAccepted ? "accepted" : "refused"]++;
    pin.lastRefused = !outcome.isAccepted;
    const unblocked = attempt.isPuk && outcome.isAccepted &&
      this.#pins.get(pinName({ ...attempt, isPuk: false }));
    if (unblocked) unblocked.triesLeft = null;
  }
}
