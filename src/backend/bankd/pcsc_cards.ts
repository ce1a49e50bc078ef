import { loadPcsc, PcscContext } from "../../../ffi/pcsc/pcsclite.ts";
import { getLog } from "../../log/log.ts";
import { errorText } from "../../text/error_text.ts";
import { readTextFile } from "../../text/text_file.ts";
import type { OpenCard } from "./cards.ts";
import { parseSlotsCsv, type ReaderRule } from "./slots_csv.ts";

const log = getLog("DMAIN");

/** Reads the rules of one bank from a slots file, by slot, and logs what it makes of them. */
export async function readReaderRules(
  path: string,
  bankId: number,
  slotCount: number,
): Promise<Map<number, ReaderRule>> {
  const text = await readTextFile(path).catch((error) => {
    const example = '"1","0","Reader Name 00 00"';
    throw new Error(`${errorText(error)}; it needs rows such as ${example}, or use --soft-sim`);
  });
  let rows: ReaderRule[];
  try {
    rows = parseSlotsCsv(text);
  } catch (error) {
    throw new Error(`Cannot use ${path}: ${errorText(error)}`);
  }
  const rules = new Map<number, ReaderRule>();
  for (const rule of rows.filter((row) => row.bankId === bankId)) {
    const { slotNr, line, source } = rule;
    const ignoring = `Ignoring line ${line} of ${path}`;
    if (slotNr >= slotCount) log.notice(`${ignoring}: --num-slots is ${slotCount}`);
    else if (rules.has(slotNr)) log.notice(`${ignoring}: slot ${slotNr} has an earlier row`);
    else {
      rules.set(slotNr, rule);
      log.info(`Slot ${slotNr} is the reader that matches "${source}"`);
    }
  }
  if (rules.size === 0) log.error(`${path} names no reader for bank ${bankId}; check --bank-id`);
  return rules;
}

/**
 * The cards in PC/SC readers; a slot's is in the first reader that its rule matches. Each opening
 * gets a context of its own, so that cards do not wait for each other and a restarted pcscd or a
 * replugged reader is simply found again. Throws if libpcsclite is missing.
 */
export function pcscCards(rules: Map<number, ReaderRule>, shared: boolean): OpenCard {
  loadPcsc();
  // pcscd may yet be started, so its absence is worth a line and no more.
  PcscContext.open().then((context) => context.close(), (error) => log.error(errorText(error)));
  return async (slotNr) => {
    const rule = rules.get(slotNr);
    if (!rule) throw new Error("The slots file names no reader for this slot");
    const context = await PcscContext.open();
    try {
      const readers = await context.listReaders();
      const reader = readers.find((name) => rule.pattern.test(name));
      if (reader === undefined) {
        const found = readers.map((name) => `"${name}"`).join(", ") || "none";
        throw new Error(`No reader matches "${rule.source}"; pcscd has ${found}`);
      }
      const card = await context.connect(reader, { shared });
      return {
        get atr(): Uint8Array {
          return card.atr;
        },
        transmit: (command) => card.transmit(command),
        reset: (cold) => card.reset(cold),
        close: () => card.disconnect({ powerDown: true }).then(() => context.close()),
      };
    } catch (error) {
      await context.close();
      throw error;
    }
  };
}
