import { formatId } from "../../frontends/cardem/board_kinds.ts";
import { Boards, type BoardSlot } from "../../frontends/cardem/boards.ts";
import { writeStderr } from "../../log/stderr.ts";
import { print } from "../../log/stdout.ts";
import { formatTable } from "../../text/table.ts";
import { defineCommand, UsageError } from "../options/options.ts";

export const command = defineCommand({
  description: "Lists each slot of the attached card-emulation boards, and whether it is usable. " +
    "It changes nothing on a board, and does not disturb slots that are in use.",
  options: {
    json: { help: "Print a JSON array, for scripts" },
    config: { help: `Print a configuration for "osmo-remsim run" with every slot` },
  },
  run({ json, config }): Promise<number> {
    if (json && config) throw new UsageError(`Cannot use "--json" together with "--config"`);
    const slots = new Boards().list();
    if (json) print(`${JSON.stringify(slots.map(toJson), null, 2)}\n`);
    else if (config) print(toConfig(slots));
    else if (slots.length > 0) print(toTable(slots));
    if (slots.length === 0 && !json) writeStderr("No card-emulation board is attached.\n");
    return Promise.resolve(0);
  },
});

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

/** Every key is always there, so that scripts need not ask. */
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

/** A slot that is only busy or forbidden is included: that passes, and numbers should not shift. */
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
