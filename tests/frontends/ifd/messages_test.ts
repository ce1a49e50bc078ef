import assert from "node:assert/strict";
import fc from "fast-check";
import { apduToTpdu } from "../../../src/frontends/ifd/apdu.ts";
import { parseOpen } from "../../../src/frontends/ifd/device.ts";
import { Reader } from "../../../src/frontends/ifd/reader.ts";
import {
  encodeMessage,
  KIND,
  MessageReader,
  WIRE_VERSION,
} from "../../../src/frontends/ifd/wire.ts";
import { chooseReader } from "../../../src/frontends/pcsc/readers.ts";
import { check } from "../../support/property.ts";

const hex = Uint8Array.fromHex;
const byte = fc.nat(255);
const bytes = (minLength, maxLength) => fc.uint8Array({ minLength, maxLength, size: "max" });

function readAll(stream: Uint8Array, cuts: number[]) {
  const reader = new MessageReader();
  const ends = [...cuts.map((cut) => cut % (stream.length + 1)), stream.length].sort((a, b) =>
    a - b
  );
  return ends.flatMap((end, i) => [...reader.push(stream.slice(ends[i - 1] ?? 0, end))]);
}

Deno.test("messages survive any cutting of their stream", () => {
  const payload = fc.oneof(bytes(0, 3), bytes(0, 1024), bytes(1024, 1024));
  const message = fc.record({ kind: byte, tag: byte, number: fc.nat(2 ** 32 - 1), payload });
  check(
    fc.property(fc.array(message, { maxLength: 5 }), fc.array(fc.nat()), (messages, cuts) => {
      const stream = new Uint8Array(Buffer.concat(messages.map(encodeMessage)));
      assert.deepEqual(readAll(stream, cuts), messages.map((message) => ({ ...message })));
    }),
  );
});

Deno.test("any bytes are either the messages that encode to them, or too long", () => {
  const stream = fc.array(fc.oneof(fc.nat(4), byte), { maxLength: 1500, size: "max" });
  check(
    fc.property(stream, fc.array(fc.nat()), (values, cuts) => {
      let messages;
      try {
        messages = readAll(Uint8Array.from(values), cuts);
      } catch (error) {
        return assert.match(error.message, /^a message is longer than 1024 bytes$/);
      }
      const again = Buffer.concat(messages.map(encodeMessage));
      assert.deepEqual([...again], values.slice(0, again.length));
    }),
  );
});

Deno.test("an opening message gives a usable device or a plain reason", () => {
  const open = (payload, number = 1) => parseOpen({ kind: KIND.open, tag: 0, number, payload });
  assert.deepEqual(open(hex("001703ff270e3a3a31")), {
    clientSlot: { clientId: 23, slotNr: 1023 },
    server: { host: "::1", port: 9998 },
  });
  assert.throws(() => open(hex("00000000270e61"), 3), /another release/);
  const numbers = fc.array(fc.nat(4), { maxLength: 6, size: "max" });
  const host = fc.oneof(fc.domain(), fc.ipV6(), fc.string({ unit: "binary" }));
  check(
    fc.property(numbers, host, (numbers, host) => {
      let device;
      try {
        device = open(Uint8Array.of(...numbers, ...new TextEncoder().encode(host)));
      } catch (error) {
        return assert.match(
          error.message,
          /names no reader|out of range|expected (a host|an IPv4)/,
        );
      }
      assert.ok(device.clientSlot.clientId < 1024 && device.clientSlot.slotNr < 1024);
      assert.ok(device.server.port > 0 && device.server.host !== "");
    }),
  );
});

Deno.test("the four cases of APDU map onto T=0, and all else is refused", () => {
  check(
    fc.property(bytes(4, 4), bytes(1, 255), byte, bytes(2, 40), (head, data, le, excess) => {
      const join = (...parts) => Uint8Array.from(parts.flatMap((part) => [...part]));
      const write = join(head, [data.length], data);
      assert.deepEqual(apduToTpdu(head), join(head, [0]));
      assert.deepEqual(apduToTpdu(join(head, [le])), join(head, [le]));
      assert.deepEqual(apduToTpdu(write), write);
      assert.deepEqual(apduToTpdu(join(write, [le])), write);
      assert.match(apduToTpdu(join(write, excess)), /its Lc is/);
      if (data.length > 1) assert.match(apduToTpdu(write.subarray(0, -1)), /its Lc is/);
      assert.match(apduToTpdu(join(head, [0], data)), /extended/);
      assert.match(apduToTpdu(head.subarray(0, le % 4)), /shorter/);
    }),
  );
});

Deno.test("in any order of events a request gets one answer, and reaches only its own card", () => {
  const step = fc.oneof(
    fc.constant({ act: "swap" }),
    fc.record({ act: fc.constant("answer"), length: fc.constantFrom(0, 1, 2, 258, 1024, 1025) }),
    fc.record({
      act: fc.constant("request"),
      kind: fc.constantFrom(KIND.apdu, KIND.apdu, KIND.powerUp, KIND.reset, KIND.ping, 0x7f),
      number: fc.nat(2),
      payload: bytes(3, 6),
    }),
  );
  check(
    fc.property(fc.array(step, { size: "medium" }), (steps) => {
      let [inserted, shown, open, atCard, touched] = [false];
      const slot = {
        transmit: (_command, done) => (touched = true, atCard = done),
        setLines: () => touched = true,
        status: () => ({ mapping: null }),
        log: () => ({ error() {} }),
      };
      const reader = new Reader(() => slot, (bytes) => {
        const [{ kind, tag, number, payload }] = new MessageReader().push(bytes);
        if (kind === KIND.insert || kind === KIND.remove) {
          assert.equal(shown === undefined, kind === KIND.insert);
          assert.ok(payload.length <= 33);
          shown = kind === KIND.insert ? number : undefined;
        } else if (kind !== KIND.pong) {
          assert.equal(tag, open.tag);
          if (kind === KIND.done && open.kind === KIND.apdu) assert.ok(payload.length >= 2);
          open = undefined;
        }
      }, WIRE_VERSION);
      const answer = (outcome) => {
        atCard?.(outcome);
        atCard = undefined;
      };
      steps.forEach((step, tag) => {
        if (step.act === "answer") answer(new Uint8Array(step.length));
        else if (step.act === "swap") {
          answer("cardLost");
          if ((inserted = !inserted)) reader.onInsert(new Uint8Array(55));
          else reader.onRemove();
        } else if (step.kind === KIND.ping) reader.handle({ ...step, tag });
        else if (open || step.kind === 0x7f) {
          assert.throws(() => reader.handle({ ...step, tag }), /unknown kind|before the last/);
        } else {
          [open, touched] = [{ ...step, tag }, false];
          reader.handle(open);
          assert.ok(!touched || step.number === shown);
        }
        assert.equal(open === undefined, atCard === undefined);
      });
      answer("cardLost");
      reader.onRemove();
    }),
  );
});

Deno.test("a reader is chosen by its name, its number or a part of its name", () => {
  const names = ["SIM 00 00", "SIM 00 00 01 00", "Other 02 00"];
  const chosen = ["SIM 00 00", "1", "other"].map((choice) => chooseReader(names, choice));
  assert.deepEqual(chosen, names);
  assert.throws(() => chooseReader(names, "sim"), /Several readers match "sim"[^]*2 {2}Other/);
  assert.throws(() => chooseReader(names, "3"), /No reader matches "3"/);
});
