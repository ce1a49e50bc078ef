import assert from "node:assert/strict";
import fc from "fast-check";
import { parseConfig } from "../../../src/cli/config/config.ts";
import { UsageError } from "../../../src/cli/options/options.ts";
import { decodeText } from "../../../src/text/text_file.ts";
import { check, mutated } from "../../support/property.ts";

/** Every key of the first release. Later ones must read it the same. */
const RELEASED = Deno.readFileSync(new URL("../../data/config-1.toml", import.meta.url));
const parse = (text, overrides?) => parseConfig(text, "f.toml", overrides);

Deno.test("the first release's file reads whole, with the top's keys as defaults", () => {
  const { process, slots } = parse(decodeText(RELEASED));
  assert.deepEqual(
    [process.metrics, process["status-socket"], process["log-format"], process.debug.DST2],
    [{ host: "127.0.0.1", port: 9100 }, "/run/remsim.sock", "json", "notice"],
  );
  const released = {
    ...{ "server-ip": "10.2.3.4", "server-host": undefined, "server-port": 9000 },
    ...{ "client-id": 7, "client-slot": 0, "command-timeout": 2500, "keep-running": true },
    ...{ atr: Uint8Array.of(0x3b, 1, 0xaa), "atr-ignore-rspro": true, "atr-compat": true },
    ...{ "read-ahead": true, "event-script": "/etc/gpio.sh büro", pcap: "/var/log/sim.pcap" },
    ...{ "gsmtap-ip": { host: "::1", port: 4730 }, "card-sends": [0x80ca, 0x0055] },
    ...{ "usb-vendor": 0x1d50, "usb-product": 0x4004, "usb-config": 1, "usb-interface": 0 },
    ...{ "usb-altsetting": 0, "usb-address": 9, "usb-path": "2-1.1", "set-sim-presence": 1 },
  };
  // Keys that later releases add must be off.
  const set = Object.entries(slots[0]).filter(([key, value]) => key in released || value);
  assert.deepEqual(Object.fromEntries(set), released);
  const keys = ["server-ip", "server-host", "client-id", "read-ahead", "usb-product", "card-sends"];
  assert.deepEqual(keys.map((key) => slots[1][key]), [
    "bank.example",
    undefined,
    7,
    false,
    0x60e3,
    [],
  ]);
});

Deno.test("a USB id in an inline table is read, or refused, as it is spelt", () => {
  assert.equal(parse("slot = [{ usb-product = 0x1234 }]").slots[0]["usb-product"], 0x1234);
  assert.throws(() => parse("slot = [{ usb-product = 4660 }]"), /"4660" or 0x4660/);
});

Deno.test("a file reads the same as Windows editors save it", () => {
  const text = decodeText(RELEASED);
  const crlf = "\ufeff" + text.replaceAll("\n", "\r\n");
  for (
    const bytes of [
      Buffer.from(crlf),
      Buffer.from(crlf, "utf16le"),
      Buffer.from(crlf, "utf16le").swap16(),
    ]
  ) {
    assert.deepEqual(parse(decodeText(bytes)), parse(text));
  }
  assert.throws(
    () => parse(decodeText(Buffer.from(text, "latin1"))),
    /event-script: it is not UTF-8/,
  );
});

Deno.test("a flag takes the place of a key at the top, but not of a slot's", () => {
  const text =
    'client-id = 1\n[[slot]]\nusb-path = "1-1"\n[[slot]]\nusb-path = "1-2"\nclient-id = 2';
  assert.deepEqual(parse(text, { "client-id": 5 }).slots.map((slot) => slot["client-id"]), [5, 2]);
});

Deno.test("a mistake is refused with its place and a suggestion", () => {
  const two = (a, b) => `[[slot]]\n${a}\n[[slot]]\n${b}`;
  for (
    const [text, message] of [
      [
        'sever-ip = "a"\n[[slot]]',
        /^f.toml:1: Unknown key "sever-ip" \(did you mean server-ip\?\)$/,
      ],
      ['[[slot]]\n\nusb_path = "1-1"', /^f.toml:3: slot 1: Unknown key .*mean usb-path/],
      ["[[slots]]\nclient-id = 1", /^f.toml:1: Unknown key "slots" \(did you mean slot\?/],
      ["[slot]\nclient-id = 1", /^f.toml:1: .*\[\[slot\]\], in double brackets/],
      ["__proto__ = 1\n[[slot]]", /Unknown key "__proto__"/],
      [
        '[[slot]]\nclient-slot = "3"',
        /^f.toml:2: .*must be a number, not the string "3"; write client-slot = 3/,
      ],
      ['[[slot]]\nread-ahead = "no"', /write read-ahead = false/],
      ["[[slot]]\natr = 0x3b00", /must be a string/],
      ["[[slot]]\nusb-product = 4004", /write usb-product = "4004" or 0x4004/],
      ["[[slot]]\nusb-product = 60e3", /write usb-product = "60e3" or 0x60e3/],
      ["[[slot]]\nclient-id = 1.5", /Cannot use "1.5" for client-id/],
      ["[[slot]]\nclient-id = 4000", /stops at 1023/],
      ['[[slot]]\nmetrics = "a:1"', /^f.toml:2: .*move it above the first/],
      ["server-ip = 10.2.3.4", /^f.toml:1:\d+: Not valid TOML.*write server-ip = "10.2.3.4"/],
      ['server-ip = "a"\nserver-host = "b"\n[[slot]]', /^f.toml:2: .*keep one/],
      ["metrics = 9100\n[[slot]]", /write metrics = "HOST:PORT"/],
      ["", /There is no \[\[slot\]\]/],
      ["a = 1\nb = 2\n[[slot]]", /^f.toml:1: .*\nf.toml:2: /],
      [
        two("usb-interface = 0", "usb-interface = 1"),
        /^f.toml:3: slot 2: .*identity, C0:0, as slot 1 \(line 1\)/,
      ],
      [
        two('usb-path = "1-1"', 'client-slot = 1\nusb-path = "1-1"\nusb-interface = 0'),
        /^f.toml:6: .*same USB interface/,
      ],
      [two('usb-path = "1-1"', "client-slot = 1"), /same USB interface/],
    ]
  ) assert.throws(() => parse(text), { name: "UsageError", message }, text);
});

Deno.test("a damaged file reads, or is refused by name", () => {
  check(fc.property(mutated(fc.constant(RELEASED)), (bytes) => {
    try {
      assert.ok(parse(decodeText(bytes)).slots.length > 0);
    } catch (error) {
      assert.ok(error instanceof UsageError && error.message.startsWith("f.toml"), error);
    }
  }));
});

Deno.test("what pasting from a web page adds is named", () => {
  assert.throws(() => parseConfig('server-ip =\u00a0"a"', "f"), /f:1:\d+: .*invisible U\+00A0/);
  assert.throws(() => parseConfig("```toml\n[[slot]]\n```", "f"), /f:1:1: .*Markdown/);
});

Deno.test("boards are told apart by their serial numbers, which are strings", () => {
  const two = (a, b) =>
    parseConfig(`[[slot]]\nusb-serial = ${a}\n[[slot]]\nclient-slot = 1\nusb-serial = ${b}`, "f");
  assert.equal(two('"a1"', '"a2"').slots.length, 2);
  assert.throws(() => two('"a1"', '"A1"\nusb-address = 3'), /f:3: .* same USB interface, 0 of a1,/);
  assert.throws(() => two('"a1"', "51203120"), /f:5: .*write usb-serial = "51203120"/);
});
