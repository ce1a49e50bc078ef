import assert from "node:assert/strict";
import { scriptedPeers } from "../support/peers.ts";
import { dist, freePort, run, tempDir } from "../support/program.ts";
import { rackRig } from "../support/rack_rig.ts";
import { until } from "../support/wait.ts";

const SHELL = "osmo-remsim-client-shell";

async function tshark(file, ...fields) {
  const args = [
    "-r",
    file,
    "-o",
    "ip.check_checksum:TRUE",
    "-T",
    "fields",
    ...fields.flatMap((f) => ["-e", f]),
  ];
  const { code, stdout, stderr } = await run("/usr/bin/tshark", args);
  assert.equal(code, 0, stderr);
  return stdout.trimEnd().split("\n").map((line) => line.split("\t"));
}

Deno.test("tshark reads slots that share a capture as SIM commands; an earlier file is kept", async () => {
  await using rig = rackRig();
  const file = `${rig.dir}/sim.pcap`;
  Deno.writeTextFileSync(file, "earlier", { mode: 0o644 });
  const slots = [rig.plug(1), rig.plug(2)];
  rig.configure(`client-id = 258\npcap = "${file}"`, { 1: "", 2: "" });
  const rack = rig.start();
  await Promise.all(slots.map(({ ready }) => ready()));
  await slots[0].modem.exchange("00a40004023f00");
  await slots[1].modem.exchange("00d6000001aa");
  rack.kill();
  await rack.exit();

  const rows = await tshark(
    file,
    "gsm_sim.apdu.ins",
    "gsm_sim.apdu.sw",
    "ip.src",
    "udp.srcport",
    "ip.checksum.status",
  );
  assert.deepEqual(rows.slice(-2), [
    ["0xa4", "0x9000", "127.1.1.2", "50001", "1"],
    ["0xd6", "0x9000", "127.1.1.2", "50002", "1"],
  ]);
  assert.equal(Deno.statSync(file).mode & 0o777, 0o600);
  assert.equal(Deno.readTextFileSync(`${file}.1`), "earlier");
});

Deno.test("a full disk stops the capture at a whole packet, and no command", async () => {
  using peers = scriptedPeers();
  using dir = tempDir();
  const script =
    `mkdir small && mount -t tmpfs -o size=8k none small && "$@" --pcap small/x && cp small/x .`;
  const { code, stdout, stderr } = await run(
    "/usr/bin/unshare",
    ["--map-root-user", "--mount", "sh", "-c", script, "sh", dist(SHELL), ...peers.flags],
    { cwd: dir.path, input: "00b0000001\n".repeat(1000) },
  );
  assert.deepEqual([code, stdout.match(/R-APDU/g).length], [0, 1000], stderr);
  assert.deepEqual(stderr.match(/DGSMTAP.*/g), [
    "DGSMTAP ERROR Stopping the capture small/x: No space left on device",
  ]);
  assert.ok((await tshark(`${dir.path}/x`, "frame.number")).length > 1);
});

Deno.test("a restart on the disk that a capture has filled keeps that capture", async () => {
  using peers = scriptedPeers();
  using dir = tempDir();
  const script = `mkdir small && mount -t tmpfs -o size=8k none small || exit
    yes 00b0000001 | head -1000 | "$@" >/dev/null; cat /dev/zero >small/rest; cp small/x x
    (echo 00b0000001; sleep 3) | "$@"; cmp x small/x.1`;
  const shell = [dist(SHELL), ...peers.flags, "--pcap", "small/x"];
  const { code, stderr } = await run(
    "/usr/bin/unshare",
    ["--map-root-user", "--mount", "sh", "-c", script, "sh", ...shell],
    { cwd: dir.path },
  );
  assert.equal(code, 0, stderr);
  assert.ok(Deno.statSync(`${dir.path}/x`).size > 4096);
  assert.equal(stderr.match(/Problem captureFailed at C0:0: .*No space left/g).length, 2);
});

