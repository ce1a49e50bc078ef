import { DEFAULT_REST_PORT, readToken } from "../../backend/rest_api.ts";
import { type ListedMap, RestClient } from "../../backend/rest_client.ts";
import { mapName } from "../../backend/slot_map.ts";
import { print } from "../../log/stdout.ts";
import { parseHost } from "../../net/address.ts";
import { MAX_ID } from "../../rspro/messages.ts";
import { bankSlotName, clientSlotName } from "../../rspro/slots.ts";
import { suggest } from "../../text/suggest.ts";
import { formatTable } from "../../text/table.ts";
import { defineCommand, UsageError } from "../options/options.ts";
import { nonEmpty, port } from "../options/value_parsers.ts";

const BANK = String.raw`b?(\d+)[: ](\d+)`;
const CLIENT = String.raw`c?(\d+)[: ](\d+)`;
/** What each action takes. Four plain numbers, as osmo-remsim-apitool wants them, also do. */
const ACTIONS: Record<string, { pattern: string; expected: string }> = {
  list: { pattern: "", expected: "nothing more" },
  add: { pattern: `${BANK} ${CLIENT}`, expected: 'BANK:SLOT CLIENT:SLOT, such as "1:0 23:0"' },
  remove: { pattern: BANK, expected: 'BANK:SLOT, such as "1:0"' },
};

/** The numbers that follow an action. */
function parseOperands(action: string | undefined, words: string[]): number[] {
  const names = Object.keys(ACTIONS);
  if (action === undefined) throw new UsageError("Expected list, add or remove");
  if (!names.includes(action)) {
    const hint = suggest(action, names);
    throw new UsageError(`Unknown action "${action}"${hint}: use list, add or remove`);
  }
  const { pattern, expected } = ACTIONS[action];
  const text = words.join(" ");
  const numbers = new RegExp(`^${pattern}$`, "i").exec(text)?.slice(1).map(Number);
  if (!numbers) throw new UsageError(`"${action}" takes ${expected}, not "${text}"`);
  if (numbers.some((number) => number > MAX_ID)) {
    throw new UsageError(`Cannot use "${text}": ids and slots are 0-${MAX_ID}`);
  }
  return numbers;
}

function table(maps: ListedMap[]): string {
  const rows = maps.map((map) => [bankSlotName(map.bank), clientSlotName(map.client), map.state]);
  return formatTable([["BANK", "CLIENT", "STATE"], ...rows]);
}

export const command = defineCommand({
  operands: "list | add BANK:SLOT CLIENT:SLOT | remove BANK:SLOT",
  description: "Lists, adds and removes the slot maps of a server, ours or Osmocom's. " +
    '"add 1:0 23:0" gives the card in slot 0 of bank 1 to slot 0 of client 23.',
  options: {
    "server-host": {
      short: "i",
      value: "HOST",
      parse: parseHost,
      default: "127.0.0.1",
      help: "The server's address or name",
    },
    "rest-port": {
      short: "p",
      value: "PORT",
      parse: port,
      default: String(DEFAULT_REST_PORT),
      help: "The server's REST port",
    },
    "token-file": { value: "FILE", parse: nonEmpty, help: "Send the bearer token in this file" },
    "json": { help: "Print JSON" },
  },

  async run(values, [action, ...words]): Promise<number> {
    const [bankId, slotNr, clientId, clientSlotNr] = parseOperands(action, words);
    const token = values["token-file"] && await readToken(values["token-file"]);
    const api = new RestClient({ host: values["server-host"], port: values["rest-port"] }, token);
    const show = (json: object, text: string): boolean =>
      print(values.json ? `${JSON.stringify(json)}\n` : text);
    const bank = { bankId, slotNr };
    if (action === "list") {
      const slotmaps = await api.list();
      show({ slotmaps }, table(slotmaps));
    } else if (action === "add") {
      const map = { bank, client: { clientId, slotNr: clientSlotNr } };
      await api.add(map);
      show(map, `Added ${mapName(map)}\n`);
    } else {
      await api.remove(bank);
      show({ bank }, `Removed the map of ${bankSlotName(bank)}\n`);
    }
    return 0;
  },
});
