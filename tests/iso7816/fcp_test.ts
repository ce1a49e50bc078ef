import assert from "node:assert/strict";
import fc from "fast-check";
import { parseFcp, parseGsmEfResponse } from "../../src/iso7816/fcp.ts";
import { check, mutated } from "../support/property.ts";

const hex = (text) => Uint8Array.fromHex(text);
const LINEAR = hex("620e8205422100450383024f308801109000");
const GSM_LINEAR = hex("000000386f40040011f0220102011c9000");

Deno.test("an FCP gives its file's kind, ids and lengths", () => {
  const file = { isDirectory: false, unitLength: 0x45, recordCount: 3, id: "4f30", shortId: 2 };
  assert.deepEqual(parseFcp(LINEAR), { ...file, aid: undefined });
  assert.equal(parseFcp(hex("628108820241218002010a9000")).unitLength, 0x10a);
  assert.equal(parseFcp(hex("6209820278218403a000009000")).aid, "a00000");
});

Deno.test("the GSM class's answer to a SELECT gives the same of an EF, and nothing of a directory", () => {
  const file = { isDirectory: false, id: "6f40", unitLength: 28, recordCount: 2 };
  assert.deepEqual(parseGsmEfResponse(GSM_LINEAR), file);
  assert.equal(parseGsmEfResponse(hex("000000007f20020000000000091100009000")), undefined);
});

Deno.test("no damaged answer makes either reader throw, or give a length that is none", () => {
  check(fc.property(mutated(fc.constantFrom(LINEAR, GSM_LINEAR)), (bytes) => {
    for (const fcp of [parseFcp(bytes), parseGsmEfResponse(bytes)]) {
      assert.ok((fcp?.unitLength ?? 0) >= 0 && Number.isInteger(fcp?.recordCount ?? 0));
    }
  }));
});
