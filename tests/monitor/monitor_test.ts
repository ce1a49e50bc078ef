import assert from "node:assert/strict";
import { CARD_ATR } from "../support/peers.ts";
import { dist, freePort, run } from "../support/program.ts";
import { testInOwnNetwork } from "../support/own_network.ts";
import { rackRig } from "../support/rack_rig.ts";
import { until } from "../support/wait.ts";

Deno.test("status and metrics show each slot, with read-ahead's hits", async () => {
  await using rig = rackRig();
  const { board, modem, ready } = rig.plug(1);
  const address = `127.0.0.1:${freePort()}`;
  rig.configure("", { 1: "", 2: "" });
  rig.bank.card = (command) => command.startsWith("00b0") ? "aa9000" : "9000";
  const rack = rig.start("--metrics", address, "--read-ahead");
  await ready();
  for (const command of ["00a4000c026f07", "00b0000001", "00a4000c026f07", "00b0000001"]) {
    await modem.exchange(command);
  }
  await rack.waitFor(/\[C0:2\] Connected to the bankd/);
  await until("the firmware", async () => (await rig.status()).stdout.includes(board.version));

  const [one, two] = JSON.parse((await rig.status("--json")).stdout).slots;
  assert.deepEqual({ ...one, roundTrip: one.roundTrip.count }, {
    slot: "C0:1",
    usb: { path: "2-1.1", interface: 0, firmware: board.version },
    server: { address: `127.0.0.1:${rig.server.port}`, state: "CONNECTED", encrypted: false },
    bankd: { address: `127.0.0.1:${rig.bank.port}`, state: "CONNECTED", encrypted: false },
    ...{ mapping: "B1:1", atr: CARD_ATR, power: "on", commands: 4, errors: 0, roundTrip: 4 },
    ...{ readAhead: { hits: 1, misses: 0 }, rideOut: null, lastError: null },
    ...{ name: null, iccid: null, imsi: null, problems: [] },
  });
  assert.deepEqual([two.usb, two.atr, /board/.test(two.lastError.text)], [null, null, true]);
  const rows = (await rig.status()).stdout.split("\n");
  assert.match(
    rows[1],
    /^C0:1 +2-1.1:0 +up +up +B1:1 +3b7d\w+ +on +4 +0 +[\d.]+ms +[\d.]+ms +1\/0 +\d[\w.-]+ +-$/,
  );
  assert.match(rows[2], /^C0:2 +missing /);

  const metrics = await (await fetch(`http://${address}/metrics`)).text();
  const promtool = await run(dist("../build/promtool"), ["check", "metrics"], { input: metrics });
  assert.deepEqual(promtool, { code: 0, stdout: "", stderr: "" });
  for (
    const sample of [
      'commands_total{slot="C0:1"} 4',
      'board_attached{slot="C0:2"} 0',
      'read_ahead_hits_total{slot="C0:1"} 1',
    ]
  ) {
    assert.ok(metrics.includes(`\nremsim_${sample}\n`), sample);
  }
  const health = await fetch(`http://${address}/healthz`);
  assert.deepEqual([health.status, await health.text()], [200, "ok: 1 of 2 slots have a card\n"]);
});

Deno.test("the socket is private, outlives no process, and is never taken from a live one", async () => {
  await using rig = rackRig();
  const path = `${rig.dir}/own.sock`;
  const flags = ["--status-socket", path];
  rig.configure("", { 1: "" });
  const killed = rig.start(...flags);
  await killed.waitFor(/Connected to the server/);
  assert.equal(Deno.statSync(path).mode & 0o777, 0o660);

  const rival = rig.start(...flags);
  await rival.waitFor(/another process does/);
  rival.kill();
  assert.equal(await rival.exit(), 0);
  assert.equal(JSON.parse((await rig.status("--json", ...flags)).stdout).pid, killed.pid);
  killed.kill("SIGKILL");
  await killed.exit();
  const stale = await rig.status(...flags);
  assert.deepEqual([stale.code, /is not running/.test(stale.stderr)], [1, true]);

  const next = rig.start(...flags);
  await next.waitFor(/Connected to the server/);
  assert.equal(JSON.parse((await rig.status("--json", ...flags)).stdout).pid, next.pid);
  next.kill();
  await next.exit();
  assert.throws(() => Deno.statSync(path), Deno.errors.NotFound);
});

const healthy = (address) => fetch(`http://${address}/healthz`).then((r) => r.text(), () => "");

Deno.test("a reload moves the metrics, or leaves them where they work", async () => {
  await using rig = rackRig();
  using taken = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const port = freePort();
  const serve = (address) => rig.configure(`metrics = "${address}"`, { 1: "" });
  serve(`localhost:${port}`);
  const rack = rig.start();
  await rack.waitFor(/Connected to the server/);
  for (const [i, address] of [`127.0.0.1:${port}`, `127.0.0.1:${taken.addr.port}`].entries()) {
    serve(address);
    rack.kill("SIGHUP");
    await rack.waitFor(/Reloaded/, "stderr", i + 1);
    if (i > 0) await rack.waitFor(/Cannot serve metrics/);
    assert.match(await until("the metrics", () => healthy(`127.0.0.1:${port}`)), /^ok/);
  }
  taken.close();
  await rack.waitFor(/Now serving metrics/);
  assert.match(await healthy(`127.0.0.1:${taken.addr.port}`), /^ok/);
  assert.equal(await healthy(`127.0.0.1:${port}`), "");
  assert.equal(rack.stderr.match(/Cannot serve metrics/g).length, 1);
});

Deno.test("callers that use up all descriptors stop neither the modems nor, for long, the metrics", async () => {
  await using rig = rackRig();
  const { modem, ready } = rig.plug(1);
  const port = freePort();
  rig.configure(`metrics = "127.0.0.1:${port}"`, { 1: "" });
  const rack = rig.start();
  await ready();
  assert.equal((await run("/usr/bin/prlimit", ["--pid", rack.pid, "--nofile=80"])).code, 0);
  const dial = () => Deno.connect({ hostname: "127.0.0.1", port }).catch(() => undefined);
  const callers = await Promise.all(Array.from({ length: 100 }, dial));
  await rack.waitFor(/Cannot accept HTTP requests/);
  assert.equal(await modem.exchange("00d6000001aa"), "9000");
  for (const caller of callers) caller?.close();
  await until("the metrics", () => healthy(`127.0.0.1:${port}`));
});

testInOwnNetwork(
  import.meta.filename,
  "a rack serves its slots while its metrics' address and its socket's directory are missing",
  "",
  async () => {
    await using rig = rackRig();
    const { modem, ready } = rig.plug(1);
    const [address, path] = ["10.99.0.5:9464", `${rig.dir}/late/status`];
    rig.configure(`metrics = "${address}"\nstatus-socket = "${path}"`, { 1: "" });
    const rack = rig.start();
    await ready();
    assert.equal(await modem.exchange("00d6000001aa"), "9000");
    await rack.waitFor(/ERROR Cannot serve (metrics|the status) on .*; retrying/, "stderr", 2);

    const added = await run("/bin/sh", ["-c", "ip address add 10.99.0.5/32 dev lo"]);
    assert.equal(added.code, 0);
    await rack.waitFor(/Now serving metrics/);
    Deno.mkdirSync(`${rig.dir}/late`);
    await rack.waitFor(/Now serving the status/);
    assert.equal(await healthy(address), "ok: 1 of 1 slots have a card\n");
    assert.equal((await rig.status("--status-socket", path)).code, 0);
    assert.equal(rack.stderr.match(/Cannot serve/g).length, 2);
  },
);
