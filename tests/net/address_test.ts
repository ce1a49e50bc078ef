import assert from "node:assert/strict";
import fc from "fast-check";
import { formatAddress, parseAddress } from "../../src/net/address.ts";
import { formatIp, parseIp } from "../../src/rspro/ip.ts";
import { ownIdentity } from "../../src/rspro/identity.ts";
import { check } from "../support/property.ts";

Deno.test("an address reads with or without its port", () => {
  assert.deepEqual(parseAddress("trace.example", 4729), { host: "trace.example", port: 4729 });
  assert.deepEqual(parseAddress("127.0.0.1:1", 4729), { host: "127.0.0.1", port: 1 });
  assert.deepEqual(parseAddress("::1", 4729), { host: "::1", port: 4729 });
  assert.deepEqual(parseAddress("[fe80::1%eth0]:2"), { host: "fe80::1%eth0", port: 2 });
  for (const bad of ["", "a b", "a:", "a:0", "a:65536", "a:1:2", "[::1", "http://a"]) {
    assert.throws(() => parseAddress(bad, 1), /expected|port/, bad);
  }
});

Deno.test("any text is refused or reads back from its own format", () => {
  check(fc.property(fc.string({ unit: fc.constantFrom(..."a1:[].% ") }), (text) => {
    let address;
    try {
      address = parseAddress(text, 9);
    } catch (error) {
      return assert.match(error.message, /expected|port/);
    }
    assert.deepEqual(parseAddress(formatAddress(address)), address);
  }));
});

Deno.test("wire addresses survive their text", () => {
  const body = fc.array(fc.constantFrom(0, 0, 0, 1, 0xfe), { minLength: 16, maxLength: 16 });
  check(fc.property(body, (bytes) => {
    const ip = { kind: "ipv6", body: Uint8Array.from(bytes) };
    assert.deepEqual(parseIp(formatIp(ip)), ip);
  }));
  assert.equal(formatIp(parseIp("0:0::1")), "::1");
  assert.deepEqual(parseIp("::ffff:10.0.0.1"), { kind: "ipv4", body: Uint8Array.of(10, 0, 0, 1) });
});

Deno.test("any host name makes a legal identity", () => {
  assert.equal(ownIdentity("remsimClient", "x".repeat(64)).name, "x".repeat(32));
  assert.equal(ownIdentity("remsimClient", "büro").name, "b?ro");
  assert.equal(ownIdentity("remsimClient", "").name, "unnamed");
});
