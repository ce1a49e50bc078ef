// The text of --read-ahead-file: a table of commands in hex, and for each entry a pair of its hash
// and an index into that table, the oldest first.

import { canReadAhead, kindOf } from "../../iso7816/read_ahead_rules.ts";
import { MAX_ENTRIES, STOP } from "./ngram_model.ts";

const FORMAT = "osmo-remsim read-ahead";
/** It must change when the hashes of history.ts or ngram_model.ts do. */
const VERSION = 1;
/** With MAX_ENTRIES, this keeps the file under 1 MiB. */
const MAX_TABLE_CHARACTERS = 400_000;

export function encodeModel(learnt: ReadonlyMap<number, string>): string {
  const table = new Map<string, number>();
  const steps: number[] = [];
  let characters = 0;
  for (const [hash, command] of [...learnt].reverse()) {
    if (!table.has(command)) {
      characters += `"${command}",`.length;
      if (characters > MAX_TABLE_CHARACTERS) break;
      table.set(command, table.size);
    }
    steps.push(table.get(command)!, hash);
  }
  const commands = [...table.keys()];
  return `${
    JSON.stringify({ format: FORMAT, version: VERSION, commands, steps: steps.reverse() })
  }\n`;
}

function isAllowed(command: unknown): boolean {
  return command === STOP ||
    (typeof command === "string" && /^([\da-f]{2}){5,260}$/.test(command) &&
      canReadAhead(kindOf(Uint8Array.fromHex(command))));
}

/** Throws unless the whole text is sound, and each of its commands may be sent ahead. */
export function decodeModel(text: string): Map<number, string> {
  let parsed: Record<string, unknown> | null;
  try {
    parsed = JSON.parse(text);
  } catch (cause) {
    throw new Error("it is damaged: not valid JSON", { cause });
  }
  const { format, version, commands, steps } = parsed ?? {};
  if (format !== FORMAT) throw new Error("it is not a read-ahead file");
  if (version !== VERSION) throw new Error(`it is not of version ${VERSION}`);
  if (!Array.isArray(commands) || !Array.isArray(steps) || steps.length > 2 * MAX_ENTRIES) {
    throw new Error("it is damaged: its commands or steps are missing, or too many");
  }
  if (!commands.every(isAllowed)) {
    throw new Error("it is damaged: it holds a command that may not be sent ahead");
  }
  const learnt = new Map<number, string>();
  for (let i = 0; i < steps.length; i += 2) {
    const [hash, index] = [steps[i], steps[i + 1]];
    if (!Number.isInteger(hash) || !Number.isInteger(index) || !(index in commands)) {
      throw new Error(`it is damaged: step ${i / 2 + 1} is not a hash and a command`);
    }
    learnt.set(hash, commands[index]);
  }
  return learnt;
}
