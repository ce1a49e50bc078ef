// The rules of the PIN guard, for one card. It does no I/O and reads no clock.
//
// 1. A secret that the card has refused is not sent to it again.
// 2. The last try is spent only on a value that the card has accepted, or after `allow-pin`.
//    Tries that cannot be learnt count as the last.
//
// A local PIN belongs to an application, and which one is current may be known only in part. So a
// refusal counts wherever the application could be the same, and an acceptance only where it surely is.
import { ADF, type Selection } from "../../iso7816/current_file.ts";
import { isAdmKey, type PinAttempt, type PinOutcome } from "../../iso7816/pin_commands.ts";
import { AID_PREFIX } from "../../iso7816/short_file_ids.ts";

/** How long an allowance to spend a last try holds. */
export const ALLOWANCE_MS = 5 * 60_000;
/** Beyond this many values, the oldest is forgotten. Rule 2 still holds for it. */
export const MAX_REMEMBERED = 256;
const PIN_TRIES = 3;

/** An attempt, with what is known of whose PIN it is. */
export interface PlacedAttempt extends PinAttempt {
  /** The known start of the application's AID; empty for a global PIN. */
  aid: string;
  /** Equal for two attempts only if they are surely at the same PIN or its PUK. Undefined if in doubt. */
  key: string | undefined;
  /** It is a VERIFY of a PIN that is not needed, which many cards accept without comparing it. */
  mayGoUnchecked?: boolean;
}

/** The tries left as the card tells them: "notNeeded" if the PIN is verified or disabled. */
export type ToldTries = number | "notNeeded" | undefined;

/** Why an attempt is kept from the card. */
export interface Refusal {
  rule: "refusedBefore" | "lastTry";
  /** Undefined if they cannot be learnt. */
  triesLeft: number | undefined;
}

/** Finds whose PIN an attempt is at, from what is selected on its channel. */
export function placeAttempt(
  attempt: PinAttempt,
  { aid = "", directory }: Selection,
): PlacedAttempt {
  const { reference, isGsm } = attempt;
  const at = (aid: string, place: string | undefined): PlacedAttempt => (
    { ...attempt, aid, key: place === undefined ? undefined : `${reference} ${place}` }
  );
  // The reference 0 leaves it to the card which PIN is meant.
  if (reference < 0x80) return at("", reference === 0 ? undefined : "");
  // Most cards make CHV2 the USIM's PIN2 (3GPP TR 31.900), but not all.
  if (isGsm) return at(AID_PREFIX.usim, "gsm");
  if (!directory) return at(aid, undefined);
  if (!directory.startsWith(ADF)) return at(aid, `${aid} ${directory}`);
  return at(aid, aid.length >= AID_PREFIX.usim.length ? aid : undefined);
}

/** Whether two attempts may be at the same PIN, or at it and its PUK. */
export function mayBeSamePin(a: PlacedAttempt, b: PlacedAttempt): boolean {
  return a.reference === b.reference && (a.aid.startsWith(b.aid) || b.aid.startsWith(a.aid));
}

const mayBeSameSecret = (a: PlacedAttempt, b: PlacedAttempt): boolean =>
  a.isPuk === b.isPuk && mayBeSamePin(a, b);

const isSameSecret = (a: PlacedAttempt, b: PlacedAttempt): boolean =>
  a.isPuk === b.isPuk && a.key !== undefined && a.key === b.key;

/** Decides which attempts may reach a card, and remembers how the card judged them. */
export class PinGuard {
  #judged: { attempt: PlacedAttempt; wasAccepted: boolean }[] = [];
  /** The tries after this session's attempts, for when the card says only "notNeeded". */
  #tries: { attempt: PlacedAttempt; count: number }[] = [];
  #allowance: { client: string; until: number } | undefined;

  /** Lets `client` spend one last try, in place of any earlier allowance. */
  allow(client: string, now: number): void {
    this.#allowance = { client, until: now + ALLOWANCE_MS };
  }

  /** The card has left, or may run another profile. */
  forget(): void {
    this.#judged = [];
    this.#tries = [];
    this.#allowance = undefined;
  }

  /** Another program may have had the card, and spent tries. */
  forgetTries(): void {
    this.#tries = [];
  }

  /** The tries that are left, from what the card has told and what it answered before. */
  triesLeft(attempt: PlacedAttempt, told: ToldTries): number | undefined {
    if (told !== "notNeeded") return told;
    return this.#tries.find((known) => isSameSecret(known.attempt, attempt))?.count;
  }

