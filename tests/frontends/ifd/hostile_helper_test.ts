import assert from "node:assert/strict";
import { run, tempDir } from "../../support/program.ts";
import { FUZZ_SECONDS, SEED } from "../../support/property.ts";

const HARNESS = new URL("../../../build/asan/hostile_helper", import.meta.url).pathname;
const AT_ONCE = 6;
const ROUNDS = 4;

Deno.test("the driver keeps its promises under a hostile helper, with AddressSanitizer", async () => {
  const end = performance.now() + FUZZ_SECONDS * 1000;
  const totals = { runs: 0, answered: 0, failed: 0, swaps: 0, helpers: 0 };
  let seed = SEED;
  const play = async () => {
    do {
      using directory = tempDir();
      const args = [seed++, ROUNDS];
      const { code, stdout, stderr } = await run(HARNESS, args, { cwd: directory.path });
      assert.equal(code, 0, `hostile_helper ${args.join(" ")}\n${stderr}`);
      for (const [name, count] of Object.entries(JSON.parse(stdout))) totals[name] += count;
      totals.runs++;
    } while (performance.now() < end);
  };
  await Promise.all(Array.from({ length: AT_ONCE }, play));
  if (FUZZ_SECONDS) console.log({ seed: SEED, ...totals });
  assert.ok(
    totals.answered > 100 && totals.failed > 0 && totals.swaps > 10,
    JSON.stringify(totals),
  );
  assert.ok(totals.helpers > 2 * totals.runs * ROUNDS, "no helper was ever dropped");
});
