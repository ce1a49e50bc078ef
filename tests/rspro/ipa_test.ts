import assert from "node:assert/strict";
import fc from "fast-check";
import { controlFrame, FrameReader, messageFrame, PING } from "../../src/rspro/ipa.ts";
import { check, chunks, chunkSizes, mutated } from "../support/property.ts";
import { pdus } from "./arbitrary.ts";

function readAll(bytes, sizes) {
  const reader = new FrameReader();
  return [...chunks(bytes, sizes)].flatMap((chunk) => {
    const frames = reader.push(chunk);
    chunk.fill(0xaa);
    return frames;
  });
}
const stream = (list) => new Uint8Array(Buffer.concat(list.map((p) => messageFrame(p.msg, p.tag))));

Deno.test("frames have the IPA header", () => {
  const frame = messageFrame({ kind: "resetStateReq", body: {} });
  assert.equal(frame.toHex(), "000dee07300a800102810100a202b300");
  assert.equal(controlFrame(PING).toHex(), "0001fe00");
});

Deno.test("messages come out whole however the stream is cut", () => {
  check(fc.property(fc.array(pdus, { maxLength: 5 }), chunkSizes, (list, sizes) => {
    const expected = list.map((pdu) => ({ kind: "pdu", pdu: { ...pdu, version: 2 } }));
    assert.deepEqual(readAll(stream(list), sizes), expected);
  }));
});

Deno.test("a damaged stream reads the same in pieces as in one", () => {
  const streams = fc.oneof(mutated(fc.array(pdus, { maxLength: 3 }).map(stream)), fc.uint8Array());
  check(fc.property(streams, chunkSizes, (bytes, sizes) => {
    assert.deepEqual(readAll(bytes, sizes), readAll(bytes, [Infinity]));
  }));
});

Deno.test("empty, foreign, garbled and the largest frames leave the stream in step", () => {
  const hex = "0000ee" + "0002ee0100" + "00014200" + "0002ee0730" + "ffffee07" +
    "00".repeat(65534) +
    "0001fe01";
  assert.deepEqual(
    readAll(Uint8Array.fromHex(hex), [1, 2048]).map(({ kind }) => kind),
    ["foreign", "foreign", "foreign", "garbled", "garbled", "control"],
  );
});

Deno.test("why a frame is garbled does not depend on where in a read it lies", () => {
  const garbled = "0005ee0730830020";
  const [first, second] = readAll(
    Uint8Array.fromHex(garbled + "00ff42" + "00".repeat(255) + garbled),
    [999],
  )
    .filter(({ kind }) => kind === "garbled");
  assert.deepEqual(second, first);
});
