import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { Program, run } from "../../support/program.ts";
import { rackRig } from "../../support/rack_rig.ts";
import { until } from "../../support/wait.ts";

const WRITE = "00d6000001aa";

Deno.test("one slot's missing board, dead bankd, hung script or bad capture touches no other", async () => {
  await using rig = rackRig();
  const [steady, troubled] = [rig.plug(1), rig.plug(2)];
  const trouble = `event-script = "exec sleep 600 #"\npcap = "${rig.dir}/none/x"`;
  rig.configure("", { 1: "", 2: trouble, 3: "" });
  const rack = rig.start();
  await Promise.all([steady.ready(), troubled.ready()]);
  await rack.waitFor(/DST2 NOTICE \[C0:3\] Waiting for the board/);
  await rack.waitFor(/DGSMTAP ERROR \[C0:2\] Cannot write the capture/);

  rig.bank.card = (_, { clientSlot }) => clientSlot.slotNr === 2 ? undefined : "9000";
  const stuck = troubled.modem.exchange(WRITE).catch(() => "reset");
  await rig.bank.expectCommands(1);
  assert.equal(await steady.modem.exchange(WRITE), "9000");
  rig.bank.connections.find(({ clientSlot }) => clientSlot.slotNr === 2).close();
  assert.match(await stuck, /6f00|reset/);
  await troubled.board.unplug();
  await rack.waitFor(/\[C0:2\] Lost SIMtrace2/);

  const late = rig.plug(3);
  await late.ready();
  for (const { modem } of [steady, late]) assert.equal(await modem.exchange(WRITE), "9000");
  assert.equal(steady.modem.resetPulses.length, 1);
  rack.kill();
  assert.equal(await rack.exit(), 0);
  assert.deepEqual([steady, late].map(({ board }) => board.slots[0].firmware.remoteSim), [
    false,
    false,
  ]);
});

