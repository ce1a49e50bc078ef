import assert from "node:assert/strict";
import { BlockList } from "node:net";
import fc from "fast-check";
import { isInNetwork, parseNetwork } from "../../src/net/network.ts";
import { check } from "../support/property.ts";

Deno.test("a network holds the addresses that Node's BlockList says it does", () => {
  const dotted = (n) => [24, 16, 8, 0].map((shift) => n >>> shift & 255).join(".");
  check(fc.property(fc.integer(), fc.nat(32), fc.nat(31), (base, bits, flipped) => {
    const list = new BlockList();
    list.addSubnet(dotted(base), bits);
    const host = dotted(base ^ 1 << flipped);
    return isInNetwork(host, parseNetwork(`${dotted(base)}/${bits}`)) === list.check(host);
  }));
  assert.ok(isInNetwork("fd00::1", parseNetwork("fd00::/8")));
  assert.ok(isInNetwork("::ffff:10.1.2.3", parseNetwork("10.0.0.0/8")));
  assert.ok(!isInNetwork("::1", parseNetwork("0.0.0.0/0")));
});

Deno.test("anything else is refused with a cause", () => {
  for (
    const text of ["", "vpn", "10.0.0.0/33", "10.0.0/8", "010.0.0.1", "10.0.0.0/", "1.2.3.400"]
  ) {
    assert.throws(() => parseNetwork(text), Error, text);
  }
  check(fc.property(fc.string({ unit: fc.constantFrom(..."0129f.:/[] ") }), (text) => {
    try {
      const { bytes, prefixBits } = parseNetwork(text);
      return [4, 16].includes(bytes.length) && prefixBits <= bytes.length * 8;
    } catch (error) {
      return error.name === "Error";
    }
  }));
});
