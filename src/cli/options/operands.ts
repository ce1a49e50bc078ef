// Operands that name a card, a slot or a peer. Each function throws UsageError.
import { parseIccid } from "../../iso7816/iccid.ts";
import { type ClientSlot, MAX_ID } from "../../rspro/messages.ts";
import { errorText } from "../../text/error_text.ts";
import { UsageError } from "./options.ts";

/** The number of a peer or a slot. `operand` is the text that holds it, for the error. */
export function idOperand(digits: string, operand: string): number {
  if (Number(digits) <= MAX_ID) return Number(digits);
  throw new UsageError(`Cannot use "${operand}": ids and slots are 0-${MAX_ID}`);
}

/** Whether a text was meant as an ICCID, even a wrong one. */
export function looksLikeIccid(text: string): boolean {
  return /\d{3}/.test(text.replace(/\W/g, "")) && !text.includes(":");
}

export function iccidOperand(text: string): string {
  try {
    return parseIccid(text);
  } catch (cause) {
    throw new UsageError(`Cannot use "${text}" as an ICCID: ${errorText(cause)}`, { cause });
  }
}

/** `C23:0`, or `23:0`. */
export function clientOperand(text: string): ClientSlot {
  const ids = /^c?(\d+):(\d+)$/i.exec(text.trim())?.slice(1).map((id) => idOperand(id, text));
  if (!ids) throw new UsageError(`Expected a client slot such as "C23:0", not "${text}"`);
  return { clientId: ids[0], slotNr: ids[1] };
}

/**
 * A slot, a peer, the server or a card, spelt as the server wants it: `C23:0`, `C23`, `B1:0`, `B1`,
 * `server`, or an ICCID, which may be typed in groups. Undefined without any word.
 */
export function whereOperand(words: string[]): string | undefined {
  if (words.length === 0) return undefined;
  const text = words.join(" ").trim();
  if (text.toLowerCase() === "server") return "server";
  const [, kind, ids] = /^([bc]?)(\d{1,6}(?::\d+)?)$/i.exec(text) ?? [];
  if (kind) return kind.toUpperCase() + ids.split(":").map((id) => idOperand(id, text)).join(":");
  if (ids) throw new UsageError(`"${text}" could be a client or a bank: write C${ids} or B${ids}`);
  if (looksLikeIccid(text)) return iccidOperand(text);
  throw new UsageError(
    `Expected a client (C23:0, C23), a bank (B1:0, B1), "server" or an ICCID, not "${text}"`,
  );
}