Deno.test("SIGHUP restarts only the slots that changed, and a bad file none", async () => {
  await using rig = rackRig();
  const slots = [1, 2, 3, 4].map((n) => rig.plug(n));
  const pulses = () => slots.map(({ modem }) => modem.resetPulses.length);
  rig.configure("", { 1: "", 2: "", 3: "" });
  const rack = rig.start();
  await Promise.all(slots.slice(0, 3).map(({ ready }) => ready()));

  rig.configure("", { 1: "colour = 1" });
  rack.kill("SIGHUP");
  await rack.waitFor(/rack.toml:6: slot 1: Unknown key "colour".*\n.*Not reloading/);
  assert.deepEqual(pulses(), [1, 1, 1, 0]);

  rig.configure('log-format = "json"', {
    1: 'command-timeout = 60 # as before\nusb-interface = 0\nserver-ip = "127.0.0.1"',
    2: "read-ahead = true",
    4: "",
  });
  rack.kill("SIGHUP");
  await rack.waitFor(/"message":"Reloaded: 1 slot\(s\) unchanged, 2 stopped, 2 started"/);
  await until("the changes", () => `${pulses()}` === "1,3,2,1");
  await rack.waitFor(/"slot":"C0:4","message":"Card inserted/);
  for (const { modem, ready } of [slots[0], slots[1], slots[3]]) {
    await ready();
    assert.equal(await modem.exchange(WRITE), "9000");
  }
});

Deno.test("--check validates, touching neither boards nor peers, and reads what list writes", async () => {
  await using rig = rackRig();
  rig.bus.plug({ product: "qmod" });
  const listed = await run("osmo-remsim", ["list", "--config"], { env: rig.bus.env });
  const check = (file = rig.file) => run("osmo-remsim", ["run", "--check", file]);
  Deno.writeTextFileSync(rig.file, `server-port = ${rig.server.port}\n${listed.stdout}`);
  assert.deepEqual(await check(), { code: 0, stdout: `${rig.file}: ok, 2 slot(s)\n`, stderr: "" });
  assert.equal(rig.server.connections.length, 0);

  rig.configure("server-ip = 1", { 1: "" });
  const [bad, missing] = [await check(), await check(`${rig.dir}/none.toml`)];
  assert.deepEqual([bad.code, missing.code], [2, 1]);
  assert.match(bad.stderr, /rack.toml:2: server-ip must be a string/);
  assert.match(missing.stderr, /Cannot read .*none.toml: No such file or directory\n$/);
});

Deno.test("a reload or a request for a report during the start does not end it", async () => {
  await using rig = rackRig();
  rig.configure(`event-script = "grep SigIgn /proc/self/status #"`, { 1: "" });
  const cache = `${rig.dir}/cache`;
  const env = { ...rig.bus.env, XDG_RUNTIME_DIR: rig.dir, OSMO_REMSIM_CACHE: cache };
  await using rack = new Program("osmo-remsim", ["run", rig.file], { env });
  await until("the start", () => existsSync(cache) || rack.stderr);
  rack.kill("SIGHUP");
  rack.kill("SIGUSR1");
  const [, ignoredByScript] = await rack.waitFor(/SigIgn:\s*(\w+)\n/);
  const [sighup, sigusr1] = [1n << 0n, 1n << 9n];
  assert.equal(BigInt(`0x${ignoredByScript}`) & (sighup | sigusr1), 0n);
  rack.kill("SIGHUP");
  await rack.waitFor(/Reloaded: 1 slot\(s\) unchanged/);
});

Deno.test("a JSON log stays JSON through a script's output, however much, and a failed start", async () => {
  await using rig = rackRig();
  const script = `echo "out \\"x"; printf err >&2; yes | head -c 1000000; exit 3 #`;
  rig.configure(`log-format = "json"\nevent-script = '${script}'`, { 1: "" });
  const rack = rig.start();
  await rack.waitFor(/event-server-connect failed with exit code 3/);
  rack.kill();
  assert.equal(await rack.exit(), 0);
  const badCapture = ["--log-format=json", "--pcap", `${rig.dir}/none/x`];
  const failed = await run("osmo-remsim-client-shell", badCapture);
  assert.equal(failed.code, 1);

  const [lines, [fatal]] = [rack, failed]
    .map(({ stderr }) => stderr.trimEnd().split("\n").map((line) => JSON.parse(line)));
  assert.equal(lines.find(({ message }) => message === 'Event script: out "x')?.slot, "C0:1");
  assert.ok(lines.some(({ message }) => /Dropping the rest/.test(message)));
  assert.match(`${fatal.level} ${fatal.message}`, /^FATAL Cannot write the capture/);
});

/** A script that notes its events. While the file `hold` exists, request-sim-local hangs. */
function heldScript(dir) {
  const text =
    `[ $1 = request-sim-local ] && echo holding && while [ -e ${dir}/hold ]; do sleep 0.05; done
    case $1 in request-sim-*) echo $1 >>${dir}/events; esac`;
  Deno.writeTextFileSync(`${dir}/script`, text);
  Deno.writeTextFileSync(`${dir}/hold`, "");
  return {
    key: `event-script = "sh ${dir}/script"`,
    release: () => Deno.removeSync(`${dir}/hold`),
    events: () => Deno.readTextFileSync(`${dir}/events`).match(/remote|local/g),
  };
}

Deno.test("a changed slot starts only when the old one's scripts have run", async () => {
  await using rig = rackRig();
  const script = heldScript(rig.dir);
  const { ready } = rig.plug(1);
  rig.configure(script.key, { 1: "" });
  const rack = rig.start();
  await ready();
  rig.configure(script.key, { 1: "command-timeout = 9" });
  rack.kill("SIGHUP");
  await rack.waitFor(/holding/);
  assert.equal((await rig.status()).code, 0);
  assert.equal(rig.server.connections.length, 1);
  script.release();
  await until("the new slot", () => script.events().length === 3);
  assert.deepEqual(script.events(), ["remote", "local", "remote"]);
});

Deno.test("SIGHUP, SIGTERM and SIGHUP during a slow reload leave the modem on its own SIM", async () => {
  await using rig = rackRig();
  const script = heldScript(rig.dir);
  const [first, second] = [rig.plug(1), rig.plug(2)];
  rig.configure(script.key, { 1: "" });
  const rack = rig.start();
  await first.ready();
  rig.configure(script.key, { 1: "", 2: "" });
  const text = Deno.readTextFileSync(rig.file);
  Deno.renameSync(rig.file, `${rig.dir}/quick.toml`);
  await run("/usr/bin/mkfifo", [rig.file]);

  rack.kill("SIGHUP");
  // Opening returns once the reload is reading.
  const slow = await Deno.open(rig.file, { write: true });
  Deno.renameSync(`${rig.dir}/quick.toml`, rig.file);
  rack.kill("SIGTERM");
  await rack.waitFor(/holding/);
  rack.kill("SIGHUP");
  slow.writeSync(new TextEncoder().encode(text));
  slow.close();
  assert.equal((await rig.status()).code, 0);
  script.release();
  assert.equal(await rack.exit(), 0);
  assert.deepEqual([script.events(), rig.server.connections.length], [["remote", "local"], 1]);
  for (const { board } of [first, second]) assert.ok(!board.slots[0].firmware.remoteSim);
});

Deno.test("a JSON log drops no line while a thousand boards are missing", async () => {
  await using rig = rackRig();
  const slots = Object.fromEntries(Array.from({ length: 1000 }, (_, i) => [i + 1, ""]));
  rig.server.bank = undefined;
  rig.configure('log-format = "json"', slots);
  const rack = rig.start();
  await rack.waitFor(/"slot":"C0:1000","message":"Waiting for the board/);
  assert.equal(rack.stderr.match(/Waiting for the board/g).length, 1000);
  assert.doesNotMatch(rack.stderr, /Dropped/);
});
