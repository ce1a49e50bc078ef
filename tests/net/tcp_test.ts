import assert from "node:assert/strict";
import { tcp } from "../../src/net/tcp.ts";
import { Peer } from "../support/peers.ts";
import { sleep, until } from "../support/wait.ts";

const dial = (address, signal) => tcp.dial(address, { signal });

Deno.test("a dial that is given up just as it connects leaves no socket open", async () => {
  using peer = new Peer();
  for (let round = 0; round < 20; round++) {
    const controller = new AbortController();
    const dialling = dial(peer, controller.signal).then((conn) => conn.close(), () => {});
    // The connection and the timer are then both due in the same turn of the event loop.
    const timer = sleep(1);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3);
    await timer;
    controller.abort();
    await dialling;
  }
  // Once this one is accepted, so are all before it.
  const last = await dial(peer, new AbortController().signal);
  await last.write(Uint8Array.of(0, 1, 0xfe, 0));
  await until("the last", () => peer.connections.at(-1)?.controls.length);
  last.close();
  assert.ok(peer.connections.length > 2);
  await until("the closes", () => peer.connections.slice(0, -1).every(({ closed }) => closed));
});

Deno.test("a dial that gets no answer ends when it is given up", async () => {
  // Linux ignores attempts to connect while a listener's queue is full.
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0, tcpBacklog: 1 });
  const controller = new AbortController();
  const address = { host: "127.0.0.1", port: listener.addr.port };
  const dials = Promise.allSettled(
    Array.from({ length: 20 }, async () => (await dial(address, controller.signal)).close()),
  );
  await sleep(50);
  controller.abort();
  assert.ok((await dials).some(({ status }) => status === "rejected"));
  await assert.rejects(
    dial(address, controller.signal),
    ({ cause }) => cause.name === "AbortError",
  );
});