  /** Undefined if the attempt may be sent. That uses up the allowance, if it needs one. */
  check(
    attempt: PlacedAttempt,
    triesLeft: number | undefined,
    client: string,
    now: number,
  ): Refusal | undefined {
    const earlier = this.#judged.filter((each) => each.attempt.value === attempt.value);
    const isKnownGood = earlier.some(({ attempt: other, wasAccepted }) =>
      wasAccepted && isSameSecret(other, attempt) &&
      (attempt.mayGoUnchecked || !other.mayGoUnchecked)
    );
    if (isKnownGood) return undefined;
    if (earlier.some((each) => !each.wasAccepted && mayBeSameSecret(each.attempt, attempt))) {
      return { rule: "refusedBefore", triesLeft };
    }
    // A blocked PIN has no try to spend, and the card says so itself.
    if (triesLeft !== undefined && triesLeft !== 1) return undefined;
    const allowance = this.#allowance;
    if (allowance?.client !== client || now >= allowance.until) {
      return { rule: "lastTry", triesLeft };
    }
    this.#allowance = undefined;
  }

  /** Takes the card's answer to an attempt that was sent with `triesBefore` left. */
  note(
    attempt: PlacedAttempt,
    triesBefore: number | undefined,
    outcome: PinOutcome | undefined,
  ): void {
    if (outcome?.isAccepted && attempt.mayGoUnchecked) return this.#noteUnchecked(attempt);
    this.#noteTries(attempt, triesBefore, outcome);
    if (!outcome || (triesBefore === 0 && !outcome.isAccepted)) return;
    const { isAccepted } = outcome;
    // A secret has one value, so the latest verdict replaces those that contradict or repeat it.
    this.#judged = this.#judged.filter(({ attempt: other, wasAccepted }) =>
      isAccepted
        ? !isSameSecret(other, attempt) || !(wasAccepted || other.value === attempt.value)
        : !(mayBeSameSecret(other, attempt) && other.value === attempt.value)
    );
    this.#judged.push({ attempt, wasAccepted: isAccepted });
    if (isAccepted && attempt.setsPin) {
      const isChanged = (other: PlacedAttempt): boolean =>
        !other.isPuk && (attempt.reference === 0 || mayBeSamePin(other, attempt));
      this.#judged = this.#judged.filter((each) => !isChanged(each.attempt));
    }
    if (this.#judged.length > MAX_REMEMBERED) this.#judged.shift();
  }

  /** Such an acceptance proves neither the value nor that the tries were restored. */
  #noteUnchecked(attempt: PlacedAttempt): void {
    this.#tries = this.#tries
      .filter((known) => known.count === PIN_TRIES || !mayBeSameSecret(known.attempt, attempt));
    this.#judged = this.#judged
      .filter((each) =>
        !(each.wasAccepted && each.attempt.mayGoUnchecked && isSameSecret(each.attempt, attempt))
      );
    this.#judged.push({ attempt, wasAccepted: true });
    if (this.#judged.length > MAX_REMEMBERED) this.#judged.shift();
  }

  #noteTries(
    attempt: PlacedAttempt,
    before: number | undefined,
    outcome: PinOutcome | undefined,
  ): void {
    const set = (attempt: PlacedAttempt, count: number | undefined): void => {
      this.#tries = this.#tries
        .filter((known) =>
          known.attempt.reference !== attempt.reference && attempt.reference !== 0
        );
      if (count !== undefined) this.#tries.push({ attempt, count });
    };
    if (attempt.isPuk) {
      if (outcome?.isAccepted) set({ ...attempt, isPuk: false }, PIN_TRIES);
    } else if (outcome?.isAccepted) {
      // The standard leaves open how many tries an administrative key has.
      set(attempt, isAdmKey(attempt.reference) ? before : PIN_TRIES);
    } else set(attempt, outcome?.triesLeft);
  }
}

/** The status word that tells a client of a refusal. It is never a success. */
export function refusalStatus({ isGsm }: PinAttempt, { triesLeft }: Refusal): number {
  if (isGsm) return triesLeft === 0 ? 0x9840 : 0x9804;
  if (triesLeft === undefined) return 0x6985;
  return triesLeft === 0 ? 0x6983 : 0x63c0 | triesLeft;
}
