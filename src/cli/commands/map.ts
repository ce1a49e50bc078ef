import type { WaitReason } from "../../api/types.ts";
import type { RestClient } from "../../api/client.ts";
import type { ListedMap } from "../../api/lists.ts";
import { type CardMap, mapName } from "../../rspro/slot_map.ts";
import { writeStderr } from "../../log/stderr.ts";
import { print } from "../../log/stdout.ts";
import { bankSlotName, clientSlotName, sameBankSlot, sameClientSlot } from "../../rspro/slots.ts";
import { jsonText } from "../../text/json.ts";
import { formatTable } from "../../text/table.ts";
import { type MapTarget, parseMapAction } from "../options/map_operands.ts";
import { defineCommand, UsageError } from "../options/options.ts";
import { REST_OPTIONS, restClient } from "../options/rest_options.ts";

const REASONS = new Map<string | undefined, string>(Object.entries(
  {
    absent: "no bank has the card",
    bankAway: "its bank is not connected",
    duplicate: "several cards have this ICCID",
    slotTaken: "another map has the card's slot",
  } satisfies Record<WaitReason, string>,
));

/** What an action prints, with and without --json. */
interface Outcome {
  json: object;
  text: string;
}

async function list(api: RestClient): Promise<Outcome> {
  const maps = await api.maps();
  const waiting = maps.filter(({ bank }) => !bank);
  const rows = maps.map(({ bank, client, state, iccid, reason }) => [
    bank ? bankSlotName(bank) : "-",
    clientSlotName(client),
    state,
    iccid ?? "",
    REASONS.get(reason) ?? "",
  ]);
  const heading = ["BANK", "CLIENT", "STATE", maps.some(({ iccid }) => iccid) ? "ICCID" : ""];
  return {
    // Programs that read "slotmaps" count on a bank slot in each.
    json: { slotmaps: maps.filter(({ bank }) => bank), ...waiting.length > 0 && { waiting } },
    text: formatTable([heading, ...rows]),
  };
}

async function add(api: RestClient, map: CardMap, replace: boolean): Promise<Outcome> {
  const warning = await api.add(map, { replace });
  if (warning) writeStderr(`Warning: ${warning}\n`);
  return { json: { ...map, warning }, text: `Added ${mapName(map)}\n` };
}

/** The map of this ICCID, or else that of the slot which its card is in. */
async function mapOfCard(api: RestClient, iccid: string): Promise<ListedMap | undefined> {
  const maps = await api.maps();
  const own = maps.find((map) => map.iccid === iccid);
  if (own) return own;
  const slots = (await api.cards()).filter((card) => card.iccid === iccid).map(({ bank }) => bank);
  if (slots.length > 1) {
    throw api.error(`unmap ${iccid}`, `${slots.length} cards have this ICCID; name the slot`);
  }
  return maps.find(({ bank }) => bank && slots.some((slot) => sameBankSlot(slot, bank)));
}

async function remove(api: RestClient, target: MapTarget): Promise<Outcome> {
  const done = (name: string): Outcome => ({ json: target, text: `Removed the map of ${name}\n` });
  if ("bank" in target) {
    await api.removeByBank(target.bank);
    return done(bankSlotName(target.bank));
  }
  const name = "iccid" in target ? target.iccid : clientSlotName(target.client);
  const map = "iccid" in target
    ? await mapOfCard(api, target.iccid)
    : (await api.maps()).find(({ client }) => sameClientSlot(client, target.client));
  if (!map) throw api.error(`unmap ${name}`, "there is no such map");
  // Osmocom's server removes only by bank slot. A map by ICCID is removed by its client, since it
  // may have no slot, or move to another meanwhile.
  await (map.bank && !map.iccid ? api.removeByBank(map.bank) : api.removeByClient(map.client));
  return done(name);
}

export const command = defineCommand({
  operands: "list | add BANK:SLOT|ICCID CLIENT:SLOT | remove BANK:SLOT|ICCID|CLIENT",
  description: "Lists, adds and removes the maps of a server, ours or Osmocom's. " +
    '"add 1:0 23:0" gives the card in slot 0 of bank 1 to slot 0 of client 23. With an ICCID in ' +
    "place of the bank slot, which needs our server, the map follows that card from slot to " +
    'slot. "remove" takes a bank slot, an ICCID, or a client such as C23:0.',
  options: {
    ...REST_OPTIONS,
    "replace": {
      newer: true,
      help: 'With "add", swap the card that the client has for this one',
    },
  },

  async run(values, operands): Promise<number> {
    const action = parseMapAction(operands);
    if (values.replace && action.kind !== "add") throw new UsageError('--replace needs "add"');
    const api = await restClient(values);
    const { json, text } = action.kind === "list"
      ? await list(api)
      : action.kind === "add"
      ? await add(api, action.map, values.replace)
      : await remove(api, action.target);
    print(values.json ? `${jsonText(json)}\n` : text);
    return 0;
  },
});
