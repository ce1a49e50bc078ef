// Slots of one process share its threads. Whatever some of them wait for, the others must not.

import assert from "node:assert/strict";
import { testInOwnNetwork } from "./support/own_network.ts";
import { run } from "./support/program.ts";
import { rackRig } from "./support/rack_rig.ts";

const WRITE = "00d6000001aa";
const HEALTHY = 40;
const range = (count) => Array.from({ length: count }, (_, i) => i + 1);
const slotsWith = (count, keys, healthy = "") => ({
  ...Object.fromEntries(range(count).map((n) => [n, keys(n)])),
  [HEALTHY]: healthy,
});

async function assertServedAndStops({ modem, ready }, rack) {
  await ready();
  for (let i = 0; i < 20; i++) assert.equal(await modem.exchange(WRITE), "9000");
  rack.kill();
  assert.equal(await rack.exit(), 0);
}

testInOwnNetwork(
  import.meta.filename,
  "slots whose named server drops SYNs keep no other from its own",
  "127.0.0.2 dead.test\n127.0.0.3 dead.test\n127.0.0.1 good.test",
  async () => {
    await using rig = rackRig();
    await using stack = new AsyncDisposableStack();
    // Linux ignores attempts to connect while a listener's queue is full.
    for (const hostname of ["127.0.0.2", "127.0.0.3"]) {
      stack.use(Deno.listen({ hostname, port: rig.server.port, tcpBacklog: 1 }));
      for (const _ of [1, 2]) stack.use(await Deno.connect({ hostname, port: rig.server.port }));
    }
    const healthy = rig.plug(HEALTHY);
    rig.configure("", slotsWith(36, () => 'server-ip = "dead.test"', 'server-ip = "good.test"'));
    const rack = rig.start();
    await rack.waitFor(/\[C0:40\] Connected to the bankd/);
    assert.doesNotMatch(rack.stderr, /Cannot connect to the server/);
    await assertServedAndStops(healthy, rack);
  },
);

testInOwnNetwork(
  import.meta.filename,
  "while DNS is silent, traces, metrics and servers that need it hold up no other slot",
  "127.0.0.1 good.test",
  async (dns) => {
    await using rig = rackRig();
    const [tracing, healthy] = [range(32).map(rig.plug), rig.plug(HEALTHY)];
    const keys = (n) => n <= 32 ? `gsmtap-ip = "trace${n}.test"` : `server-ip = "lost${n}.test"`;
    rig.configure('metrics = "metrics.test:9464"', slotsWith(39, keys, 'server-ip = "good.test"'));
    const rack = rig.start();
    await dns.receive();
    await Promise.all(tracing.map(({ ready }) => ready()));
    for (const { modem } of tracing) assert.equal(await modem.exchange(WRITE), "9000");
    await assertServedAndStops(healthy, rack);
  },
);

Deno.test("captures into pipes that nobody reads hold up no slot", async () => {
  await using rig = rackRig();
  const pipe = (n) => `${rig.dir}/${n}.pcap`;
  await using stack = new AsyncDisposableStack();
  assert.equal((await run("/usr/bin/mkfifo", range(36).map(pipe))).code, 0);
  for (const n of range(36)) {
    const file = stack.use(Deno.openSync(pipe(n), { read: true, write: true }));
    // As much as a pipe holds.
    file.writeSync(new Uint8Array(64 * 1024));
  }
  const healthy = rig.plug(HEALTHY);
  rig.configure("", slotsWith(36, (n) => `pcap = "${pipe(n)}"`));
  await assertServedAndStops(healthy, rig.start());
});
