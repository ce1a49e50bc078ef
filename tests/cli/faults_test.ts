import assert from "node:assert/strict";
import { faultText } from "../../src/text/error_text.ts";
import { scriptedPeers } from "../support/peers.ts";
import { dist, run, tempDir } from "../support/program.ts";

const ROOT = new URL("../../", import.meta.url).pathname;

/** Runs the bundled shell client, with a built-in that `patch` has broken. */
async function brokenShell(patch, ...flags) {
  using peers = scriptedPeers();
  using dir = tempDir();
  Deno.writeTextFileSync(`${dir.path}/patch.js`, patch);
  const deno = ["run", "--allow-all", "--no-config", "--preload", `${dir.path}/patch.js`];
  const shell = [dist("../build/bundle/main.js"), "client-shell", ...peers.flags, ...flags];
  return await run(Deno.execPath(), [...deno, ...shell], { input: "00b0000001\n" });
}

const BROKEN_HEX = "Uint8Array.prototype.toHex = () => null.x;";

for (const [when, flags] of [["at the start", ["-a", "3b11"]], ["while a link is read", []]]) {
  Deno.test(`a fault of our own ${when} ends the process, and names its line of source`, async () => {
    const { code, stderr } = await brokenShell(BROKEN_HEX, ...flags);
    assert.equal(code, 1);
    assert.equal(stderr.match(/DMAIN FATAL Internal error: TypeError/g).length, 1, stderr);
    const [, file, line] = /^ +at (src\/\S+\.ts):(\d+):\d+$/m.exec(stderr);
    assert.match(Deno.readTextFileSync(ROOT + file).split("\n")[line - 1], /toHex\(/);
  });
}

Deno.test("a fault keeps a JSON log JSON", async () => {
  const { stderr } = await brokenShell(BROKEN_HEX, "-a", "3b11", "--log-format", "json");
  const lines = stderr.trimEnd().split("\n").map((line) => JSON.parse(line));
  assert.ok(lines.some(({ level, message }) => level === "FATAL" && /at src\//.test(message)));
});

Deno.test("a fault's causes follow it, even if they form a circle", () => {
  const inner = new Error("inner"), outer = new Error("outer", { cause: inner });
  assert.match(faultText(outer), /^Error: outer\n +at .*Caused by: Error: inner\n +at /s);
  inner.cause = outer;
  assert.equal(faultText(outer).match(/Caused by/g).length, 8);
});

Deno.test("an error that quotes a caught one keeps it as its cause", async () => {
  const { stdout } = await run("/usr/bin/find", ["src", "ffi", "-name", "*.ts"], { cwd: ROOT });
  const wrapping = stdout.trim().split("\n").flatMap((path) =>
    [...Deno.readTextFileSync(ROOT + path).matchAll(/new \w*Error\(.*?\);\n/gs)]
      .filter(([call]) => /\((error|cause)( as Error)?\)|\berror\.message/.test(call))
      .map(([call]) => ({
        path,
        keepsCause: /\{[^$]*\bcause(: \w+)?,?\s*\}|\boptions\)/.test(call),
      }))
  );
  assert.ok(wrapping.length > 10);
  assert.deepEqual(wrapping.filter(({ keepsCause }) => !keepsCause).map(({ path }) => path), []);
});
