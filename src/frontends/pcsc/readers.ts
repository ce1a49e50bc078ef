import type { PcscContext, ReaderStatus } from "../../../ffi/pcsc/pcsclite.ts";
import { spacedHex } from "../../text/hex.ts";
import { formatTable } from "../../text/table.ts";

/** The names of pcscd's readers. Throws if it has none. */
export async function readerNames(context: PcscContext): Promise<string[]> {
  const names = await context.listReaders();
  if (names.length > 0) return names;
  throw new Error(
    "pcscd has no readers. For a remote SIM, add an entry to /etc/reader.conf.d and restart " +
      "pcscd; its log says what is wrong with an entry.",
  );
}

/** The reader that `choice` names: in full, by its number in the list, or by a part of its name. */
export function chooseReader(names: string[], choice: string): string {
  const matches = names.includes(choice)
    ? [choice]
    : /^\d+$/.test(choice)
    ? names.filter((_, index) => index === Number(choice))
    : names.filter((name) => name.toLowerCase().includes(choice.toLowerCase()));
  if (matches.length === 1) return matches[0];
  const list = formatTable(names.map((name, index) => [`  ${index}`, name])).trimEnd();
  const problem = matches.length === 0 ? "No reader matches" : "Several readers match";
  throw new Error(`${problem} "${choice}". The readers are:\n${list}`);
}

/** A table of readers and their cards. */
export function formatReaders(names: string[], statuses: ReaderStatus[]): string {
  const rows = statuses.map(({ card, use, atr }, index) => {
    const state = card === "present" && use !== "free" ? "present, in use" : card;
    return [index, names[index], state, spacedHex(atr)];
  });
  return formatTable([["NR", "READER", "CARD", "ATR"], ...rows]);
}
