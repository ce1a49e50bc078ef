import assert from "node:assert/strict";
import fc from "fast-check";
import { Reassembler } from "../../../src/frontends/cardem/reassembly.ts";
import { check, chunks, mutated } from "../../support/property.ts";

const HEADER = Uint8Array.fromHex("010600000000130001000000050000d6000003");
const HEADER_READ = { kind: "header", header: HEADER.slice(14) };

function rxData(data) {
  const le = (n) => [n & 255, n >> 8];
  const { length } = data;
  return Uint8Array.of(1, 6, 0, 0, 0, 0, ...le(14 + length), 2, 0, 0, 0, ...le(length), ...data);
}
const packets = (message) => [...chunks(message, [64])];
const payloads = fc.uint8Array({ minLength: 1, maxLength: 255, size: "max" });

function readAll(list) {
  const reassembler = new Reassembler();
  return list.flatMap((packet) => reassembler.push(packet));
}

Deno.test("messages of every length come out whole, with or without empty packets", () => {
  check(fc.property(fc.array(payloads), fc.boolean(), (list, empties) => {
    const ending = empties ? [new Uint8Array(0)] : [];
    assert.deepEqual(
      readAll(list.flatMap((data) => [...packets(rxData(data)), ...ending])),
      list.map((data) => ({ kind: "data", data, final: true })),
    );
  }));
});

Deno.test("a message that lacks its start or its end is never completed by the next", () => {
  const long = packets(rxData(new Uint8Array(200).fill(0x55)));
  for (const part of [long.slice(1), long.slice(0, 2), long.slice(0, 3), [HEADER.slice(0, 12)]]) {
    const messages = readAll([...part, HEADER]);
    assert.deepEqual(messages.pop(), HEADER_READ);
    assert.deepEqual([...new Set(messages.map(({ kind }) => kind))], ["bad"]);
  }
});

Deno.test("after any damage, two good messages bring the reader back in step", () => {
  const damaged = fc.oneof(mutated(payloads.map(rxData)), mutated(fc.constant(HEADER)), payloads);
  check(fc.property(fc.array(damaged), (list) => {
    const messages = readAll([...list.flatMap(packets), HEADER, HEADER]);
    assert.deepEqual(messages.at(-1), HEADER_READ);
    for (const { kind, header } of messages) if (kind === "header") assert.equal(header.length, 5);
  }));
});
