// A server in the test's own process, with scripted peers.
import assert from "node:assert/strict";
import { Server } from "../../src/server/server.ts";
import { RestApi } from "../../src/server/rest/rest_api.ts";
import { StateFile } from "../../src/server/state/state_file.ts";
import { World } from "../simulation/world.ts";
import { formatIp } from "../../src/rspro/ip.ts";
import { until } from "../support/wait.ts";
import {
  dialAsBank,
  dialAsClient,
  dialAsOurBank,
  LOOPBACK,
  restAt,
  slotMap,
} from "../support/harness.ts";

export const MAP = slotMap(1, 2, 23);
export const ICCIDS = [1, 2, 3, 4, 5].map((n) => `894902000000000000${n}`);
export const slotOf = (clientId) => ({ clientId, slotNr: 0 });
export const OK = { result: "ok" };

export function start(options = {}) {
  const server = new Server({ address: LOOPBACK, ...options });
  const greeted = async (dialling, kind) => {
    const caller = await dialling;
    assert.equal((await caller.body(kind)).result, "ok");
    return caller;
  };
  const { port } = server.address;
  return Object.assign(server, {
    port,
    /** One like Osmocom's, which answers only when the test does. */
    bank: (id = 1, host?) => greeted(dialAsBank(port, id, host), "connectBankRes"),
    ourBank: (id, iccids, options?) => dialAsOurBank(port, id, iccids, options),
    client: (slot = MAP.client) => greeted(dialAsClient(port, slot), "connectClientRes"),
    states: () => server.maps.map(({ state }) => state).join(),
    /** Closes a peer's link, and waits until the server has noticed. */
    async lose(peer) {
      const count = () => server.banks.size + server.clients.size;
      const before = count();
      peer.close();
      await until("the peer to leave", () => count() < before);
    },
    [Symbol.dispose]() {
      server.close();
      options.stateFile?.close();
    },
  });
}

/**
 * A server with its REST API, on a clock that only `pass` moves. With `directory` it has a state
 * file there.
 */
export function startWithRest({ directory, ...options } = {}) {
  const world = new World(0);
  const stateFile = directory && new StateFile(`${directory.path}/maps`);
  const server = start({ stateFile, clock: world.clock });
  const api = new RestApi(server, { address: LOOPBACK, ...options });
  const rest = restAt(api.address.port);
  const get = async (list, query = "") => (await rest("GET", `/${list}${query}`)).json[list];
  return Object.assign(server, {
    rest,
    get,
    restPort: api.address.port,
    pass: (ms) => world.run(world.now + ms),
    /** The problems, as "WHERE CODE". */
    codes: async (where?) =>
      (await get("problems", where ? `?where=${where}` : "")).map(({ where, code }) =>
        `${where} ${code}`
      ).sort(),
    async [Symbol.asyncDispose]() {
      await api.close();
      server[Symbol.dispose]();
    },
  });
}

/** All that a client has been told, as "BANK:SLOT ADDRESS PORT". */
export async function told(client) {
  await client.settle();
  return client.received("configClientBankReq").map(({ msg: { body: { bankSlot, bankd } } }) =>
    `${bankSlot.bankId}:${bankSlot.slotNr} ${formatIp(bankd.ip)} ${bankd.port}`
  );
}

/** The kinds of all messages that a bank has got since its welcome. */
export async function asked(bank) {
  await bank.settle();
  await bank.settle();
  return bank.pdus.slice(1).map(({ msg }) => msg.kind);
}

export async function answer(bank, kind, body = OK) {
  bank.send(kind, body);
  await asked(bank);
}
