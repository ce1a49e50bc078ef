import assert from "node:assert/strict";
import fc from "fast-check";
import { explanationCapture, explanationText } from "../../../src/client/explain/output.ts";
import { Ring, RING_BYTES } from "../../../src/client/explain/ring.ts";
import { check } from "../../support/property.ts";
import { AUTHENTICATE, observed, READ_IMSI, SELECT_USIM } from "./rig.ts";

const bytes = (minLength, maxLength) => fc.uint8Array({ minLength, maxLength, size: "max" });

Deno.test("the ring gives back the newest records whole, and nearly fills its size with them", () => {
  const exchanges = fc.array(fc.tuple(bytes(5, 260), bytes(2, 258)), {
    minLength: 1,
    maxLength: 8,
  });
  const property = fc.property(exchanges, fc.integer({ min: 1, max: 1500 }), (some, count) => {
    const ring = new Ring();
    const sent = Array.from({ length: count }, (_, n) => some[n % some.length]);
    sent.forEach(([command, outcome], sentAt) =>
      ring.addExchange({ sentAt, command, outcome, application: "usim", path: "7fff" }, sentAt)
    );
    const records = ring.records(), first = count - records.length;
    assert.deepEqual(
      records.map(({ time, bytes, response, path }) => [time, bytes, response, path]),
      sent.slice(first).map((pair, n) => [first + n, ...pair, "7fff"]),
    );
    const size = records.reduce((sum, one) => sum + 28 + one.bytes.length + one.response.length, 0);
    assert.ok(size <= RING_BYTES && (first === 0 || size > RING_BYTES - 550));
  });
  check(property, 30);
});

/** Each way in which a secret of 8 bytes, `S`, passes between a modem and its card. */
const CARRIERS = [
  ...["0020", "0021", "0024", "0026", "0028", "002c", "a020", "a024", "a02c", "0120", "4020"]
    .map((start) => [`${start}000108S 63c2`]),
  [`${AUTHENTICATE} db08S9000`],
  [`${AUTHENTICATE} 610a`, "00c0000020 6c0a", "00c000000a db08S9000"],
  ["0088008109" + "08S 9862"],
  ["a088000008S 9f08", "a0c0000008 S9000"],
  ["0089800108S 62f3", "0089a00108 S9000"],
  ["0078000108 S9000"],
  // Keys, Kc, NAS contexts and temporary identities, by file id and by short file id.
  ...["6f08", "6f09", "6f20", "6fe4", "6f7e", "6f73", "6fe3", "4f01", "4f03", "4f05"]
    .map((id) => [`00a4000c02${id} 9000`, "00d6000008S 9000", "00b0000008 S9000"]),
  ["00d6880008S 9000", "00b0880008 S9000", "00b0000008 S9000"],
  ["00dc01c408S 9000", "00b201c408 S9000", "00a2010408S 6101"],
  ["00a4000c026f08 9000", "00a4000c026f07 6a82", "00b0000008 S9000"],
  ["8014000008S 9000", "8012000008 S9000", "80c2000008S 6108", "00c0000008 S9000"],
  ["80d8008108S 9000", "81e2910008S S9000", "0082000008S 9000"],
  ["00a4000c023f00" + "0020000108S 6700"],
];
const HARMLESS = [SELECT_USIM, READ_IMSI, "00a4080c022fe2 9000", "00a40004026f7b 6108"];

Deno.test("no PIN, key or temporary identity is in any output", () => {
  const step = fc.oneof(
    fc.constantFrom(...CARRIERS),
    fc.constantFrom(...HARMLESS).map((step) => [step]),
    fc.tuple(bytes(5, 9), bytes(2, 4)).map((pair) => [pair.map((one) => one.toHex()).join(" ")]),
  );
  const secret = fc.noBias(bytes(8, 8)).filter((secret) => new Set(secret).size === 8);
  const ending = fc.constantFrom("waits", "reset", "timeout");
  const property = fc.property(fc.array(step), secret, ending, (steps, secret, ending) => {
    const rig = observed(), hex = secret.toHex();
    rig.run(...steps.flat().map((step) => step.replaceAll("S", hex)));
    const end = rig.begin(`0020000108${hex}`);
    if (ending !== "waits") end(ending);
    const explanation = rig.explain();
    assert.equal(explanation.events.length, steps.flat().length + 2);
    const outputs = [
      JSON.stringify(explanation),
      explanationText(explanation),
      explanationCapture(explanation).toHex(),
      // The log shows a challenge, which the network has sent in the clear.
      ...rig.log.lines.filter((line) => !line.includes("> AUTHENTICATE")),
    ].join("\n");
    assert.doesNotMatch(outputs, new RegExp(`${hex.slice(0, 10)}|${hex.slice(-10)}`));
  });
  check(property);
});
