import assert from "node:assert/strict";
import fc from "fast-check";
import { run } from "../support/program.ts";
import { check } from "../support/property.ts";
import { CHECKOUT } from "./support.ts";

async function namedFiles(input, options = [], env = {}) {
  const script = `${CHECKOUT}/packaging/systemd/named_files.sh`;
  const { code, stdout, stderr } = await run("/bin/sh", [script, ...options], { input, env });
  assert.deepEqual([code, stderr], [0, ""]);
  return stdout.split("\n").slice(0, -1);
}

Deno.test("a service's files are found in its options, its unit and its script", async () => {
  const options = ["--ident", "/a b", "--state-file", "/no", "--revoked=/b", "--rest-port", "1"];
  assert.deepEqual(await namedFiles("", options), ["/a b", "/b"]);
  const unit = "{ argv[]=/bin/x --identity ${ID} $MORE ; ignore_errors=no }";
  const env = { ID: "/a", MORE: "--token-file /b" };
  assert.deepEqual(await namedFiles(unit, [], env), ["/a", "/b"]);
  const script =
    `#!/bin/sh\r\n  # --identity /no\nexport dir='/k'\nexec x --identity \\\n "$dir/a"\n`;
  assert.deepEqual(await namedFiles(script), ["/k/a"]);
  const quoted = `x --token-file "/a b" --revoked='/c d'\nsh -c 'x --identity /e --rest-port 1'`;
  assert.deepEqual(await namedFiles(quoted), ["/a b", "/c d", "/e"]);
});

Deno.test("text around an option never hides it", () =>
  check(
    fc.asyncProperty(fc.string({ unit: "binary" }), fc.string(), async (before, after) => {
      const files = await namedFiles(`${before}\nx --identity /a\n${after}`);
      assert.ok(files.includes("/a"));
    }),
    30,
  ));
