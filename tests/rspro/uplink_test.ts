import assert from "node:assert/strict";
import { Uplink } from "../../src/rspro/uplink.ts";
import { tcp } from "../../src/net/tcp.ts";
import { systemClock } from "../../src/time/clock.ts";
import { recordingLog } from "../support/logs.ts";
import { identity, Peer, ScriptedBank, ScriptedServer } from "../support/peers.ts";
import { until } from "../support/wait.ts";

function connect(peer, { host = peer.host, ...options } = {}) {
  const log = recordingLog();
  const states = [];
  const body = { identity: identity("remsimClient"), clientSlot: { clientId: 0, slotNr: 0 } };
  const uplink = new Uplink({
    peer: "server",
    log,
    transport: tcp,
    clock: systemClock,
    hello: () => ({ kind: "connectClientReq", body }),
    onState: (state) => states.push(state),
    onReceive() {},
    ...options,
  });
  uplink.connect({ host, port: peer.port });
  const errors = () => log.lines.filter((line) => line.startsWith("error"));
  const connected = () => until("a connection", () => uplink.state === "CONNECTED");
  return { uplink, states, errors, connected, [Symbol.asyncDispose]: () => uplink.disconnect() };
}

Deno.test("a lost link is dialled again, and nothing sent meanwhile arrives late", async () => {
  using server = new ScriptedServer();
  await using ours = connect(server);
  await ours.connected();
  server.close();
  await until("the loss", () => ours.uplink.state !== "CONNECTED");
  ours.uplink.send({ kind: "resetStateReq", body: {} });
  server.listen();
  await ours.connected();
  assert.deepEqual(
    ours.states.slice(0, 5),
    ["REESTABLISH", "ESTABLISHED", "CONNECTED", "REESTABLISH_DELAY", "REESTABLISH"],
  );
  assert.deepEqual(server.connections.at(-1).pdus.map(({ msg }) => msg.kind), ["connectClientReq"]);
});

Deno.test("a silent peer is given up, with advice", async () => {
  using peer = new Peer();
  await using ours = connect(peer, { connectTimeoutMs: 200 });
  await until("the advice", () => /no answer in 0.2 s; check that this is/.test(ours.errors()));
  await until("the close", () => peer.connections[0].closed);
});

Deno.test("a peer of the wrong type is named, and the same failure is logged once", async () => {
  using bank = new ScriptedBank();
  await using ours = connect(bank);
  await bank.connection(3);
  assert.equal(ours.errors().length, 1);
  assert.match(ours.errors()[0], /it is a remsimBankd, not a remsimServer; check the address/);
  assert.ok(!ours.states.includes("CONNECTED"));
});

Deno.test("a refusal closes the link and says what to check", async () => {
  using peer = new Peer();
  await using ours = connect(peer);
  const first = await peer.connection();
  first.send("connectClientRes", { identity: identity("remsimServer"), result: "identityInUse" });
  await until("the close", () => first.closed);
  assert.match(ours.errors()[0], /identityInUse; check that no other program uses the same id/);
});

Deno.test("IPv6 and names work, for more links than may look names up at once", async () => {
  using six = new ScriptedServer("::1");
  using four = new ScriptedServer();
  await using stack = new AsyncDisposableStack();
  const named = Array.from({ length: 12 }, () => connect(four, { host: "localhost" }));
  for (const ours of [connect(six), ...named]) await stack.use(ours).connected();
  assert.equal(four.connections.length, 12);
});
