import assert from "node:assert/strict";
import { controlFrame, ID_ACK, PING, PONG } from "../../src/rspro/ipa.ts";
import { Link } from "../../src/rspro/link.ts";
import { NO_FLAGS } from "../../src/rspro/messages.ts";
import { tcp } from "../../src/net/tcp.ts";
import { systemClock } from "../../src/time/clock.ts";
import { recordingLog } from "../support/logs.ts";
import { Peer } from "../support/peers.ts";
import { sleep, until } from "../support/wait.ts";

async function open(port, options = {}) {
  const conn = await tcp.dial({ host: "127.0.0.1", port }, {
    signal: new AbortController().signal,
  });
  const state = { reason: undefined };
  const onClose = (reason) => state.reason = reason;
  const link = new Link(conn, {
    log: recordingLog(),
    clock: systemClock,
    onReceive() {},
    onClose,
    ...options,
  });
  return Object.assign(state, { link, [Symbol.dispose]: () => link.close() });
}

Deno.test("a PING gets a PONG, and an ID_ACK nothing", async () => {
  using peer = new Peer();
  using _ours = await open(peer.port);
  const theirs = await until("a connection", () => peer.connections[0]);
  theirs.write(controlFrame(ID_ACK), controlFrame(PING));
  await until("a PONG", () => theirs.controls.length > 0);
  assert.deepEqual(theirs.controls, [PONG]);
});

Deno.test("PINGs go on while they are answered", async () => {
  using peer = new Peer();
  using ours = await open(peer.port, { pingIntervalMs: 10 });
  await until("three PINGs", () => peer.connections[0]?.controls.length >= 3);
  assert.equal(ours.reason, undefined);
});

Deno.test("a missing PONG ends the link, but not while the card is busy", async () => {
  using peer = new Peer();
  peer.answersPing = false;
  let asked = 0;
  const isBusy = () => ++asked < 4;
  using ours = await open(peer.port, { pingIntervalMs: 10, pongTimeoutMs: 10, isBusy });
  assert.match(await until("the end", () => ours.reason), /keepalive/);
  assert.equal(asked, 4);
  await until("a PING for each wait", () => peer.connections[0].controls.length === 4);
});

Deno.test("a peer that never reads loses its link instead of filling our memory", async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  using ours = await open(listener.addr.port);
  using _theirs = await listener.accept();
  const slots = {
    fromClientSlot: { clientId: 0, slotNr: 0 },
    toBankSlot: { bankId: 0, slotNr: 0 },
  };
  const body = { ...slots, flags: NO_FLAGS, data: new Uint8Array(2000) };
  for (let round = 0; round < 200 && !ours.reason; round++) {
    for (let i = 0; i < 500; i++) ours.link.send({ kind: "tpduModemToCard", body });
    await sleep(0);
  }
  assert.match(ours.reason, /does not read/);
});

Deno.test("end() delivers what was sent before it", async () => {
  using peer = new Peer();
  using ours = await open(peer.port);
  for (let i = 0; i < 3; i++) ours.link.send({ kind: "resetStateReq", body: {} }, i);
  await ours.link.end();
  await until("the close", () => peer.connections[0]?.closed);
  assert.deepEqual(peer.connections[0].pdus.map(({ tag }) => tag), [0, 1, 2]);
  assert.equal(ours.reason, undefined);
});

Deno.test("a frame that fills a read exactly is passed on without waiting for more", async () => {
  using peer = new Peer();
  const received = [];
  using _ours = await open(peer.port, { onReceive: (batch) => received.push(...batch) });
  const theirs = await until("a connection", () => peer.connections[0]);
  for (const size of [2048, 4096, 65536]) {
    const frame = new Uint8Array(size);
    frame.set([size - 3 >> 8, size - 3, 0xee, 0x07]);
    theirs.write(frame);
    await until(`${size} bytes`, () => received.pop());
  }
});

Deno.test("a burst of PINGs from a peer that reads is answered in full", async () => {
  using peer = new Peer();
  using ours = await open(peer.port);
  const theirs = await until("a connection", () => peer.connections[0]);
  theirs.write(...Array(10_000).fill(controlFrame(PING)));
  await until("the PONGs", () => theirs.controls.length === 10_000 || ours.reason);
  assert.equal(ours.reason, undefined);
});
