import { formatId } from "../../frontends/cardem/board_kinds.ts";
import { Boards, type BoardSlot } from "../../frontends/cardem/boards.ts";
import { writeStderr } from "../../log/stderr.ts";
import { print } from "../../log/stdout.ts";
import { jsonText } from "../../text/json.ts";
import { formatTable } from "../../text/table.ts";
import { defineCommand, UsageError } from "../options/options.ts";
import { nonEmpty } from "../options/value_parsers.ts";
import { replaceFile } from "../replace_file.ts";

const NO_BOARD = "No card-emulation board is attached";

export const command = defineCommand({
  description: "Lists each slot of the attached card-emulation boards, and whether it is usable. " +
    "It changes nothing on a board, and does not disturb slots that are in use.",
  options: {
    json: { help: "Print a JSON array, for scripts" },
    config: { help: `Print a configuration for "osmo-remsim run" with every slot` },
    output: {
      value: "FILE",
      parse: nonEmpty,
      help: "Write the configuration to FILE. An older one is kept as FILE.1, FILE.2 and so on",
    },
  },
  run({ json, config, output }): Promise<number> {
    if (json && config) throw new UsageError(`Cannot use "--json" together with "--config"`);
    if (output && !config) throw new UsageError(`Cannot use "--output" without "--config"`);
    const slots = new Boards().list();
    if (config) makeConfig(slots, output);
    else if (json) print(`${jsonText(slots.map(toJson), 2)}\n`);
    else if (slots.length > 0) print(toTable(slots));
    else writeStderr(`${NO_BOARD}.\n`);
    return Promise.resolve(0);
  },
});

function makeConfig(slots: BoardSlot[], output: string | undefined): void {
  if (!slots.some((slot) => slot.filter)) {
    const why = slots.map(({ board, path, problem }) => `${board} at ${path}: ${problem}`);
    const untouched = output ? `; ${output} is left as it is` : "";
    throw new Error(`Cannot make a configuration${untouched}. ${why.join("; ") || NO_BOARD}.`);
  }
  if (!output) return void print(toConfig(slots));
  const backup = replaceFile(output, toConfig(slots));
  writeStderr(`Wrote ${output}${backup ? `; the old file is kept as ${backup}` : ""}\n`);
}

function toTable(slots: BoardSlot[]): string {
  return formatTable([
    ["BOARD", "USB ID", "PATH", "ADDRESS", "INTERFACE", "SERIAL", "FIRMWARE", "USABLE"],
    ...slots.map((slot) => [
      slot.board,
      `${formatId(slot.vendor)}:${formatId(slot.product)}`,
      slot.path,
      slot.address,
      slot.interface ?? "-",
      slot.serial ?? "-",
      slot.firmware ?? "-",
      slot.usable ? "yes" : `no: ${slot.problem}`,
    ]),
  ]);
}

/** A slot as JSON. Every key is always present, so that scripts need not test for it. */
function toJson(slot: BoardSlot): Record<string, unknown> {
  return {
    board: slot.board,
    vendor: formatId(slot.vendor),
    product: formatId(slot.product),
    path: slot.path,
    address: slot.address,
    interface: slot.interface ?? null,
    serial: slot.serial ?? null,
    firmware: slot.firmware ?? null,
    usable: slot.usable,
    problem: slot.problem ?? null,
  };
}

/** Busy and forbidden slots are included: those states pass, and slot numbers should not shift. */
function toConfig(slots: BoardSlot[]): string {
  let clientSlot = 0;
  const sections = slots.map(({ board, path, serial, problem, filter }) => {
    const title = `# ${board} at ${path}${serial ? `, serial ${serial}` : ""}\n`;
    if (!filter) return `${title}# Left out: ${problem}\n`;
    const keys = Object.entries(filter)
      .map(([name, value]) => `usb-${name} = ${JSON.stringify(value)}\n`);
    return `${title}${problem ? `# Not usable now: ${problem}\n` : ""}` +
      `[[slot]]\nclient-slot = ${clientSlot++}\n${keys.join("")}`;
  });
  const defaults = `# Set your server, and an id that no other host has.\n` +
    `server-ip = "127.0.0.1"\nclient-id = 0\n`;
  return [defaults, ...sections].join("\n");
}
