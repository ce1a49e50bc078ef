import assert from "node:assert/strict";
import { parseOpen } from "../../../src/frontends/ifd/device.ts";
import { KIND } from "../../../src/frontends/ifd/wire.ts";
import { dist, run, tempDir } from "../../support/program.ts";
import { sleep, until } from "../../support/wait.ts";
import { built, DRIVER, entry, HELPER, Rig, writeScript } from "./rig.ts";

const PACKAGING = new URL("../../../packaging/pcsc", import.meta.url).pathname;

Deno.test("systemd's socket comes before spawning", async () => {
  await using rig = new Rig();
  rig.prepare();
  const systemd = await rig.helperSocket();
  const scan = await rig.start();
  await scan.inserted();
  Deno.kill(Number((await systemd.waitFor(/as PID (\d+)/))[1]), "SIGKILL");
  await rig.logged(/Card Removed From[^]*Card inserted into/);
  assert.match((await rig.scriptor("00 f2 00 00 00\n")).stdout, /< 90 00/);
  assert.deepEqual(rig.helpers(), []);
  await rig.pcscd.stop();
  await until("the helper to leave", () => rig.server.connections[1].closed);
});

Deno.test("a DEVICENAME that is cut short gets the defaults", async () => {
  await using rig = new Rig();
  const expected = {
    "1:2:sim.example": "1 2 sim.example 9998",
    "3:4:sim.example:": "3 4 sim.example 9998",
    '"5:6:[fe80::1%eth0]"': "5 6 fe80::1%eth0 9998",
    "7:8": "7 8 localhost 9998",
    "9:": "9 0 localhost 9998",
    ":": "0 0 localhost 9998",
    "/dev/null": "0 0 localhost 9998",
  };
  rig.prepare(Object.keys(expected).map((device) => entry(device, rig.libpath)).join(""));
  Deno.removeSync(`${rig.directory}/osmo-remsim`);
  const seen = [];
  using _helper = rig.scriptedHelper((message, send) => {
    const { clientSlot, server } = parseOpen(message);
    seen.push([clientSlot.clientId, clientSlot.slotNr, server.host, server.port].join(" "));
    send({ kind: KIND.ready, number: 60 });
  });
  await rig.pcscd.start();
  await until("every reader", () => seen.length === 7);
  assert.deepEqual(seen.sort(), Object.values(expected).sort());
});

Deno.test("pcscd sees a swap that takes no time, and the old card's handle is dead", async () => {
  await using rig = new Rig();
  rig.prepare();
  let card = 1;
  const commands = [];
  const insert = () => ({ kind: KIND.insert, number: card, payload: Uint8Array.of(0x3b, 0) });
  using _helper = rig.scriptedHelper(({ kind, tag, number }, send) => {
    if (kind === KIND.open) return send({ kind: KIND.ready, number: 60 }, insert());
    if (kind !== KIND.apdu) return send({ kind: KIND.done, tag });
    if (number !== card) return send({ kind: KIND.failed, tag });
    commands.push(number);
    const done = { kind: KIND.done, tag, payload: Uint8Array.of(0x90, 0) };
    send(done, { kind: KIND.remove, number: card++ }, insert());
  });
  await (await rig.start()).inserted();
  for (let swaps = 1; swaps <= 5; swaps++) {
    await rig.scriptor("00 f2 00 00 00\n".repeat(20));
    await rig.logged(new RegExp(`(?:Card Removed From[^]*?Card inserted into[^]*?){${swaps}}`));
  }
  assert.deepEqual(commands, [1, 2, 3, 4, 5]);
});

Deno.test("without a socket or an executable beside the driver, the prefix gives the helper", async () => {
  await using rig = new Rig();
  rig.prepare();
  Deno.removeSync(`${rig.directory}/osmo-remsim`);
  writeScript(`${rig.pcscd.run}/prefix/bin/osmo-remsim`, HELPER);
  await (await rig.start()).inserted();
  assert.equal(rig.helpers().length, 1);
});

Deno.test("behind a relative symbolic link, a helper starts clean without HOME or PATH", async () => {
  await using rig = new Rig();
  using links = tempDir();
  Deno.symlinkSync(rig.libpath, `${links.path}/${DRIVER}`);
  const report = "grep -h ^Sig[BI] /proc/self/status >&2; echo fds $(ls /proc/self/fd) >&2";
  writeScript(`${rig.directory}/osmo-remsim`, `${report}\nunset HOME PATH\n${HELPER}`);
  // pcscd reads its configuration here, and loads drivers from the root directory.
  const relative = `${"../".repeat(20)}${links.path}/${DRIVER}`;
  await (await rig.start(entry(rig.device, relative))).inserted();
  // The C library keeps signals 32 and 33 to itself. 3 is the directory that ls is reading.
  assert.match(rig.log, /SigBlk:\s0{16}\nSigIgn:\s0{7}[01][08]0{7}\nfds 0 1 2 3\n/);
});

