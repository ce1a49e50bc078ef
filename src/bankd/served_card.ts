// The card as one session has it. Every command of the client passes here once, behind ride-out.
//
// The ICCID is kept true without a command of ours between two of the client's. The client's own
// commands are observed, and where those leave a doubt, the card is read right after the client has
// reset it, and then reset again. A warm reset after harmless commands costs nothing. A cold reset
// lets go of the reader, so another program may have had the card, and it is always read.
import { CurrentFiles } from "../iso7816/current_file.ts";
import { pinAttemptOf } from "../iso7816/pin_commands.ts";
import { isSuccess } from "../iso7816/status_words.ts";
import { statusWord } from "../iso7816/tpdu.ts";
import type { ClientSlot } from "../rspro/messages.ts";
import { clientSlotName } from "../rspro/slots.ts";
import type { Clock } from "../time/clock.ts";
import type { PoweredCard } from "./cards.ts";
import { type IdentitySign, identitySignOf } from "./identity_signs.ts";
import type { CardPins } from "./pins/card_pins.ts";
import type { CardIdentity, TrackedCard } from "./tracked_card.ts";

export interface ServedCardOptions {
  card: PoweredCard;
  tracked: TrackedCard;
  pins: CardPins;
  client: ClientSlot;
  clock: Clock;
  /** Whether the card has just been checked, and so reset. */
  isChecked: boolean;
  /** Whether anybody needs the ICCID. If not, the card gets no command of ours. */
  wantsIccid(): boolean;
  /** The card may have another ICCID, and not by this client's doing. */
  onForeignChange(): void;
  /** What the server is told has changed. Counts are not urgent. */
  onChange(isUrgent: boolean): void;
}

/** Whether this is an AUTHENTICATE that succeeded. A failure to synchronise has a success's status. */
function isAuthenticated(command: Uint8Array, response: Uint8Array): boolean {
  if (command[1] !== 0x88 && command[1] !== 0x89) return false;
  const sw = statusWord(response);
  // Its answer, the tag DC and AUTS, has 16 bytes, as no other has.
  return isSuccess(sw) && sw !== 0x6110 && response.length !== 16 + 2;
}

/** Counts a client's commands, guards its PINs, and follows the card's identity. */
export class ServedCard implements PoweredCard {
  readonly client: ClientSlot;
  /** The ICCID under which the client got the card. */
  servedAs: string | undefined;
  commands = 0;
  hasAuthenticated = false;
  /** Whether the card should be read again when the client has left. */
  mayHaveChanged: boolean;
  readonly #options: ServedCardOptions;
  readonly #files = new CurrentFiles();
  #atr: Uint8Array;
  /** Whether a command since the last check may have changed the identity. */
  #needsCheck = false;
  /** Whether the card has agreed to a switch of profile that has not shown yet. */
  #isSwitching = false;
  /** The ICCID as this session last saw it, even if it is now in doubt. */
  #lastIccid: string | undefined;

  /** `atr` is that of the power-up: after the check's warm reset, a card may give another. */
  constructor(options: ServedCardOptions, atr: Uint8Array) {
    this.#options = options;
    this.#atr = atr;
    this.client = options.client;
    this.servedAs = this.#lastIccid = options.tracked.iccid;
    this.mayHaveChanged = this.#isShared;
    if (options.isChecked) this.#files.reset();
    options.pins.guard?.forgetTries();
  }

  get atr(): Uint8Array {
    return this.#atr;
  }

  get identity(): CardIdentity {
    return this.#options.tracked.identity;
  }

  transmit(command: Uint8Array): Promise<Uint8Array> {
    const { card, tracked, pins, onChange } = this.#options;
    tracked.totals.commands++;
    onChange(++this.commands === 1);
    const attempt = pinAttemptOf(command);
    const answer = attempt
      ? pins.present(card, command, attempt, {
        selection: this.#files.selection(command[0]),
        client: clientSlotName(this.client),
      })
      : card.transmit(command);
    return answer.then((response) => this.#observe(command, response), this.#fail);
  }

  async reset(cold: boolean): Promise<void> {
    const { card, tracked, pins, wantsIccid, onChange } = this.#options;
    await card.reset(cold).catch(this.#fail);
    this.#atr = card.atr;
    this.#files.reset();
    const wasOpenToOthers = cold || this.#isShared;
    if (wasOpenToOthers) pins.guard?.forgetTries();
    if (!wasOpenToOthers && !this.#needsCheck) return;
    if (wantsIccid()) {
      // Another program may have used the card since this reset.
      await tracked.check(card, { isJustReset: !wasOpenToOthers });
      this.#compareIccid(wasOpenToOthers);
      this.#needsCheck = false;
    } else tracked.doubt();
    onChange(true);
  }

  close(): Promise<void> {
    return this.#options.card.close();
  }

  get #isShared(): boolean {
    return this.#options.card.whileAlone !== undefined;
  }

  readonly #fail = (error: unknown): never => {
    this.#options.tracked.fail();
    throw error;
  };

  #observe(command: Uint8Array, response: Uint8Array): Uint8Array {
    const { tracked, clock, onChange } = this.#options;
    // A reader's driver may pass a card that vanished off as an empty answer.
    if (response.length < 2) {
      tracked.fail();
      return response;
    }
    const sign = identitySignOf(command, response, this.#files.follow(command, response));
    if (sign) this.#takeSign(sign);
    if (isAuthenticated(command, response)) {
      tracked.authenticatedAt = clock.now();
      const isFirst = !this.hasAuthenticated;
      this.hasAuthenticated = true;
      onChange(isFirst);
    }
    return response;
  }

  #takeSign(sign: IdentitySign): void {
    const { tracked, onChange } = this.#options;
    const before = tracked.identity;
    if (sign.kind === "iccid") {
      // Until its reset, a card may still show the profile that it has agreed to leave.
      if (this.#isSwitching && sign.value === this.#lastIccid) return;
      tracked.setIccid(sign.value);
      this.#compareIccid(this.#isShared);
    } else if (sign.kind === "imsi") {
      // An IMSI that the card gave only after a PIN is not passed on.
      if (before.imsi && before.imsi !== sign.value) {
        tracked.identity = { ...before, imsi: sign.value };
      }
    } else {
      this.#needsCheck = this.mayHaveChanged = true;
      this.#isSwitching ||= sign.kind === "switched";
      if (sign.kind === "imsiWritten") tracked.doubtImsi();
      else if (sign.kind !== "unknown") tracked.doubt();
    }
    if (tracked.identity === before) return;
    this.mayHaveChanged = true;
    onChange(true);
  }

  /** A client keeps a card whose ICCID it has changed itself. */
  #compareIccid(wasOpenToOthers: boolean): void {
    const { tracked: { iccid }, onForeignChange } = this.#options;
    if (iccid === this.#lastIccid) return;
    if (wasOpenToOthers && !this.#needsCheck && !this.#isSwitching) onForeignChange();
    this.#lastIccid = iccid;
    this.#isSwitching = false;
  }
}
