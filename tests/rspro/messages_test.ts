import assert from "node:assert/strict";
import fc from "fast-check";
import { DecodeError } from "../../src/rspro/ber.ts";
import { decodePdu, encodePdu } from "../../src/rspro/messages.ts";
import { check, mutated } from "../support/property.ts";
import { pdus } from "./arbitrary.ts";

const decodeHex = (hex) => decodePdu(Uint8Array.fromHex(hex));

/** A vector's JSON as our values: bytes for hex, and kind and body for a CHOICE. */
function revive(key, value) {
  if (["atr", "data", "ipv4", "ipv6"].includes(key)) return Uint8Array.fromHex(value);
  if (key !== "msg" && key !== "ip") return value;
  const [[kind, body]] = Object.entries(value);
  return { kind, body };
}

Deno.test("every vector encodes to its bytes and decodes to its value", () => {
  const vectors = Deno.readTextFileSync(new URL("../data/rspro.jsonl", import.meta.url))
    .trim().split("\n").map((line) => JSON.parse(line, revive));
  assert.equal(new Set(vectors.map(({ pdu }) => pdu.msg.kind)).size, 21);
  for (const { pdu, ber } of vectors) {
    assert.equal(encodePdu(pdu).toHex(), ber);
    assert.deepEqual(decodeHex(ber), pdu);
  }
});

/** Rewrites DER with BER's freedoms, taking each decision from `dice`. */
function loosen(der: number[], dice: () => number): number[] {
  const wrap = (first, contents, longTag = []) => {
    const { length } = contents;
    if (first & 0x20 && dice() % 2) return [first, ...longTag, 0x80, ...contents, 0, 0];
    return [
      first,
      ...longTag,
      ...(dice() % 2 ? [0x82] : [0x84, 0, 0]),
      length >> 8,
      length & 255,
      ...contents,
    ];
  };
  const out = [];
  for (let at = 0; at < der.length;) {
    const first = der[at++];
    const longTag = (first & 0x1f) === 0x1f ? der.slice(at, at += 2) : [];
    let length = der[at++];
    if (length > 0x80) length = der.slice(at, at += length - 0x80).reduce((a, b) => a * 256 + b);
    const contents = der.slice(at, at += length);
    if (first & 0x20) out.push(...wrap(first, loosen(contents, dice), longTag));
    else if (first === 0x01) out.push(...wrap(first, [contents[0] && 1 + dice() % 255]));
    else if ((first === 0x04 || first === 0x16) && dice() % 2) {
      const cut = dice() % (length + 1);
      const nested = wrap(0x24, wrap(0x04, contents.slice(cut)));
      out.push(...wrap(first | 0x20, [...wrap(0x04, contents.slice(0, cut)), ...nested]));
    } else out.push(...wrap(first, contents, longTag));
  }
  return out;
}

Deno.test("long and indefinite lengths, constructed strings and any TRUE read like DER", () => {
  check(fc.property(pdus, fc.infiniteStream(fc.nat(999)), (pdu, dice) => {
    const ber = loosen([...encodePdu(pdu)], () => dice.next().value);
    assert.deepEqual(decodePdu(Uint8Array.from(ber)), pdu);
  }));
});

Deno.test("damaged or random bytes give a DecodeError or a PDU, and nothing else", () => {
  const loose = fc.tuple(pdus, fc.infiniteStream(fc.nat(999)))
    .map(([pdu, dice]) => Uint8Array.from(loosen([...encodePdu(pdu)], () => dice.next().value)));
  const inputs = fc.oneof(
    mutated(pdus.map((pdu) => encodePdu(pdu))),
    mutated(loose),
    fc.uint8Array(),
  );
  check(
    fc.property(inputs, (bytes) => {
      try {
        assert.equal(typeof decodePdu(bytes).msg.kind, "string");
      } catch (error) {
        assert.ok(error instanceof DecodeError, error);
      }
    }),
    3000,
  );
});

Deno.test("unknown trailing fields are skipped, and unknown values and kinds passed on", () => {
  assert.deepEqual(
    decodeHex("3019800102810100a211ab0f0a0100" + "9f6401aa" + "bf81008005000000").msg,
    { kind: "setAtrRes", body: { result: "ok" } },
  );
  assert.deepEqual(decodeHex("300d800102810100a205ab030a0137").msg.body, { result: 55 });
  assert.deepEqual(decodeHex("300b800102810100a203bf6300").msg, { kind: "unknown", body: 99 });
});

Deno.test("a bad encoding is refused with its cause", () => {
  for (
    const [hex, cause] of [
      ["", /cut short/],
      ["0400", /not a SEQUENCE/],
      ["300a800102810100a202b30000", /1 bytes follow/],
      ["3084ffffffff", /past the end/],
      ["300a800121810100a202b300", /33 is outside 0-32/],
      ["300a8001028101ffa202b300", /-1 is outside/],
      ["300a800102810100a202ab00", /result is missing/],
      ["3008800102810100a200", /CHOICE/],
      ["3080".repeat(1000), /nested deeper than 16/],
    ]
  ) assert.throws(() => decodeHex(hex), { name: "DecodeError", message: cause });
});

Deno.test("a value that the protocol cannot carry is our own error, not a frame", () => {
  const encode = (kind, body) => () => encodePdu({ version: 2, tag: 0, msg: { kind, body } });
  const slot = { clientId: 0, slotNr: 0 };
  assert.throws(encode("configClientIdReq", { clientSlot: { ...slot, slotNr: 1024 } }), RangeError);
  assert.throws(encode("setAtrReq", { slot, atr: new Uint8Array(56) }), RangeError);
  assert.throws(encode("setAtrReq", { slot }), RangeError);
});