Deno.test("a pcscd without stdin and stderr survives its helper's log", async () => {
  await using rig = new Rig();
  const scan = await rig.start(undefined, rig.wrapPcscd('exec pcscd "$@" <&- 2>&-'));
  await scan.inserted();
  assert.equal(Deno.readLinkSync(`/proc/${rig.helpers()[0]}/fd/2`), "/dev/null");
  assert.match((await rig.scriptor("00 f2 00 00 00\n")).stdout, /< 90 00/);
});

Deno.test("a helper that is missing, fails or babbles is retried ever more slowly", async () => {
  await using rig = new Rig();
  const path = `${rig.directory}/osmo-remsim`;
  Deno.removeSync(path);
  writeScript(`${rig.directory}/bin/osmo-remsim`, "echo FROM PATH >&2");
  const scan = await rig.start(undefined, { PATH: `${rig.directory}/bin:${Deno.env.get("PATH")}` });
  await rig.logged(/Cannot start a helper: enable osmo-remsim-ifd.socket/);
  writeScript(path, "exec yes");
  await rig.logged(/the helper sent a message of a wrong length/);
  writeScript(path, "exit 3");
  await rig.logged(/the helper exited with status 3/);
  writeScript(path, HELPER);
  await scan.inserted();
  assert.ok(rig.log.match(/osmo-remsim: /g).length < 30, rig.log);
  assert.doesNotMatch(rig.log, /FROM PATH/);
  assert.equal(rig.helpers().length, 1);
});

Deno.test("under MemoryDenyWriteExecute one line names the socket, which then works", async () => {
  await using rig = new Rig();
  const conf = entry(rig.device, rig.libpath) +
    entry(`0:1:127.0.0.1:${rig.server.port}`, rig.libpath);
  const scan = await rig.start(
    conf,
    rig.wrapPcscd(`exec ${built("deny_write_execute")} pcscd "$@"`),
  );
  // Time for each reader to try several times.
  await sleep(1000);
  await rig.helperSocket();
  await scan.inserted(2);
  assert.deepEqual(rig.log.match(/osmo-remsim: .*/g), [
    "osmo-remsim: Cannot start a helper, because pcscd runs with MemoryDenyWriteExecute: " +
    'run "systemctl enable --now osmo-remsim-ifd.socket"',
  ]);
  assert.doesNotMatch(rig.log, /Deno|panic/);
});

Deno.test("a dead socket and a missing executable are each logged once", async () => {
  await using rig = new Rig();
  rig.prepare();
  Deno.writeTextFileSync(rig.socketPath(), "");
  Deno.removeSync(`${rig.directory}/osmo-remsim`);
  const scan = await rig.start();
  await sleep(1000);
  writeScript(`${rig.directory}/osmo-remsim`, HELPER);
  await scan.inserted();
  assert.deepEqual(rig.log.match(/(?<=osmo-remsim: )\w+ \w+/g), ["Cannot connect", "Cannot start"]);
});

Deno.test("the helper exits when stdin closes, and names what it cannot use", async () => {
  const helper = (input, ...args) => run("osmo-remsim", ["client-ifd", ...args], { input });
  assert.deepEqual(await helper(""), { code: 0, stdout: "", stderr: "" });
  const garbage = await helper("00a40004023f00\n");
  assert.equal(garbage.code, 1);
  assert.match(garbage.stderr, /^osmo-remsim client-ifd: Cannot understand the reader driver.*\n$/);
  assert.equal((await helper("", "-c", "1")).code, 2);
});

Deno.test("systemd accepts the units, and pcscd the example once it is uncommented", async () => {
  await using rig = new Rig();
  const units = ["osmo-remsim-ifd.socket", "osmo-remsim-ifd@.service"].map((name) => {
    const text = Deno.readTextFileSync(`${PACKAGING}/${name}`);
    const path = `${rig.directory}/${name}`;
    Deno.writeTextFileSync(path, text.replace("ExecStart=", `ExecStart=${dist("")}`));
    return path;
  });
  const verified = await run("/usr/bin/systemd-analyze", ["verify", "--man=no", ...units]);
  assert.deepEqual(verified, { code: 0, stdout: "", stderr: "" });

  const example = Deno.readTextFileSync(`${PACKAGING}/reader.conf`).replace(/^#(?=[A-Z])/gm, "")
    .replace("0:0:192.168.11.10:9998", rig.device).replace(/\/usr\/lib\/pcsc.*/, rig.libpath);
  await (await rig.start(example)).inserted();
});
