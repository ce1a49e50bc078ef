import type { RestClient } from "../../api/client.ts";
import { ignoreUnsupported, RestError } from "../../api/connection.ts";
import type { ListedMap } from "../../api/lists.ts";
import type { ProblemRow, WaitReason } from "../../api/types.ts";
import { print } from "../../log/stdout.ts";
import { type CardMap, mapName } from "../../rspro/slot_map.ts";
import { bankSlotName, clientSlotName, sameBankSlot, sameClientSlot } from "../../rspro/slots.ts";
import { formatTable } from "../../text/table.ts";
import { exportMaps, importMaps, permanentMaps } from "../maps/transfer.ts";
import { type MapTarget, parseMapAction } from "../options/map_operands.ts";
import { defineCommand, UsageError } from "../options/options.ts";
import { REST_OPTIONS, restClient } from "../options/rest_options.ts";
import { seconds } from "../options/value_parsers.ts";
import {
  EXIT_PROBLEMS,
  type Outcome,
  pointToProblems,
  printResult,
  problemLine,
  tell,
  warn,
} from "../output.ts";
import { waitUntilReady } from "../readiness.ts";

const REASONS = new Map<string | undefined, string>(Object.entries(
  {
    absent: "no bank has the card",
    bankAway: "its bank is not connected",
    duplicate: "several cards have this ICCID",
    slotTaken: "another map has the card's slot",
  } satisfies Record<WaitReason, string>,
));

async function list(api: RestClient): Promise<Outcome> {
  const maps = await api.maps();
  const waiting = maps.filter(({ bank }) => !bank);
  const rows = maps.map(({ bank, client, state, iccid, reason, lease }) => [
    bank ? bankSlotName(bank) : "-",
    clientSlotName(client),
    state,
    iccid ?? "",
    [REASONS.get(reason), lease && `lent to ${lease.owner}`].filter(Boolean).join("; "),
  ]);
  const heading = ["BANK", "CLIENT", "STATE", maps.some(({ iccid }) => iccid) ? "ICCID" : ""];
  return {
    // Programs that read "slotmaps" count on a bank slot in each.
    json: { slotmaps: maps.filter(({ bank }) => bank), ...waiting.length > 0 && { waiting } },
    text: formatTable([heading, ...rows]),
  };
}

/** Whether the server has refused a map only because it has that very map. */
async function standsAlready(api: RestClient, map: CardMap, refusal: unknown): Promise<boolean> {
  if (!(refusal instanceof RestError && refusal.status === 400)) return false;
  // If the list cannot be had, the refusal is still the best thing to report.
  const maps = await api.maps().catch(() => []);
  return permanentMaps(maps).some((other) => mapName(other) === mapName(map));
}

async function add(api: RestClient, map: CardMap, replace: boolean): Promise<Outcome> {
  let answer: { warning?: string; problems: ProblemRow[] };
  let text = `Added ${mapName(map)}\n`;
  try {
    answer = await api.add(map, { replace });
  } catch (error) {
    if (!await standsAlready(api, map, error)) throw error;
    const problems = await api.problems(clientSlotName(map.client)).catch(ignoreUnsupported);
    answer = { problems: problems ?? [] };
    text = `The map ${mapName(map)} already stands\n`;
  }
  const { warning } = answer;
  // The server's warning says why a map waits, and so does the problem cardAbsent.
  const problems = answer.problems.filter(({ code }) => !warning || code !== "cardAbsent");
  if (warning) warn(warning);
  for (const problem of problems) warn(problemLine(problem));
  return { json: { ...map, warning, ...problems.length > 0 && { problems } }, text };
}

/** Resolves to the exit code. */
async function waitForModem(api: RestClient, map: CardMap, waitMs: number): Promise<number> {
  // Only a server that has problems also counts commands.
  if (!await api.problems("server").catch(ignoreUnsupported)) {
    const cause =
      "this server does not count commands; it is Osmocom's, or an older release of ours";
    throw api.error("wait for the modem", `${cause}. The map stays`);
  }
  const obstacles = await waitUntilReady(api, map, "commands", performance.now() + waitMs);
  if (obstacles.length === 0) return 0;
  tell(`The modem has not used the card within ${waitMs / 1000} s. The map stays.`);
  obstacles.forEach(tell);
  return EXIT_PROBLEMS;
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
  const done = (name: string, owner: string | undefined): Outcome => ({
    json: { ...target, owner },
    text: `Removed the map of ${name}${owner === undefined ? "" : `, a lease of ${owner}`}\n`,
  });
  if ("bank" in target) return done(bankSlotName(target.bank), await api.remove(target));
  const name = "iccid" in target ? target.iccid : clientSlotName(target.client);
  const map = "iccid" in target
    ? await mapOfCard(api, target.iccid)
    : (await api.maps()).find(({ client }) => sameClientSlot(client, target.client));
  if (!map) throw api.error(`unmap ${name}`, "there is no such map");
  // Osmocom's server removes only by bank slot. A map by ICCID is removed by its client, since it
  // may have no slot, or move to another meanwhile.
  const { bank, client, iccid } = map;
  return done(name, await api.remove(bank && !iccid ? { bank } : { client }));
}

export const command = defineCommand({
  operands: "list | add BANK:SLOT|ICCID CLIENT:SLOT | remove BANK:SLOT|ICCID|CLIENT | export | " +
    "import FILE",
  description: "Lists, adds and removes the maps of a server, ours or Osmocom's. " +
    '"add 1:0 23:0" gives the card in slot 0 of bank 1 to slot 0 of client 23. With an ICCID in ' +
    "place of the bank slot, which needs our server, the map follows that card from slot to " +
    'slot. "remove" takes a bank slot, an ICCID, or a client such as C23:0. "export" prints all ' +
    'maps and labels as JSON, without leases. "import" adds those of such a file, and can be ' +
    "repeated.",
  options: {
    ...REST_OPTIONS,
    "replace": {
      newer: true,
      help: 'With "add", swap the card that the client has for this one',
    },
    "wait": {
      value: "SECONDS",
      parse: seconds(0),
      help: 'With "add", wait until the modem has sent the card a command. If it has not in ' +
        `this time, print what is in the way and exit ${EXIT_PROBLEMS}; the map stays`,
    },
  },

  async run(values, operands): Promise<number> {
    const action = parseMapAction(operands);
    if (action.kind !== "add") {
      if (values.replace) throw new UsageError('--replace needs "add"');
      if (values.wait !== undefined) throw new UsageError('--wait needs "add"');
    }
    const api = await restClient(values);
    const report = ({ json, text }: Outcome): void => printResult(values, json, text);
    switch (action.kind) {
      case "list":
        report(await list(api));
        if (!values.json && Deno.stdout.isTerminal()) {
          pointToProblems(await api.problems().catch(ignoreUnsupported) ?? []);
        }
        return 0;
      case "add":
        report(await add(api, action.map, values.replace));
        return values.wait === undefined ? 0 : await waitForModem(api, action.map, values.wait);
      case "remove":
        report(await remove(api, action.target));
        return 0;
      case "export":
        print(await exportMaps(api));
        return 0;
      case "import":
        report(await importMaps(api, action.path));
        return 0;
    }
  },
});
