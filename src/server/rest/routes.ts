// What each path of the REST API does.
import { getLog } from "../../log/log.ts";
import { errorText } from "../../text/error_text.ts";
import { decodeText } from "../../text/text_file.ts";
import type { WaitReason } from "../../api/types.ts";
import { type CardMap, fieldOf, parseCardMap } from "../../rspro/slot_map.ts";
import type { Entry } from "../maps/map_table.ts";
import type { ClientPeer } from "../peers/peers.ts";
import { HttpError } from "./guards.ts";
import { bankJson, clientJson, listCards, listPeers, slotMapJson } from "./views.ts";
import type { Server } from "../server.ts";

/** A removal is answered after its bankd's acknowledgement, if that comes within this time. */
const REMOVAL_WAIT_MS = 250;
const log = getLog("DSLOTMAP");

/** A request; `id` is the last part of a path such as `/banks/1`. */
export interface Call {
  server: Server;
  id: string;
  body: Uint8Array;
}

type Action = (call: Call) => Response | Promise<Response>;

function find<T>(what: string, id: string, lookUp: (id: number) => T | undefined): T {
  const found = /^\d+$/.test(id) ? lookUp(Number(id)) : undefined;
  if (found === undefined) throw new HttpError(404, `There is no ${what} with the id ${id}`);
  return found;
}

function findByBankSlot({ server, id }: Call): Entry {
  return find("slot map", id, (id) => {
    const entry = server.table.ofSlot({ bankId: Math.floor(id / 65536), slotNr: id % 65536 });
    // A map by ICCID keeps its slot while the bank is away, but /slotmaps does not list it then.
    return entry && server.describe(entry).bank ? entry : undefined;
  });
}

function findByClientSlot({ server, id }: Call): Entry {
  return find(
    "map",
    id,
    (id) => server.table.ofClient({ clientId: Math.floor(id / 65536), slotNr: id % 65536 }),
  );
}

function lowestSlotOf(server: Server, clientId: number): ClientPeer | undefined {
  const slots = [...server.clients.values()].filter(({ slot }) => slot.clientId === clientId);
  return slots.sort((a, b) => a.slot.slotNr - b.slot.slotNr)[0];
}

function parseBody(body: Uint8Array): { map: CardMap; replace: boolean } {
  try {
    const json = JSON.parse(decodeText(body));
    const replace = fieldOf(json, "replace") ?? false;
    if (typeof replace !== "boolean") throw new Error("replace must be true or false");
    return { map: parseCardMap(json), replace };
  } catch (error) {
    const fault = error instanceof SyntaxError ? "The body is not JSON" : "The map is malformed";
    throw new HttpError(400, `${fault}: ${errorText(error)}`, { cause: error });
  }
}

function add({ server, body }: Call): Response {
  const { map, replace } = parseBody(body);
  const row = server.describe(server.addMap(map, { replace }));
  if ("bank" in map) return Response.json(slotMapJson(row), { status: 201 });
  const meant = row.reason === "absent" && server.inventory.nearMatch(map.iccid);
  const hint = meant ? `; did you mean ${meant}?` : "";
  const warning = row.reason && `${WARNINGS[row.reason](map.iccid)}, so the map waits${hint}`;
  if (warning) log.notice(warning);
  return Response.json({ ...row, warning }, { status: 201 });
}

const WARNINGS: Record<WaitReason, (iccid: string) => string> = {
  absent: (iccid) => `No known card has the ICCID ${iccid}`,
  bankAway: (iccid) => `The bank of the card ${iccid} is not connected`,
  duplicate: (iccid) => `More than one card has the ICCID ${iccid}`,
  slotTaken: (iccid) => `The card ${iccid} is in a slot that another map has`,
};

/** Answers once the cards are out of their clients' reach, unless a bankd is slow to say so. */
async function removed(server: Server, entries: Entry[]): Promise<Response> {
  const pending = entries.flatMap(({ assignment }) => assignment ?? []);
  await server.until(() => {
    // This runs at every answer of a bankd, so an assignment that is done is not looked at again.
    while (pending.at(-1)?.announced === false) pending.pop();
    return pending.length === 0;
  }, REMOVAL_WAIT_MS);
  return Response.json({ removed: entries.length });
}

function remove(server: Server, entry: Entry): Promise<Response> {
  server.removeMap(entry);
  return removed(server, [entry]);
}

/** The actions of each path under the API's prefix, by method. */
export const ROUTES: Record<string, Record<string, Action>> = {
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
    GET: (call) => Response.json(slotMapJson(call.server.describe(findByBankSlot(call)))),
    DELETE: (call) => remove(call.server, findByBankSlot(call)),
  },
  "/global-reset": {
    POST: ({ server }) => removed(server, server.removeAllMaps()),
  },
  "/restart-counter": {
    GET: ({ server }) => Response.json({ restartCounter: server.startedAt.getTime() }),
  },
  "/cards": { GET: ({ server }) => Response.json({ cards: listCards(server) }) },
  "/peers": { GET: ({ server }) => Response.json(listPeers(server)) },
  "/maps": { GET: ({ server }) => Response.json({ maps: server.maps }) },
  "/maps/ID": {
    GET: (call) => Response.json(call.server.describe(findByClientSlot(call))),
    DELETE: (call) => remove(call.server, findByClientSlot(call)),
  },
};
