import assert from "node:assert/strict";
import { EventScript } from "../../src/client/event_script.ts";
import { recordingLog } from "../support/logs.ts";
import { tempDir } from "../support/program.ts";
import { until } from "../support/wait.ts";

function rig(body, timeoutMs?) {
  const dir = tempDir();
  Deno.writeTextFileSync(`${dir.path}/script`, `cd ${dir.path}\n${body}`);
  Deno.writeTextFileSync(`${dir.path}/out`, "");
  const log = recordingLog();
  const script = new EventScript(`sh ${dir.path}/script`, log, timeoutMs);
  const lines = () => Deno.readTextFileSync(`${dir.path}/out`).split("\n").slice(0, -1);
  return { ...dir, script, log, lines };
}

Deno.test("scripts run one at a time and in order, and a failure is logged", async () => {
  using r = rig(`echo "start $1" >>out; sleep 0.05; cat; echo "end $N" >>out; exit $N`);
  r.script.run("request-sim-remote", { N: "0" });
  r.script.run("request-card-insert", { N: "3" });
  await until("both", () => r.log.lines.length > 0);
  assert.deepEqual(r.lines(), [
    "start request-sim-remote",
    "end 0",
    "start request-card-insert",
    "end 3",
  ]);
  assert.deepEqual(r.log.lines, [
    "error The event script for request-card-insert failed with exit code 3",
  ]);
});

const STATUS = "event-modem-status";

Deno.test("past 64 waiting, status events are merged and requests stay", async () => {
  using r = rig(`echo "$N" >>out`);
  r.script.run("request-card-insert", { N: "insert" });
  for (let n = 0; n < 64; n++) r.script.run(STATUS, { N: `${n}` });
  await r.script.finish();
  assert.deepEqual(r.lines(), ["insert", "62", "63"]);
  assert.deepEqual(r.log.lines, []);
});

Deno.test("a request waits for two status events at most, and the last one is among them", async () => {
  using r = rig(`echo "$N" >>out; until [ -e go ]; do sleep 0.01; done`);
  for (let n = 0; n < 32; n++) r.script.run(STATUS, { N: `${n}` });
  await until("the first to run", () => r.lines().length === 1);
  r.script.run("request-card-remove", { N: "remove" });
  r.script.run("request-modem-reset", { N: "reset" });
  Deno.writeTextFileSync(`${r.path}/go`, "");
  await r.script.finish();
  assert.deepEqual(r.lines(), ["0", "31", "remove", "reset"]);
});

Deno.test("a hung script is killed with all that it started, and the next one runs", async () => {
  using r = rig(
    `[ $1 = request-sim-local ] && exec echo next >>out; sleep 600 & echo $! >>out; wait`,
    1000,
  );
  r.script.run("request-card-remove", {});
  r.script.run("request-sim-local", {});
  await until("the next", () => r.lines()[1] === "next");
  await r.script.finish();
  const state = () => Deno.readTextFile(`/proc/${r.lines()[0]}/stat`).catch(() => " Z ");
  await until("the sleep to end", async () => / Z /.test(await state()));
  assert.match(r.log.lines[0], /timed out/);
});

Deno.test("after a timeout, a slot that stops skips to the removal, and says so", async () => {
  using r = rig(`echo $1 >>out; [ $1 != request-sim-remote ] || sleep 600`, 1000);
  const removal = ["request-card-remove", "request-sim-local", "request-modem-reset"];
  for (const cause of ["request-sim-remote", "request-card-insert", ...removal]) {
    r.script.run(cause, {});
  }
  await r.script.finish();
  assert.deepEqual(r.lines(), ["request-sim-remote", ...removal]);
  assert.match(r.log.lines.at(-1), /not running the event script for request-card-insert$/);
});
