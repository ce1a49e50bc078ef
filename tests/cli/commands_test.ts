import assert from "node:assert/strict";
import { iccidOf, imsiOf } from "../../src/soft_card/soft_card.ts";
import { COMMANDS } from "../../src/cli/commands.ts";
import { VERSION } from "../../src/version.ts";
import { dist, run } from "../support/program.ts";
import { Terminal } from "../support/terminal.ts";

Deno.test("every command's help names all of its options", async () => {
  for (const [name, { load }] of Object.entries(COMMANDS)) {
    const { code, stdout } = await run("osmo-remsim", [name, "--help"]);
    assert.equal(code, 0);
    assert.ok(stdout.startsWith(`Usage: osmo-remsim ${name} `), stdout);
    for (const option of Object.keys((await load()).command.options)) {
      assert.ok(stdout.includes(`--${option} `), `${name} --${option}`);
    }
  }
});

Deno.test("under Osmocom's names the executable is that program", async () => {
  for (const name of ["client-st2", "client-shell", "server", "bankd"]) {
    const { stdout } = await run(`osmo-remsim-${name}`, ["-V"]);
    assert.equal(stdout, `osmo-remsim-${name.split("-")[0]} version ${VERSION}\n`);
  }
});

Deno.test("a bad command, flag or argument exits 2, quoted and without a stack", async () => {
  for (
    const [args, message] of [
      [["stauts"], /Unknown command "stauts" \(did you mean status\?\)/],
      [["client-shell", "-c", "x"], /Cannot use "x" for -c/],
      [["client-shell", "10.0.0.1"], /Unexpected argument "10.0.0.1"/],
      [["client-shell", "-V", "1d50"], /Unknown option "-V"/],
      [["run"], /Expected one FILE/],
    ]
  ) {
    const { code, stdout, stderr } = await run("osmo-remsim", args);
    assert.deepEqual([code, stdout, stderr.split("\n").length], [2, "", 3]);
    assert.match(stderr, message);
  }
});

Deno.test("the demo reads the ICCID and IMSI and authenticates", async () => {
  const { code, stdout, stderr } = await run("osmo-remsim", ["demo"]);
  assert.deepEqual([code, stderr], [0, ""]);
  assert.equal(stdout.match(/^# .*: \w+\nR-APDU: (\w\w )+$/gm).length, 7);
  assert.ok(stdout.includes(`ICCID ${iccidOf(0)}, IMSI ${imsiOf(0)}; authenticated`), stdout);
});

Deno.test("on a terminal the demo leaves a prompt on the same card", async () => {
  await using terminal = await Terminal.open(`${dist("osmo-remsim")} demo`);
  await terminal.shows(/authenticated[^]*apdu>/);
  await terminal.type("00b0000001", "Enter");
  await terminal.shows(/R-APDU: 08 90 00\s+9000: success/);
  await terminal.type("C-c");
  await terminal.shows(/exit code 0/);
});
