import assert from "node:assert/strict";
import lock from "../../package-lock.json" with { type: "json" };
import { CHECKOUT } from "./support.ts";

Deno.test("the copyright file lists the libraries that ship, each with its licence's text", () => {
  const text = Deno.readTextFileSync(`${CHECKOUT}/packaging/debian/copyright`);
  const listed = [...text.matchAll(/^ {2}(\S+) {2,}(\S+) {2,}\S/gm)]
    .map(([, name, licence]) => `${name} ${licence}`);
  // The optional packages are Deno's own binaries, and esbuild, which only builds.
  const shipped = Object.entries(lock.packages)
    .filter(([path, entry]) => path && !("dev" in entry) && !("optional" in entry))
    .map(([path, { license }]) =>
      `${path.split("node_modules/").at(-1)!.replace(/^@peculiar\/.*/, "@peculiar/*")} ${license}`
    );
  assert.deepEqual(new Set(listed), new Set(shipped));
  for (const entry of listed) {
    assert.ok(text.includes(`\nLicense: ${entry.split(" ")[1]}\n `), entry);
  }
});
