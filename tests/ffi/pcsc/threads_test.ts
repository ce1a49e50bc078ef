import assert from "node:assert/strict";
import { startRackBank } from "../../support/rack_bank.ts";
import { dialCard } from "../../support/harness.ts";

const byte = (n) => Uint8Array.of(n).toHex();

function workersOf(pid) {
  const names = [...Deno.readDirSync(`/proc/${pid}/task`)].map(({ name }) => {
    try {
      return Deno.readTextFileSync(`/proc/${pid}/task/${name}/comm`);
    } catch {
      return "a thread that has just ended";
    }
  });
  return names.filter((name) => name.startsWith("worker-")).length;
}

Deno.test("96 cards are busy at once, on Workers that start only when needed", async () => {
  await using stack = new AsyncDisposableStack();
  const { bankd, maps } = await startRackBank(stack, 0);
  const clients = [];
  for (const [n, map] of maps.entries()) {
    clients.push(stack.use(await dialCard(bankd.port, map)));
    assert.equal(await clients[n].exchange("00b0000102"), `${byte(n)}019000`);
  }
  assert.equal(workersOf(bankd.pid), 0);

  // No card answers this instruction before all have it.
  const answers = await Promise.all(
    clients.map((client, n) => client.exchange(`00ee00${byte(n + 1)}02`)),
  );
  assert.deepEqual(answers, maps.map((_, n) => `${byte(n)}${byte(n + 1)}9000`));
  assert.equal(workersOf(bankd.pid), 3);

  // A failure comes back from a Worker with its code.
  for (const client of clients) for (const hex of ["00ee000002", "00ef000002"]) client.command(hex);
  await Promise.all(clients.map((client) => client.expectClose()));
  await bankd.waitFor(/the card was removed \(PC\/SC 0x80100069\)/, "stderr", maps.length);
  bankd.kill();
  assert.equal(await bankd.exit(), 0);
});
