// The commands that spend a try of a PIN, PUK or ADM key, and what their answers mean: ETSI TS 102
// 221 clauses 9.5.1 and 11.1.9 to 11.1.13, and 3GPP TS 51.011 clauses 9.2.9 to 9.2.13.

import { isSuccess } from "./status_words.ts";
import { CLASS_GSM, HEADER_LENGTH } from "./tpdu.ts";

/** 21 is VERIFY with its data in BER-TLV. */
export const PIN_INS = {
  verify: 0x20,
  verifyTlv: 0x21,
  change: 0x24,
  disable: 0x26,
  enable: 0x28,
  unblock: 0x2c,
} as const;
/** Key references. Bit 8 makes one local to an application. */
export const PIN1 = 0x01, PIN2 = 0x81;
const UNIVERSAL_PIN = 0x11;
const CODE_BYTES = 8;
/** CHV1 is number 1, or 0 in UNBLOCK CHV, and CHV2 is number 2. */
const REFERENCE_OF_CHV = [PIN1, PIN1, PIN2];
const INSTRUCTIONS: ReadonlySet<number> = new Set(Object.values(PIN_INS));

/** A secret that a command presents to the card. */
export interface PinAttempt {
  /** The UICC's key reference, also for a CHV. */
  reference: number;
  /** Whether the secret is that PIN's PUK. */
  isPuk: boolean;
  isGsm: boolean;
  /** The secret, in hex. */
  value: string;
  /** Whether the PIN has a new value if the command succeeds. */
  setsPin: boolean;
}

/** What the card made of a secret. `triesLeft` is 0 once it is blocked, and missing if not told. */
export type PinOutcome = { isAccepted: true } | { isAccepted: false; triesLeft?: number };

/** Whether a command presents, changes or asks about a PIN, going by its instruction alone. */
export function isPinCommand([, ins]: Uint8Array): boolean {
  return INSTRUCTIONS.has(ins);
}

/** The secret that a command presents, if any. Without data, a command only asks for the tries. */
export function pinAttemptOf(command: Uint8Array): PinAttempt | undefined {
  const ins = command[1];
  if (!INSTRUCTIONS.has(ins) || command.length <= HEADER_LENGTH) return undefined;
  const [cla, , , p2] = command;
  const isGsm = (cla & 0xf0) === CLASS_GSM;
  // In the proprietary classes, these instructions mean other things.
  if (cla & 0x80 && !isGsm) return undefined;
  const isPuk = ins === PIN_INS.unblock;
  const setsPin = isPuk || ins === PIN_INS.change;
  const length = setsPin ? CODE_BYTES : command[4];
  const value = command.subarray(HEADER_LENGTH, HEADER_LENGTH + length).toHex();
  return { reference: isGsm ? REFERENCE_OF_CHV[p2] ?? p2 : p2, isPuk, isGsm, value, setsPin };
}

/** What the status word of such a command says. Undefined if the secret was not judged. */
export function pinOutcomeOf(sw: number): PinOutcome | undefined {
  if (isSuccess(sw)) return { isAccepted: true };
  if ((sw & 0xfff0) === 0x63c0) return { isAccepted: false, triesLeft: sw & 0x0f };
  if (sw === 0x6983 || sw === 0x9840) return { isAccepted: false, triesLeft: 0 };
  return sw === 0x9804 || sw === 0x6300 ? { isAccepted: false } : undefined;
}

/** Whether a key reference is that of an administrative key. */
export function isAdmKey(reference: number): boolean {
  return (reference & 0x7f) >= 0x0a && (reference & 0x7f) <= 0x0e;
}

/** The usual name of a secret, such as PIN1, PUK2 or ADM1. */
export function pinName({ reference, isPuk }: PinAttempt): string {
  const kind = isPuk ? "PUK" : "PIN";
  if (reference === PIN1 || reference === PIN2) return `${kind}${reference === PIN1 ? 1 : 2}`;
  if (reference === UNIVERSAL_PIN) return `universal ${kind}`;
  if (isAdmKey(reference) && !isPuk) return `ADM${(reference & 0x0f) - (reference & 0x80 ? 4 : 9)}`;
  return `${kind} with reference ${Uint8Array.of(reference).toHex()}`;
}
