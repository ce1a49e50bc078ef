// VERIFY, CHANGE, DISABLE, ENABLE and UNBLOCK PIN: ETSI TS 102 221 clauses 11.1.9 to 11.1.13.
import { type Access, ADF_ISIM, CODES, KEY } from "./profile.ts";
import { type CardState, type Code, type Handler, type Pin, SW } from "./state.ts";

const PIN_TRIES = 3;
const PUK_TRIES = 10;
const CODE_BYTES = 8;

/** The PINs of a new card, by key reference. */
export function newPins(): Record<number, Pin> {
  const pin = (value: string, enabled: boolean, puk?: string): Pin => ({
    value,
    tries: PIN_TRIES,
    enabled,
    verified: false,
    puk: puk ? { value: puk, tries: PUK_TRIES } : null,
  });
  return {
    [KEY.pin]: pin(CODES.pin, false, CODES.puk),
    [KEY.pin2]: pin(CODES.pin2, true, CODES.puk2),
    [KEY.isimPin2]: pin(CODES.isimPin2, true, CODES.puk2),
    [KEY.adm]: pin(CODES.adm, true),
  };
}

/** The PIN that a key reference names in `directory`. The ISIM has a PIN2 of its own. */
export function pinAt(reference: number, directory: string, card: CardState): Pin | undefined {
  return card.pins[reference === KEY.pin2 && directory === ADF_ISIM ? KEY.isimPin2 : reference];
}

/** Whether an access condition is met. */
export function isAllowed(access: Access, card: CardState): boolean {
  if (access === "always" || access === "never") return access === "always";
  const pin = card.pins[KEY[access]];
  return pin.verified || !pin.enabled;
}

/** Compares, and counts a failure. */
function present(code: Code, value: string, fullTries: number): number {
  if (code.tries === 0) return SW.blocked;
  if (value !== code.value) return SW.triesLeft | --code.tries;
  code.tries = fullTries;
  return SW.ok;
}

function presentPin(pin: Pin, value: string): number {
  const sw = present(pin, value, PIN_TRIES);
  pin.verified = sw === SW.ok;
  return sw;
}

const isValidPin = (value: string): boolean => /^\d{4,8}$/.test(value);

/** Makes the handler of a command that carries one of `counts` codes for the PIN in P2. */
function pinCommand(counts: number[], run: (pin: Pin, codes: string[]) => number): Handler {
  return ({ p1, p2, data }, channel, card) => {
    if (p1 !== 0) return SW.wrongP1P2;
    const pin = pinAt(p2, channel.df, card);
    if (!pin) return SW.referenceNotFound;
    if (!counts.includes(data.length / CODE_BYTES)) return SW.wrongLength;
    const codes = Array.from({ length: data.length / CODE_BYTES }, (_, i) => {
      const bytes = data.subarray(i * CODE_BYTES, (i + 1) * CODE_BYTES);
      return String.fromCharCode(...bytes).replace(/\xff+$/, "");
    });
    return run(pin, codes);
  };
}

const triesOf = ({ tries }: Code): number => tries === 0 ? SW.blocked : SW.triesLeft | tries;

/**
 * VERIFY PIN. Without data it tells the tries left, unless the PIN is verified or blocked. A
 * disabled PIN is still compared.
 */
export const verifyPin: Handler = pinCommand(
  [0, 1],
  (pin, codes) =>
    codes.length > 0 ? presentPin(pin, codes[0]) : pin.verified ? SW.ok : triesOf(pin),
);

/** CHANGE PIN. */
export const changePin: Handler = pinCommand([2], (pin, [old, next]) => {
  if (!pin.enabled) return SW.conditionsNotSatisfied;
  if (!isValidPin(next)) return SW.wrongData;
  const sw = presentPin(pin, old);
  if (sw === SW.ok) pin.value = next;
  return sw;
});

function switchPin(enabled: boolean): Handler {
  return pinCommand([1], (pin, [value]) => {
    // Only a user's PIN, which has a PUK, can be switched off.
    if (pin.enabled === enabled || !pin.puk) return SW.conditionsNotSatisfied;
    const sw = presentPin(pin, value);
    if (sw === SW.ok) pin.enabled = enabled;
    return sw;
  });
}

/** DISABLE PIN. */
export const disablePin: Handler = switchPin(false);

/** ENABLE PIN. */
export const enablePin: Handler = switchPin(true);

/** UNBLOCK PIN, which also enables it; without data it tells the PUK's tries left. */
export const unblockPin: Handler = pinCommand([0, 2], (pin, codes) => {
  if (!pin.puk) return SW.referenceNotFound;
  if (codes.length === 0) return triesOf(pin.puk);
  const [puk, value] = codes;
  if (!isValidPin(value)) return SW.wrongData;
  const sw = present(pin.puk, puk, PUK_TRIES);
  if (sw === SW.ok) Object.assign(pin, { value, tries: PIN_TRIES, enabled: true, verified: true });
  return sw;
});
