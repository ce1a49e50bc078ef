import type { Selection } from "../../iso7816/current_file.ts";
import {
  PIN1,
  PIN_INS,
  type PinAttempt,
  pinName,
  pinOutcomeOf,
} from "../../iso7816/pin_commands.ts";
import { statusWord } from "../../iso7816/tpdu.ts";
import type { ProblemScope } from "../../problems/problem_set.ts";
import type { Clock } from "../../time/clock.ts";
import { exchange, type PoweredCard } from "../cards.ts";
import { askGsmStatus, askUiccTries, type PinStatus } from "./ask_tries.ts";
import {
  mayBeSamePin,
  PinGuard,
  placeAttempt,
  type PlacedAttempt,
  refusalStatus,
} from "./pin_guard.ts";

const CODES = ["wrongPin", "pinBlocked", "pinHeldBack"] as const;
/** Beyond this many PINs in trouble on one card, the oldest is no longer shown. */
const MAX_TROUBLES = 32;

/** A PIN that has not been accepted since it was refused. It does not keep the value. */
interface Trouble {
  code: typeof CODES[number];
  attempt: PlacedAttempt;
  client: string;
  triesLeft: number | undefined;
}

export interface CardPinsOptions {
  /** The bank slot's name and problems. */
  slot: string;
  problems: ProblemScope;
  clock: Clock;
  isGuarded: boolean;
}

/** Sends a slot's PIN commands through the guard, if that is on, and raises their problems. */
export class CardPins {
  readonly guard: PinGuard | undefined;
  readonly #options: CardPinsOptions;
  #troubles: Trouble[] = [];

  constructor(options: CardPinsOptions) {
    this.#options = options;
    this.guard = options.isGuarded ? new PinGuard() : undefined;
  }

  /** The card's answer to `command`, which makes `presented`, or else the guard's refusal. */
  async present(
    card: PoweredCard,
    command: Uint8Array,
    presented: PinAttempt,
    { selection, client }: { selection: Selection; client: string },
  ): Promise<Uint8Array> {
    const placed = placeAttempt(presented, selection);
    const { tries, isNotNeeded } = await this.#askStatus(card, placed, command[0]);
    const attempt = { ...placed, mayGoUnchecked: isNotNeeded && command[1] === PIN_INS.verify };
    const refusal = this.guard?.check(attempt, tries, client, this.#options.clock.now());
    if (refusal) {
      const code = refusal.rule === "lastTry"
        ? "pinHeldBack"
        : tries === 0
        ? "pinBlocked"
        : "wrongPin";
      this.#raise({ code, attempt, client, triesLeft: tries });
      const sw = refusalStatus(attempt, refusal);
      return Uint8Array.of(sw >> 8, sw & 0xff);
    }
    const answer = await exchange(card, command);
    const outcome = pinOutcomeOf(statusWord(answer));
    this.guard?.note(attempt, tries, outcome);
    if (outcome?.isAccepted) {
      // An accepted PUK has unblocked its PIN too.
      this.#drop((other) => mayBeSamePin(other, attempt) && (attempt.isPuk || !other.isPuk));
      this.#show();
    } else if (outcome) {
      const triesLeft = outcome.triesLeft ?? (tries && tries > 1 ? tries - 1 : undefined);
      this.#raise({
        code: triesLeft === 0 ? "pinBlocked" : "wrongPin",
        attempt,
        client,
        triesLeft,
      });
    }
    return answer;
  }

  /** Clears the problems. What the guard remembers stays. */
  clearProblems(): void {
    this.#troubles = [];
    this.#show();
  }

  /** Without the guard, the card is not asked. */
  async #askStatus(
    card: PoweredCard,
    attempt: PlacedAttempt,
    cla: number,
  ): Promise<PinStatus> {
    if (!this.guard) return {};
    if (attempt.isGsm) return await askGsmStatus(card, attempt);
    const told = await askUiccTries(card, attempt, cla);
    const tries = this.guard.triesLeft(attempt, told);
    // Of a disabled PIN, many cards tell the tries only in the GSM class.
    const isNotNeeded = told === "notNeeded";
    const isDisabled = tries === undefined && isNotNeeded && attempt.reference === PIN1;
    return { tries: isDisabled ? (await askGsmStatus(card, attempt)).tries : tries, isNotNeeded };
  }

  #raise(trouble: Trouble): void {
    const { code, attempt } = trouble;
    const isSame = (other: PlacedAttempt): boolean =>
      other.isPuk === attempt.isPuk && mayBeSamePin(other, attempt);
    // A PIN stays blocked by the client that spent its last try, whoever tries it after that.
    const isKnown = this.#troubles.some((each) =>
      each.code === "pinBlocked" && isSame(each.attempt)
    );
    if (code === "pinBlocked" && isKnown) return;
    // A try that was held back does not undo the card's earlier refusal.
    this.#troubles = this.#troubles.filter((each) =>
      !isSame(each.attempt) ||
      (code !== "pinBlocked" && each.code !== code && each.code !== "pinBlocked")
    ).slice(1 - MAX_TROUBLES);
    this.#troubles.push({ ...trouble, attempt: { ...attempt, value: "" } });
    this.#show();
  }

  #drop(isMended: (attempt: PlacedAttempt) => boolean): void {
    this.#troubles = this.#troubles.filter(({ attempt }) => !isMended(attempt));
  }

  /** A slot has one problem for each code, so each shows the latest of its kind. */
  #show(): void {
    const { problems, slot } = this.#options;
    for (const code of CODES) {
      const trouble = this.#troubles.findLast((each) => each.code === code);
      if (trouble) {
        const { attempt, client, triesLeft } = trouble;
        problems.raise(code, { pin: pinName(attempt), client, slot, triesLeft }, {
          causedBy: client,
        });
      } else problems.clear(code);
    }
  }
}
