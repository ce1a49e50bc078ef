import assert from "node:assert/strict";
import fc from "fast-check";
import { atrProblems } from "../../../src/frontends/cardem/firmware.ts";
import { knownFaults } from "../../../src/frontends/cardem/quirks.ts";
import { compatibleAtr } from "../../../src/iso7816/atr.ts";
import { check, mutated } from "../../support/property.ts";

const NEWEST = "0.9.1.22-f5ee";
const problems = (hex, version) => atrProblems(Uint8Array.fromHex(hex), version).join("; ");

Deno.test("each version, also one between releases, has its own faults", () => {
  const counts = {
    "0.7.1": 3,
    "0.8.1": 3,
    "0.8.2": 3,
    "0.8.1.34-e450-dirty": 2,
    "0.9.1": 1,
    [NEWEST]: 0,
    "0.10.0": 0,
    "UNKNOWN": 0,
  };
  for (const [version, count] of Object.entries(counts)) {
    assert.equal(knownFaults(version).length, count, version);
  }
});

Deno.test("an ATR's problems are named, by version", () => {
  const always = {
    "3bd0960090103f0700fe": /specific mode/,
    "3f00": /inverse/,
    "3b8281318043414233": /T=1/,
    "3b8080811fc759": /T=1/,
    "3b107a": /speed 7a is not defined/,
    "3b1017": /cannot keep speed 17/,
    ["3b00".padEnd(68, "0")]: /over 33 bytes/,
  };
  for (const [atr, why] of Object.entries(always)) assert.match(problems(atr, NEWEST), why);
  for (const atr of ["3b1018", "3b1038", "3b1099", "3b1041"]) {
    for (const old of ["0.8.1", "0.9.1", undefined]) assert.match(problems(atr, old), /not switch/);
    assert.equal(problems(atr, NEWEST), "");
  }
  for (const atr of ["3b00", "3b9096803fc782fc", "3b7d9400005555530a7486930b247c4d5468"]) {
    assert.equal(problems(atr, "0.7.1"), "");
  }
});

Deno.test("--atr-compat cures any ATR, whatever the board gives as its version", () => {
  const atrs = fc.oneof(
    mutated(fc.constant(Uint8Array.fromHex("3bd0960090103f0700fe"))),
    fc.uint8Array({ maxLength: 55 }),
  );
  check(fc.property(atrs, fc.string(), (atr, version) => {
    knownFaults(version), atrProblems(atr, version);
    assert.deepEqual(atrProblems(compatibleAtr(atr), version), []);
  }));
});