Deno.test("SIGHUP resumes a capture that has stopped and rotates one, unseen by the modem", async () => {
  await using rig = rackRig();
  const file = `${rig.dir}/x`;
  const { modem, ready } = rig.plug(1);
  rig.configure(`pcap = "${file}"`, { 1: "" });
  const rack = rig.start();
  const limit = (bytes) => run("/usr/bin/prlimit", ["--pid", rack.pid, `--fsize=${bytes}:`]);
  const write = async (value) => {
    await modem.exchange(`00d6000001${value}`);
    await until("the packet", () => Deno.readFileSync(file).toHex().endsWith(`${value}9000`));
  };
  await ready();
  await write("aa");
  await limit(Deno.statSync(file).size + 10);
  await modem.exchange("00d6000001bb");
  await rack.waitFor(/Problem captureFailed at C0:1:/);
  await limit("unlimited");
  rack.kill("SIGHUP");
  await rack.waitFor(/Problem captureFailed at C0:1 has gone/);
  await write("cc");

  Deno.renameSync(file, `${file}.old`);
  rack.kill("SIGHUP");
  await until("the new file", () => Deno.stat(file).catch(() => false));
  await write("dd");
  const writes = async (path) =>
    (await tshark(path, "gsm_sim.apdu.ins")).filter(([ins]) => ins === "0xd6").length;
  assert.deepEqual([await writes(`${file}.old`), await writes(file)], [2, 1]);
  assert.equal(modem.resetPulses.length, 1);
});

Deno.test("a capture in a missing directory is refused at the start", async () => {
  using dir = tempDir();
  const { code, stderr } = await run(SHELL, ["--pcap", `${dir.path}/none/x`]);
  assert.equal(code, 1);
  assert.match(stderr, /Cannot write the capture .*none\/x: No such file or directory\n$/);
});

Deno.test("a slot that a reload restarts goes on with its capture", async () => {
  await using rig = rackRig();
  const file = `${rig.dir}/sim.pcap`;
  const { modem, ready } = rig.plug(1);
  let rack;
  for (const n of [1, 2, 3]) {
    rig.configure(`pcap = "${file}"`, { 1: `command-timeout = ${n}0` });
    if (rack) rack.kill("SIGHUP");
    else rack = rig.start();
    await until("the insertion", () => modem.resetPulses.length === 2 * n - 1);
    await ready();
    await modem.exchange("00d6000001aa");
  }
  rack.kill();
  await rack.exit();
  assert.equal(
    (await tshark(file, "gsm_sim.apdu.ins")).filter(([ins]) => ins === "0xd6").length,
    3,
  );
});

Deno.test("starts that come to nothing leave an earlier capture where it is", async () => {
  using peers = scriptedPeers();
  using dir = tempDir();
  const file = `${dir.path}/x`;
  const shell = (input, ...flags) =>
    run(SHELL, [...peers.flags, "--pcap", file, ...flags], { input });
  const fail = async () => {
    assert.equal((await shell("reset", "-p", freePort(), "--wait", 0.1)).code, 1);
    assert.equal((await shell("reset", "--metrics", `127.0.0.1:${peers.bank.port}`)).code, 1);
  };
  const lastCommand = async (file) => (await tshark(file, "gsm_sim.apdu.ins")).at(-1)[0];
  await fail();
  await shell("00b0000001");
  await fail();
  assert.deepEqual([...Deno.readDirSync(dir.path)].map(({ name }) => name), ["x"]);
  await shell("00d6000001aa");
  await fail();
  assert.deepEqual([await lastCommand(`${file}.1`), await lastCommand(file)], ["0xb0", "0xd6"]);
});

Deno.test("a rack serves a slot whose capture cannot be opened, and captures once it can", async () => {
  await using rig = rackRig();
  const { modem, ready } = rig.plug(1);
  rig.configure(`pcap = "${rig.dir}/late/x"`, { 1: "" });
  const rack = rig.start();
  await ready();
  assert.equal(await modem.exchange("00d6000001aa"), "9000");
  await rack.waitFor(/Cannot write the capture .*late\/x: No such file or directory; retrying/);
  Deno.mkdirSync(`${rig.dir}/late`);
  await rack.waitFor(/Now writing the capture/);
  rack.kill();
  await rack.exit();
  assert.deepEqual((await tshark(`${rig.dir}/late/x`, "gsm_sim.apdu.ins")).at(-1), ["0xd6"]);
});
