// The resources of the REST API, in the JSON of Osmocom's server.
import type { Identity } from "../../rspro/messages.ts";
import { errorText } from "../../text/error_text.ts";
import { decodeText } from "../../text/text_file.ts";
import { parseSlotMap, type SlotMap } from "../slot_map.ts";
import type { Entry } from "./map_table.ts";
import type { BankPeer, ClientPeer } from "./peers.ts";
import { HttpError } from "./rest_guards.ts";
import type { Server } from "./server.ts";

/** A removal is answered after its bankd's acknowledgement, if that comes within this time. */
const REMOVAL_WAIT_MS = 250;

/** A request; `id` is the last part of a path such as `/banks/1`. */
export interface Call {
  server: Server;
  id: string;
  body: Uint8Array;
}

type Action = (call: Call) => Response | Promise<Response>;

function peerJson(peer: string, state: string, { type, ...rest }: Identity): object {
  return { peer, state, component_id: { type_: type, ...rest } };
}

function clientJson({ name, identity }: ClientPeer): object {
  return peerJson(name, "CONNECTED_CLIENT", identity);
}

function bankJson({ name, hello: { identity, bankId, numberOfSlots } }: BankPeer): object {
  return { ...peerJson(name, "CONNECTED_BANKD", identity), bankId, numberOfSlots };
}

function mapJson({ bank, client, state }: Entry): object {
  return { bank, client, state };
}

function find<T>(what: string, id: string, lookUp: (id: number) => T | undefined): T {
  const found = /^\d+$/.test(id) ? lookUp(Number(id)) : undefined;
  if (found === undefined) throw new HttpError(404, `There is no ${what} with the id ${id}`);
  return found;
}

const findMap = ({ server, id }: Call): Entry => find("slot map", id, (id) => server.findMap(id));

function lowestSlotOf(server: Server, clientId: number): ClientPeer | undefined {
  const slots = [...server.clients.values()].filter(({ slot }) => slot.clientId === clientId);
  return slots.sort((a, b) => a.slot.slotNr - b.slot.slotNr)[0];
}

function parseBody(body: Uint8Array): SlotMap {
  try {
    return parseSlotMap(JSON.parse(decodeText(body)));
  } catch (error) {
    const fault = error instanceof SyntaxError ? "The body is not JSON" : "The map is malformed";
    throw new HttpError(400, `${fault}: ${errorText(error)}`);
  }
}

/** Lets a caller that lists the maps next find the removed ones gone. */
async function removed(server: Server, entries: Entry[]): Promise<Response> {
  await server.until(() => entries.every((entry) => !entry.announced), REMOVAL_WAIT_MS);
  return Response.json({ removed: entries.length });
}

/** The actions of each path under the API's prefix, by method. */
export const ROUTES: Record<string, Record<string, Action>> = {
  "/clients": {
    GET: ({ server }) => Response.json({ clients: [...server.clients.values()].map(clientJson) }),
  },
  "/clients/ID": {
    GET: ({ server, id }) =>
      Response.json(clientJson(find("connected client", id, (id) => lowestSlotOf(server, id)))),
  },
  "/banks": {
    GET: ({ server }) => Response.json({ banks: [...server.banks.values()].map(bankJson) }),
  },
  "/banks/ID": {
    GET: ({ server, id }) =>
      Response.json(bankJson(find("connected bank", id, (id) => server.banks.get(id)))),
  },
  "/slotmaps": {
    GET: ({ server }) => Response.json({ slotmaps: server.maps.map(mapJson) }),
    POST: ({ server, body }) =>
      Response.json(mapJson(server.addMap(parseBody(body))), { status: 201 }),
  },
  "/slotmaps/ID": {
    GET: (call) => Response.json(mapJson(findMap(call))),
    DELETE: (call) => {
      const entry = findMap(call);
      call.server.removeMap(entry);
      return removed(call.server, [entry]);
    },
  },
  "/global-reset": {
    POST: ({ server }) => removed(server, server.removeAllMaps()),
  },
};
