import type { Outcome } from "../../client/session_types.ts";
import {
  cardSendsData,
  type CardSendsRule,
  formatCardSendsRule,
  isDirectionGuessed,
  ruleFor,
} from "../../iso7816/direction.ts";
import { isSuccess } from "../../iso7816/status_words.ts";
import { HEADER_LENGTH, statusWord } from "../../iso7816/tpdu.ts";
import type { Log } from "../../log/log.ts";

/** How many pairs of class and instruction are remembered. The oldest is forgotten first. */
export const MAX_LEARNT = 32;
/** One reset may have any cause. This many, each after a silence, are the modem's time limit. */
const RESETS_TO_LEARN = 3;
const WRONG_LENGTH = 0x67;
const TECHNICAL_PROBLEM = 0x6f;

/** Which way a command's data flows: by the table, the user's rules, and what the modem has shown. */
export class Directions {
  readonly #rules: readonly CardSendsRule[];
  readonly #log: Log;
  /** For each pair whose data never came, how often; from RESETS_TO_LEARN on, it reads. */
  readonly #silences = new Map<CardSendsRule, number>();

  constructor(rules: readonly CardSendsRule[], log: Log) {
    this.#rules = rules;
    this.#log = log;
  }

  /** Whether P3 counts bytes that the card sends. */
  cardSends(header: Uint8Array): boolean {
    return cardSendsData(header, this.#rules) || this.#isLearnt(header);
  }

  /** Suggests `--card-sends` for a header whose data is late, if its direction was a guess. */
  hint(header: Uint8Array): void {
    if (!isDirectionGuessed(header)) return;
    this.#log.notice(
      `The modem sent no data for ${header.toHex()}. If this command gets data from the card, ` +
        `add --card-sends ${formatCardSendsRule(ruleFor(header))}`,
    );
  }

  /** The modem sent no data. Either its lines stayed up, or it waited and then reset the card. */
  onSilence(header: Uint8Array, endedBy: "timeout" | "reset"): void {
    if (!isDirectionGuessed(header)) return;
    const rule = ruleFor(header), silences = this.#silences;
    silences.set(rule, endedBy === "timeout" ? RESETS_TO_LEARN : (silences.get(rule) ?? 0) + 1);
    if (silences.size > MAX_LEARNT) silences.delete(silences.keys().next().value!);
    if (!this.#isLearnt(header)) return;
    this.#log.notice(
      `Learnt that the command ${formatCardSendsRule(rule)} gets its data from the card`,
    );
  }

  /** Forgets what was learnt of a command that turns out to carry data, or to need some. */
  onOutcome(command: Uint8Array, outcome: Outcome): void {
    if (!this.#silences.has(ruleFor(command)) || command[4] === 0) return;
    if (command.length > HEADER_LENGTH) return void this.#silences.delete(ruleFor(command));
    if (!this.#isLearnt(command) || cardSendsData(command, this.#rules)) return;
    if (!showsMissingData(outcome)) return;
    this.#silences.delete(ruleFor(command));
    this.#log.notice(
      `The card sent no data for ${command.toHex()}, so the modem is asked for it again from now on`,
    );
  }

  #isLearnt(header: Uint8Array): boolean {
    return (this.#silences.get(ruleFor(header)) ?? 0) >= RESETS_TO_LEARN;
  }
}

/** Whether a card that got only a header behaved as one that expects data with it. */
function showsMissingData(outcome: Outcome): boolean {
  if (typeof outcome === "string") return outcome === "timeout";
  if (outcome.length !== 2) return false;
  const sw = statusWord(outcome), sw1 = sw >> 8;
  // 61xx and 9Fxx offer data, so they confirm a read.
  if (sw1 === 0x61 || sw1 === 0x9f) return false;
  return isSuccess(sw) || sw1 === WRONG_LENGTH || sw1 === TECHNICAL_PROBLEM;
}
