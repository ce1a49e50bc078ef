// What each path of the REST API does.
import { getLog } from "../../log/log.ts";
import { problemJson } from "../../problems/problem_set.ts";
import { bankSlotOfId, clientSlotOfId } from "../../rspro/slot_map.ts";
import { allowPin } from "../allow_pin.ts";
import { forget } from "../forget.ts";
import { holderName, MapRefused } from "../maps/allocator.ts";
import { waitWarning } from "../maps/changes.ts";
import type { Entry } from "../maps/map_table.ts";
import type { ClientPeer } from "../peers/client_peer.ts";
import { problemsOf, problemsOfMap } from "../problems/problem_lookup.ts";
import type { Server } from "../server.ts";
import { type Call, type Routes, untilWithdrawn } from "./call.ts";
import { HttpError } from "./guards.ts";
import { LEASE_ROUTES } from "./lease_routes.ts";
import {
  parseAllowPin,
  parseChanges,
  parseConditions,
  parseForget,
  parseHistoryQuery,
  parseLabels,
  parseNewMap,
  parsePlaceQuery,
  readJson,
  readQuery,
} from "./requests.ts";
import { bankJson, clientJson, listCards, listPeers, mapRow, slotMapJson } from "./views.ts";

const log = getLog("DSLOTMAP");

function find<T>(what: string, id: string, lookUp: (id: number) => T | undefined): T {
  const found = /^\d+$/.test(id) ? lookUp(Number(id)) : undefined;
  if (found === undefined) throw new HttpError(404, `There is no ${what} with the id ${id}`);
  return found;
}

function findByBankSlot({ server, id }: Call): Entry {
  return find("slot map", id, (id) => {
    const entry = server.table.ofSlot(bankSlotOfId(id));
    // A map by ICCID keeps its slot while the bank is away, but /slotmaps does not list it then.
    return entry && server.allocator.describe(entry).bank ? entry : undefined;
  });
}

function findByClientSlot({ server, id }: Call): Entry {
  return find("map", id, (id) => server.table.ofClient(clientSlotOfId(id)));
}

function lowestSlotOf(server: Server, clientId: number): ClientPeer | undefined {
  const slots = [...server.clients.values()].filter(({ slot }) => slot.clientId === clientId);
  return slots.sort((a, b) => a.slot.slotNr - b.slot.slotNr)[0];
}

function add({ server, body, by }: Call): Response {
  const { map, replace } = readJson(body, "map", parseNewMap);
  const old = server.table.ofClient(map.client);
  let entry: Entry;
  try {
    entry = server.addMap(map, { replace, by });
  } catch (error) {
    // Osmocom's server answers a collision with 400.
    throw error instanceof MapRefused ? new HttpError(400, error.message, { cause: error }) : error;
  }
  const row = server.allocator.describe(entry);
  const warnings = [old?.lease && `Ended ${holderName(old)}`, waitWarning(server, entry)];
  const warning = warnings.filter(Boolean).join(". ") || undefined;
  const problems = problemsOfMap(server, entry).map(problemJson);
  if (warning) log.notice(warning);
  return Response.json(
    { ..."bank" in map ? slotMapJson(row) : row, warning, ...problems.length > 0 && { problems } },
    { status: 201 },
  );
}

async function remove({ server, by }: Call, entry: Entry): Promise<Response> {
  server.removeMap(entry, { by });
  await untilWithdrawn(server, [entry]);
  return Response.json({ removed: 1, owner: entry.lease?.owner });
}

async function removeAll({ server, by }: Call): Promise<Response> {
  const entries = server.removeAllMaps({ by });
  await untilWithdrawn(server, entries);
  return Response.json({ removed: entries.length });
}

async function change({ server, body, by }: Call): Promise<Response> {
  const { ended, ...result } = server.change(readJson(body, "change", parseChanges), { by });
  // A client that gets another map is not told of the end of its old one, so nothing is awaited.
  await untilWithdrawn(server, ended.filter(({ map }) => !server.table.ofClient(map.client)));
  return Response.json(result);
}

function cards({ server, query }: Call): Response {
  const conditions = readQuery(query, () => parseConditions(query.getAll("where")));
  return Response.json({ cards: listCards(server, conditions) });
}

function setLabels({ server, body, by }: Call): Response {
  const labels = readJson(body, "change", parseLabels);
  server.change({ labels }, { by });
  const changed = Object.keys(labels).map((iccid) => [iccid, server.labels.of(iccid)]);
  return Response.json({ labels: Object.fromEntries(changed) });
}

async function allowLastTry({ server, body, by }: Call): Promise<Response> {
  const { card, client } = readJson(body, "request", parseAllowPin);
  return Response.json({ bank: await allowPin(server, card, client, by), client });
}

export const ROUTES: Routes = {
  "/clients": {
    GET: ({ server }) =>
      Response.json({
        clients: [...server.clients.values()].map((peer) => clientJson(server, peer)),
      }),
  },
  "/clients/ID": {
    GET: ({ server, id }) =>
      Response.json(
        clientJson(server, find("connected client", id, (id) => lowestSlotOf(server, id))),
      ),
  },
  "/banks": {
    GET: ({ server }) =>
      Response.json({ banks: [...server.banks.values()].map((peer) => bankJson(server, peer)) }),
  },
  "/banks/ID": {
    GET: ({ server, id }) =>
      Response.json(bankJson(server, find("connected bank", id, (id) => server.banks.get(id)))),
  },
  "/slotmaps": {
    GET: ({ server }) =>
      Response.json({ slotmaps: server.maps.filter(({ bank }) => bank).map(slotMapJson) }),
    POST: add,
  },
  "/slotmaps/ID": {
    GET: (call) => Response.json(slotMapJson(call.server.allocator.describe(findByBankSlot(call)))),
    DELETE: (call) => remove(call, findByBankSlot(call)),
  },
  "/global-reset": {
    POST: removeAll,
  },
  "/restart-counter": {
    GET: ({ server }) => Response.json({ restartCounter: server.startedAt.getTime() }),
  },
  "/cards": { GET: cards },
  "/peers": { GET: ({ server }) => Response.json(listPeers(server)) },
  "/maps": {
    GET: ({ server, isBorrower }) =>
      Response.json({ maps: server.maps.map((row) => mapRow(row, isBorrower)) }),
  },
  "/maps/ID": {
    GET: (call) =>
      Response.json(
        mapRow(call.server.allocator.describe(findByClientSlot(call)), call.isBorrower),
      ),
    DELETE: (call) => remove(call, findByClientSlot(call)),
  },
  "/changes": { POST: change },
  "/labels": {
    GET: ({ server }) => Response.json({ labels: Object.fromEntries(server.labels.all) }),
    POST: setLabels,
  },
  "/problems": {
    GET: ({ server, query }) =>
      Response.json({
        problems: problemsOf(server, readQuery(query, parsePlaceQuery)).map(problemJson),
      }),
  },
  "/history": {
    GET: ({ server, query }) =>
      Response.json({ history: server.history.list(readQuery(query, parseHistoryQuery)) }),
  },
  "/forget": {
    POST: ({ server, body, by }) =>
      Response.json({ forgot: forget(server, readJson(body, "request", parseForget), by) }),
  },
  "/allow-pin": { POST: allowLastTry },
  ...LEASE_ROUTES,
};
