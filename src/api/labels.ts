// The labels of cards, and the conditions that choose cards by them.

import { tidyIccid } from "../iso7816/iccid.ts";

export const MAX_KEY_LENGTH = 32;
export const MAX_VALUE_LENGTH = 200;
export const MAX_LABELS_PER_CARD = 32;
/** A card with this label is never lent. Its value is the reason. */
export const DISABLED_KEY = "disabled";
/** The server knows these of every card, so no label may have them as its key. */
const RESERVED_KEYS = ["iccid", "bank"];

/** The labels of one card. A value may hold any character, so print it with care. */
export type Labels = Record<string, string>;

/** Changes by ICCID and key. Null, like an empty value, removes a label. */
export type LabelChanges = Record<string, Record<string, string | null>>;

/** One `--where`. An empty value asks for a card without that label. */
export type Condition = [key: string, value: string];

/** What conditions are checked against. A row of `/cards` is one. */
export interface LabelledCard {
  iccid: string | null;
  imsi?: string | null;
  bank?: { bankId: number; slotNr: number };
  labels?: Labels;
}

/** Throws an Error that says why this cannot be a label. */
export function checkLabel(key: string, value: string | null): void {
  checkKey(key);
  if (RESERVED_KEYS.includes(key)) {
    throw new Error(`the key "${key}" cannot be set, as the server knows it of each card`);
  }
  if (value !== null && [...value].length > MAX_VALUE_LENGTH) {
    throw new Error(`the value of "${key}" is longer than ${MAX_VALUE_LENGTH} characters`);
  }
}

/** A card's labels after a change. Throws an Error that names the rule which it breaks. */
export function changedLabels(labels: Labels, change: LabelChanges[string]): Labels {
  const result = { ...labels };
  for (const [key, value] of Object.entries(change)) {
    checkLabel(key, value);
    if (value) result[key] = value;
    else delete result[key];
  }
  if (Object.keys(result).length > MAX_LABELS_PER_CARD) {
    throw new Error(`a card can have at most ${MAX_LABELS_PER_CARD} labels`);
  }
  return result;
}

/** Splits `KEY=VALUE` at its first equals sign. Throws an Error if there is none. */
export function splitPair(text: string): [key: string, value: string] {
  const at = text.indexOf("=");
  if (at < 0) throw new Error("expected KEY=VALUE");
  return [text.slice(0, at), text.slice(at + 1)];
}

/** Reads `KEY=VALUE` as a condition, whose key may have any letter case. Throws an Error. */
export function parseCondition(text: string): Condition {
  const [key, value] = splitPair(text);
  checkKey(key.toLowerCase());
  return [key.toLowerCase(), value];
}

/**
 * Makes the test of whether a card meets all conditions. Letter case does not matter, and a final
 * `*` matches any rest. `bank` is a bank's id or name, or a slot: `1`, `B1`, `1:0` or `B1:0`.
 * The IMSI that a card gives goes before a label `imsi`.
 */
export function cardMatcher(conditions: Condition[]): (card: LabelledCard) => boolean {
  const tests = conditions.map(([key, value]) => conditionTest(key, fold(value)));
  return (card) => tests.every((test) => test(card));
}

function conditionTest(key: string, pattern: string): (card: LabelledCard) => boolean {
  if (key === "bank") {
    const matches = valueTest(pattern.replace(/^b/, ""));
    const namesSlot = pattern.includes(":");
    return ({ bank }) => matches(bank && `${bank.bankId}${namesSlot ? `:${bank.slotNr}` : ""}`);
  }
  const matches = valueTest(key === "iccid" ? fold(tidyIccid(pattern)) : pattern);
  if (key === "iccid") return ({ iccid }) => matches(iccid ?? undefined);
  const labelOf = ({ labels }: LabelledCard): string | undefined =>
    labels && Object.hasOwn(labels, key) ? labels[key] : undefined;
  if (key === "imsi") return (card) => matches(card.imsi ?? labelOf(card));
  return (card) => matches(labelOf(card));
}

function valueTest(pattern: string): (value: string | undefined) => boolean {
  if (!pattern.endsWith("*")) return (value) => fold(value ?? "") === pattern;
  const prefix = pattern.slice(0, -1);
  return (value) => value !== undefined && fold(value).startsWith(prefix);
}

function fold(text: string): string {
  return text.normalize().toLowerCase();
}

function checkKey(key: string): void {
  if (/^[a-z0-9][a-z0-9_-]*$/.test(key) && key.length <= MAX_KEY_LENGTH) return;
  throw new Error(
    `the key ${JSON.stringify(key.slice(0, 2 * MAX_KEY_LENGTH))} is not a word of up to ` +
      `${MAX_KEY_LENGTH} lower-case letters, digits, "_" and "-"`,
  );
}
