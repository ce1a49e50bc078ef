import type { BankSlot, ClientSlot } from "./messages.ts";

export function sameClientSlot(a: ClientSlot, b: ClientSlot): boolean {
  return a.clientId === b.clientId && a.slotNr === b.slotNr;
}

export function sameBankSlot(a: BankSlot, b: BankSlot): boolean {
  return a.bankId === b.bankId && a.slotNr === b.slotNr;
}

/** Such as `C23:0`. */
export function clientSlotName(slot: ClientSlot): string {
  return `C${slot.clientId}:${slot.slotNr}`;
}

/** Such as `B1:4`. */
export function bankSlotName(slot: BankSlot): string {
  return `B${slot.bankId}:${slot.slotNr}`;
}

/** The inverse of `clientSlotName`. Undefined for any other text. */
export function parseClientSlotName(name: string): ClientSlot | undefined {
  const match = /^C(\d+):(\d+)$/.exec(name);
  return match ? { clientId: Number(match[1]), slotNr: Number(match[2]) } : undefined;
}
