import assert from "node:assert/strict";
import { run, tempDir } from "../support/program.ts";

const at = (path) => new URL(`../../${path}`, import.meta.url);

/** Whether a marked object is collected, in a program with the executable's flags. */
async function collectedAfter(growthBytes) {
  const [, flags] = /^flags="(.*)"$/m.exec(Deno.readTextFileSync(at("packaging/build.sh")));
  using directory = tempDir();
  Deno.writeTextFileSync(
    `${directory.path}/main.js`,
    `import { keepHeapSmall } from "${at("src/cli/collector.ts")}";
      const turn = () => new Promise((done) => setTimeout(done, 20));
      const held = new Map([["marked", {}]]);
      const mark = new WeakRef(held.get("marked"));
      gc();
      keepHeapSmall(1);
      await turn();
      held.clear();
      held.set("growth", new Uint8Array(${growthBytes}));
      await turn();
      await turn();
      console.log(String(!mark.deref()));`,
  );
  const args = ["run", "--no-config", ...flags.split(" "), `${directory.path}/main.js`];
  const { stdout, stderr } = await run(Deno.execPath(), args);
  assert.equal(stderr, "");
  return JSON.parse(stdout);
}

Deno.test("old garbage is collected once the heap has grown, and not before", async () => {
  assert.equal(await collectedAfter(0), false);
  assert.equal(await collectedAfter(3 * 2 ** 20), true);
});
