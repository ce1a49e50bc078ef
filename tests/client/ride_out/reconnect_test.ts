// Slots that lose their links all at once, over real TLS to the built bankd.

import assert from "node:assert/strict";
import { SlotRunner } from "../../../src/client/slot_runner.ts";
import { readIdentity } from "../../../src/net/tls/identity.ts";
import { TlsTransport } from "../../../src/net/tls/tls_transport.ts";
import { Uplink } from "../../../src/rspro/uplink.ts";
import { World } from "../../simulation/world.ts";
import { recordingLog } from "../../support/logs.ts";
import { startSite } from "../../support/site.ts";
import { sleep, until } from "../../support/wait.ts";

const SLOTS = 256;

Deno.test("256 slots come back in at most 3 dials each, and lose no card", async (t) => {
  await using site = await startSite({ tls: true, bankdFlags: ["-n", SLOTS + 2] });
  const { cable, bankd } = site;
  cable.seen = undefined;
  const transport = new TlsTransport(readIdentity(`${site.keyDirectory}/client-0.pem`, "client-0"));
  let [inserted, removed] = [0, 0];
  const slots = [];
  for (let slotNr = 1; slotNr <= SLOTS; slotNr++) {
    const clientSlot = { clientId: 0, slotNr };
    const map = { bank: { bankId: 1, slotNr: slotNr + 1 }, client: clientSlot };
    await site.server.rest("POST", "/slotmaps", map);
    const server = { host: "127.0.0.1", port: site.server.port };
    const settings = { clientSlot, server, transport, rideOutMs: 60_000, commandTimeoutMs: 60_000 };
    const slot = new SlotRunner(settings, {
      onInsert: () => inserted++,
      onRemove: () => removed++,
    });
    site.owned.defer(() => slot.stop());
    slot.start();
    slot.setAttached(true);
    slots.push(slot);
  }
  await until("every card", () => inserted === SLOTS);

  const outages = {
    "a bankd that stalls": [() => bankd.kill("SIGSTOP"), () => bankd.kill("SIGCONT")],
    "a network that refuses": [() => cable.state = "refusing", () => cable.state = "up"],
    "a network that swallows all": [() => cable.state = "void", () => cable.state = "up"],
  };
  for (const [index, [name, [begin, end]]] of Object.entries(outages).entries()) {
    await t.step(name, async () => {
      const before = cable.connections;
      begin();
      cable.cut();
      await sleep(1500);
      end();
      await until("every slot", () => slots.every((s) => s.status().rideOut.riddenOut > index));
      const dials = cable.connections - before;
      assert.ok(dials <= 3 * SLOTS, `${dials} dials`);
      assert.equal(removed, 0);
    });
  }
});

Deno.test("a slot in a process of its own dials at most 3 times while the bankd stalls", async () => {
  await using site = await startSite({ tls: true });
  const tls = new TlsTransport(readIdentity(`${site.keyDirectory}/client-0.pem`, "client-0"));

  /** The simulated times of the dials in 2 s: a stall of 1.5 s, and the bankd's catching up. */
  async function dialTimes(dial) {
    const world = new World(0), times = [];
    let hasLeft = true;
    const uplink = new Uplink({
      ...{ peer: "bankd", log: recordingLog(), clock: world.clock, useFastRedial: () => true },
      ...{ hello() {}, onState() {}, onReceive() {} },
      transport: {
        encrypted: true,
        dial(address, options) {
          times.push(world.now);
          hasLeft = false;
          return dial(address, options, () => hasLeft = true);
        },
      },
    });
    uplink.connect({ host: "127.0.0.1", port: site.bankdPort }, "bank-1");
    for (let time = 50; time <= 2000; time += 50) {
      await until("the dial to leave", () => hasLeft);
      await world.run(time);
    }
    await uplink.disconnect();
    return times;
  }

  // A stopped bankd's kernel still takes connections.
  site.bankd.kill("SIGSTOP");
  site.owned.defer(() => site.bankd.kill("SIGCONT"));
  const stalled = (address, options, done) =>
    tls.dial(address, { ...options, onHandshake: () => (options.onHandshake(), done()) });
  assert.deepEqual(await dialTimes(stalled), [0, 750, 1500]);
  const unreachable = (_address, _options, done) => new Promise(() => done());
  assert.deepEqual(await dialTimes(unreachable), [0, 400, 800, 1200, 1600, 2000]);
});
