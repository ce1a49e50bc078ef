import assert from "node:assert/strict";
import { SSL } from "../../../ffi/openssl/abi.ts";
import { layoutMismatches } from "../../support/c_layout.ts";

Deno.test("the binding's constants are those of OpenSSL's headers", async () => {
  const headers = ["openssl/ssl.h", "openssl/x509v3.h"];
  assert.deepEqual(await layoutMismatches({ headers, constants: SSL }), []);
});
