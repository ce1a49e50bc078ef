import assert from "node:assert/strict";
import fc from "fast-check";
import { handshakeAsClient, handshakeAsServer } from "../../../src/net/tls/handshake.ts";
import { readIdentity } from "../../../src/net/tls/identity.ts";
import { tempDir } from "../../support/program.ts";
import { check } from "../../support/property.ts";
import { makeKeys } from "../../support/site.ts";

/** One direction of a connection. It takes and gives at most `maxBytes` at a time. */
function pipe(maxBytes) {
  let held = Buffer.alloc(0), wake;
  return {
    write(bytes) {
      const taken = bytes.subarray(0, maxBytes);
      held = Buffer.concat([held, taken]);
      wake?.();
      return Promise.resolve(taken.length);
    },
    async read(buffer) {
      while (held.length === 0) await new Promise((resolve) => wake = resolve);
      const length = held.copy(buffer, 0, 0, maxBytes);
      held = held.subarray(length);
      return length;
    },
  };
}

Deno.test("writes of any size arrive whole, however the records are cut and read", async () => {
  using directory = tempDir();
  await makeKeys(directory.path, "bank 1", "client 0");
  const identity = (name) => readIdentity(`${directory.path}/${name}.pem`, name);
  const [client, bank] = [identity("client-0"), identity("bank-1")];
  // A record is 22 bytes longer than its data, and the session's own buffers hold 512.
  const size = fc.oneof(
    fc.constantFrom(1, 489, 490, 491, 512, 513, 2048, 16_385),
    fc.integer({ min: 1, max: 3000 }),
  );
  const sizes = fc.array(size, { minLength: 1, maxLength: 6 });
  const cut = fc.constantFrom(100, 512, 4096, 65_536);
  const property = fc.asyncProperty(sizes, size, cut, async (sizes, room, cut) => {
    const [up, down] = [pipe(cut), pipe(cut)];
    const end = ({ read }, { write }) => ({ read, write, close() {} });
    const [sender, receiver] = await Promise.all([
      handshakeAsClient(end(down, up), client, "bank-1"),
      handshakeAsServer(end(up, down), bank),
    ]);
    const sent = sizes.map((length, n) => Uint8Array.from({ length }, (_, i) => n + 7 * i));
    for (const bytes of sent) await sender.write(bytes);
    const whole = Buffer.concat(sent), buffer = new Uint8Array(room);
    for (let at = 0; at < whole.length;) {
      const length = await receiver.read(buffer);
      assert.ok(length > 0 && whole.subarray(at, at += length).equals(buffer.subarray(0, length)));
    }
    sender.close();
    assert.equal(await receiver.read(buffer), 0);
    receiver.close();
  });
  await check(property, 100);
});
