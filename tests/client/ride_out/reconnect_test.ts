// A whole rack that loses its links at once, over real TLS to the built bankd.

import assert from "node:assert/strict";
import { SlotRunner } from "../../../src/client/slot_runner.ts";
import { readIdentity } from "../../../src/net/tls/identity.ts";
import { TlsTransport } from "../../../src/net/tls/tls_transport.ts";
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
