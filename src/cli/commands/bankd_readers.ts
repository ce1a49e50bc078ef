// The bankd's --list-readers and --check. Neither touches a card, so both are safe beside a
// running bankd.
import { PcscContext, PcscError } from "../../../ffi/pcsc/pcsclite.ts";
import {
  formatSlotsFile,
  matchWarnings,
  readBankRules,
  type SlotsFile,
} from "../../bankd/slots_file.ts";
import { logAlways } from "../../log/log.ts";
import { print } from "../../log/stdout.ts";
import { printable } from "../../text/printable.ts";

const warn = (text: string): void => logAlways("notice", `Warning: ${text}`);
const counted = (count: number, noun: string): string =>
  `${count} ${noun}${count === 1 ? "" : "s"}`;

/** The names of pcscd's readers, and a warning if there may be others that it ignores. */
async function attachedReaders(): Promise<{ readers: string[]; warnings: string[] }> {
  const context = await PcscContext.open();
  try {
    const readers = await context.listReaders();
    const limit = `pcscd has reached its limit of ${readers.length} readers, and ignores any ` +
      "others; pcsc-lite 2.5 has no limit";
    return { readers, warnings: await context.isFull(readers) ? [limit] : [] };
  } finally {
    await context.close();
  }
}

/** Prints a slots file for the attached readers. */
export async function listReaders({ bankId, slotCount }: SlotsFile): Promise<void> {
  const { readers, warnings } = await attachedReaders();
  if (readers.length === 0) throw new Error("pcscd has no readers; check cables and drivers");
  // pcscd lists readers in the order in which they turned up, which differs from boot to boot.
  const byName = (name: string): string =>
    name.replace(/\d+/g, (digits) => digits.padStart(8, "0"));
  readers.sort((a, b) => byName(a) < byName(b) ? -1 : 1);
  print(formatSlotsFile(bankId, readers));
  warnings.forEach(warn);
  if (readers.length > slotCount) {
    warn(`to use all of these, start the bankd with --num-slots ${readers.length} or more`);
  }
}

/** Throws if the bankd would refuse the file, and warns of rows that would not do their job. */
export async function checkSlotsFile(file: SlotsFile): Promise<void> {
  const { rules, warnings, note } = await readBankRules(file);
  if (note) logAlways("notice", note);
  try {
    const attached = await attachedReaders();
    warnings.push(
      ...attached.warnings,
      ...matchWarnings(file.path, [...rules.values()], attached.readers),
    );
  } catch (error) {
    if (!(error instanceof PcscError)) throw error;
    warnings.push(`the rows were not compared with any readers. ${error.message}`);
  }
  warnings.forEach(warn);
  const summary = `${counted(rules.size, "slot")} of bank ${file.bankId}`;
  print(`${printable(file.path)}: ${summary}, ${counted(warnings.length, "warning")}\n`);
}
