// The built server and bankd on free loopback ports, and scripted peers that dial them.

import { NO_FLAGS } from "../../src/rspro/messages.ts";
import { Connection, identity, Peer } from "./peers.ts";
import { Program } from "./program.ts";
import { until } from "./wait.ts";

export const LOOPBACK = { host: "127.0.0.1", port: 0 };
export const SERVER_FLAGS = ["-I", "127.0.0.1", "-P", 0, "--rest-port", 0];

export const slotMap = (bankId, bankSlot, clientId, clientSlot = 0) => ({
  bank: { bankId, slotNr: bankSlot },
  client: { clientId, slotNr: clientSlot },
});

/** Calls the REST API on a loopback port. A body that is no string is sent as JSON. */
export function restAt(port) {
  return async (method, path, body?, headers = {}) => {
    const response = await fetch(`http://127.0.0.1:${port}/api/backend/v1${path}`, {
      method,
      headers,
      body: typeof body === "object" ? JSON.stringify(body) : body,
    });
    return { status: response.status, json: await response.json() };
  };
}

/** Waits until a server has said where it listens. */
export async function asServer(program: Program) {
  const [, port, restPort] = await program.waitFor(/RSPRO on \S+:(\d+) and for REST on \S+:(\d+)/);
  const rest = restAt(restPort);
  const maps = async () => (await rest("GET", "/slotmaps")).json.slotmaps;
  const states = async () => (await maps()).map(({ state }) => state).join();
  const expectStates = (wanted) =>
    until(`the states ${wanted}`, async () => await states() === wanted);
  return Object.assign(program, { port: +port, restPort: +restPort, rest, maps, expectStates });
}

export const startServer = (...flags) =>
  asServer(new Program("osmo-remsim-server", [...SERVER_FLAGS, ...flags]));

/** A connection from a scripted peer, which by itself answers only PINGs. */
export class Caller extends Connection {
  static async dial(port, hostname = "127.0.0.1") {
    const script = { recording: true, answersPing: true, onMessage() {} };
    const caller = new Caller(await Deno.connect({ hostname, port }), script);
    caller.read();
    return caller;
  }

  /** The body of the `count`th message of a kind. */
  async body(kind, count = 1) {
    return (await this.expect(kind, count)).msg.body;
  }

  expectClose() {
    return until("the link to close", () => this.closed);
  }

  /** Returns once all that the other side sent before has arrived. */
  async settle() {
    const pongs = () => this.controls.filter((type) => type === 1).length;
    const before = pongs();
    this.write(Uint8Array.of(0, 1, 0xfe, 0));
    await until("a PONG", () => pongs() > before);
  }

  [Symbol.dispose]() {
    this.close();
  }
}

export async function dialAsClient(port, clientSlot) {
  const caller = await Caller.dial(port);
  caller.send("connectClientReq", { identity: identity("remsimClient"), clientSlot });
  return caller;
}

export async function dialAsBank(port, bankId, host?) {
  const caller = await Caller.dial(port, host);
  caller.send("connectBankReq", { identity: identity("remsimBankd"), bankId, numberOfSlots: 8 });
  return caller;
}

/** Sends a peer's whole set of problems, each with at least a `code`. */
export function sendProblems(caller: Caller, problems, last = true) {
  const encode = ({ text = "It is broken.", ...rest }) => ({
    ageSeconds: 0,
    ...rest,
    text: new TextEncoder().encode(text),
  });
  caller.send("problemsInd", { problems: problems.map(encode), last });
}

/**
 * A scripted bankd with our additions, which acknowledges every request. It has a slot for each of
 * `iccids`, where null is an empty one, and reports them all unless `silent`. `held` are the maps
 * that it has from an earlier link. With `level: 2` it reports problems, as today's bankd does.
 */
export async function dialAsOurBank(port, bankId, iccids, options = {}) {
  const { silent = false, advertise, held, level = 1 } = options;
  const caller = await Caller.dial(port);
  caller.peer.onMessage = (_, { kind }) => {
    if (kind.endsWith("Req")) caller.send(kind.replace(/Req$/, "Res"), { result: "ok" });
  };
  const hello = { identity: identity("remsimBankd"), bankId, numberOfSlots: iccids.length };
  caller.send("connectBankReq", { ...hello, additions: { advertise } });
  await caller.expect("connectBankRes");
  if (held) caller.send("heldMappingsInd", { mappings: held });
  if (level === 2) sendProblems(caller, []);
  const send = (slotNr, iccid, fields = {}) =>
    caller.send("cardInd", {
      slotNr,
      inUse: false,
      reader: new TextEncoder().encode(`Reader ${slotNr}`),
      present: iccid !== null,
      ...iccid && { iccid, atr: Uint8Array.of(0x3b, 0) },
      ...fields,
    });
  // The first round trip brings the server's requests, and the second takes our answers there.
  const settle = () => caller.settle().then(() => caller.settle());
  const bank = Object.assign(caller, {
    sendReport: send,
    report: (slotNr, iccid, fields?) => (send(slotNr, iccid, fields), settle()),
    reportProblems: (problems) => (sendProblems(caller, problems), settle()),
    reportAll() {
      iccids.forEach((iccid, slotNr) => send(slotNr, iccid));
      caller.send("cardsCompleteInd", {});
      return settle();
    },
  });
  await (silent ? settle() : bank.reportAll());
  return bank;
}

/** A scripted client of a bankd; `result` is how it was greeted. */
export async function dialCard(port, map, { wait = true } = {}) {
  const caller = await dialAsClient(port, map.client);
  const route = { fromClientSlot: map.client, toBankSlot: map.bank };
  const answers = () => caller.received("tpduCardToModem").map(({ msg }) => msg.body.data.toHex());
  const command = (hex, overrides = {}) =>
    caller.send("tpduModemToCard", {
      ...route,
      flags: NO_FLAGS,
      data: Uint8Array.fromHex(hex),
      ...overrides,
    });
  return Object.assign(caller, {
    result: wait ? (await caller.body("connectClientRes")).result : undefined,
    answers,
    command,
    lines: (resetActive, vccPresent?) =>
      caller.send("clientSlotStatusInd", { ...route, slotPhysStatus: { resetActive, vccPresent } }),
    async exchange(hex) {
      const count = answers().length + 1;
      command(hex);
      return (await caller.body("tpduCardToModem", count)).data.toHex();
    },
  });
}

/** A scripted server for one bankd. */
export class BankServer extends Peer {
  override onMessage(connection, { kind }) {
    if (kind !== "connectBankReq") return;
    connection.send("connectBankRes", { identity: identity("remsimServer"), result: "ok" });
  }

  /** Sends `KINDReq` and returns the result in `KINDRes`. */
  async ask(kind, body) {
    const link = await until(
      "the bankd",
      () => this.connections.at(-1)?.pdus.length && this.connections.at(-1),
    );
    const count = link.received(`${kind}Res`).length + 1;
    link.send(`${kind}Req`, body);
    return (await link.expect(`${kind}Res`, count)).msg.body.result;
  }
}

/** The built bankd under a scripted server. */
export async function startBankd(server: Peer, flags, options = {}) {
  const own = ["-i", "127.0.0.1", "-p", server.port, "-I", "127.0.0.1", "-P", 0];
  const program = new Program("osmo-remsim-bankd", [...own, ...flags], options);
  const [, port] = await program.waitFor(/listening for clients on \S+:(\d+)/);
  return Object.assign(program, { port: +port });
}
