import assert from "node:assert/strict";
import fc from "fast-check";
import { LineReader, MAX_LINE_LENGTH } from "../../../src/frontends/shell/line_reader.ts";
import { parseLine } from "../../../src/frontends/shell/parse_line.ts";
import { check, chunks, chunkSizes } from "../../support/property.ts";

function readAll(bytes, sizes) {
  const reader = new LineReader();
  return [...[...chunks(bytes, sizes)].flatMap((chunk) => reader.push(chunk)), ...reader.end()];
}

const ENCODINGS = [
  (text) => Buffer.from(text),
  (text) => Buffer.from("\ufeff" + text),
  (text) => Buffer.from(text, "utf16le"),
  (text) => Buffer.from("\ufeff" + text, "utf16le"),
  (text) => Buffer.from("\ufeff" + text, "utf16le").swap16(),
];

Deno.test("lines are the same in any encoding, with any line ends, cut anywhere", () => {
  const line = fc.string({ unit: fc.constantFrom(..."0aF #é€") }).map((text) => "0" + text);
  check(fc.property(
    fc.array(line, { minLength: 1 }),
    fc.constantFrom("\n", "\r\n", "\r"),
    fc.boolean(),
    fc.constantFrom(...ENCODINGS),
    chunkSizes,
    (lines, end, final, encode, sizes) => {
      const bytes = new Uint8Array(encode(lines.join(end) + (final ? end : "")));
      assert.deepEqual(readAll(bytes, sizes), lines.map((text, i) => ({ number: i + 1, text })));
    },
  ));
});

Deno.test("a first line of binary is not taken for UTF-16", () => {
  for (const start of ["\0\x01", "\x02\0"]) {
    assert.equal(readAll(Buffer.from(`${start}\nreset\n`), [99])[1]?.text, "reset");
  }
});

Deno.test("a line over the limit is reported without its text, and the next one is read", () => {
  const input = `${"0".repeat(MAX_LINE_LENGTH)}\n${"0".repeat(MAX_LINE_LENGTH + 1)}\nreset`;
  const lines = readAll(new TextEncoder().encode(input), [999]);
  assert.deepEqual(lines.map(({ text }) => text?.length), [MAX_LINE_LENGTH, undefined, 5]);
});

Deno.test("a command reads the same however it is pasted", () => {
  const spelled = fc.record({
    byte: fc.nat(255),
    upper: fc.boolean(),
    separator: fc.constantFrom("", " ", "\t", ":", ",", ", ", "\u00a0"),
  });
  check(fc.property(
    fc.array(spelled, { minLength: 5, maxLength: 260 }),
    fc.constantFrom("", "0x", "0X"),
    fc.constantFrom("", " # 00", "// zz"),
    (bytes, prefix, comment) => {
      const text = bytes.map(({ byte, upper, separator }) => {
        const digits = Uint8Array.of(byte).toHex();
        return prefix + (upper ? digits.toUpperCase() : digits) + separator;
      }).join("");
      assert.deepEqual(parseLine(text + comment), Uint8Array.from(bytes, ({ byte }) => byte));
    },
  ));
});

Deno.test("resets, blanks, short bytes and four-byte commands are understood", () => {
  assert.equal(parseLine(" ReSeT # now"), "reset");
  assert.equal(parseLine("\t// nothing"), undefined);
  assert.equal(parseLine("00 70 00 00").toHex(), "0070000000");
  assert.equal(parseLine("0x0, 0xb0, 0x0, 0x0, 0xa").toHex(), "00b000000a");
  assert.equal(parseLine("0x00B000000A").toHex(), "00b000000a");
});

Deno.test("a bad line is refused by cause, never quoted", () => {
  assert.throws(() => parseLine("0020000108313233g4"), { message: /^"g" at column 17 is not/ });
  assert.throws(() => parseLine("00 a4 0 4 02 3f00"), { message: /^odd number .* column 7$/ });
  assert.throws(() => parseLine("00a400"), /4-260 bytes, not 3/);
  assert.throws(() => parseLine("00".repeat(261)), /4-260 bytes, not 261/);
});

Deno.test("any input gives legal commands or clear errors", () => {
  const nearHex = fc.string({ unit: fc.constantFrom(..."00aaFFx ,:#/\n\r"), size: "medium" })
    .map((text) => new TextEncoder().encode(text));
  check(fc.property(fc.oneof(nearHex, fc.uint8Array()), chunkSizes, (bytes, sizes) => {
    const lines = readAll(bytes, sizes);
    assert.deepEqual(lines, readAll(bytes, [Infinity]));
    for (const { text } of lines) {
      let request;
      try {
        request = parseLine(text);
      } catch (error) {
        assert.match(error.message, /hex digit|4-260 bytes/);
      }
      if (request instanceof Uint8Array) assert.ok(request.length >= 5 && request.length <= 260);
    }
  }));
});
