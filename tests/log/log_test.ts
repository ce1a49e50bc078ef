import assert from "node:assert/strict";
import { messageFrame } from "../../src/rspro/ipa.ts";
import { scriptedPeers } from "../support/peers.ts";
import { dist, freePort, run, tempDir } from "../support/program.ts";
import { rackRig } from "../support/rack_rig.ts";
import { until } from "../support/wait.ts";

const SHELL = "osmo-remsim-client-shell";

/** The stderr of a program that is told that `journal`, a file, is the journal's stream. */
async function stderrWithJournal(journal, ...args) {
  using dir = tempDir();
  const script = `touch log other; JOURNAL_STREAM=$(stat -c %d:%i ${journal}) "$@" 2>>log; cat log`;
  const shell = ["-c", script, "sh", dist("osmo-remsim"), ...args];
  return (await run("/bin/sh", shell, { cwd: dir.path, input: "zz\n00b0000001" })).stdout;
}

Deno.test("the journal gets each line's priority, and no other stderr does", async () => {
  using peers = scriptedPeers();
  const shell = ["client-shell", ...peers.flags, "-a", "3b11", "-d", "DMAIN"];
  const starts = async (...args) =>
    new Set((await stderrWithJournal(...args)).match(/^(<\d>)?(DMAIN \w+|\{|osmo-remsim)/gm));
  const lines = ["<3>DMAIN ERROR", "<5>DMAIN NOTICE", "<6>DMAIN INFO", "<7>DMAIN DEBUG"];
  assert.deepEqual(await starts("log", ...shell), new Set(lines));
  assert.deepEqual(await starts("other", ...shell), new Set(lines.map((line) => line.slice(3))));
  assert.ok((await starts("log", ...shell, "--log-format", "json")).has("<3>{"));
  for (const failing of [["run", "none.toml"], ["run", "--bad"], ["bad"]]) {
    assert.deepEqual(await starts("log", ...failing), new Set(["<2>osmo-remsim"]));
  }
});

Deno.test("-T starts each line with the time, in a client and from a rack's file", async () => {
  const timed = /^\d{4}-\d\d-\d\dT[\d:.]+Z D\w+ /;
  const flags = ["-T", "-p", freePort(), "--wait", 0];
  assert.match((await run(SHELL, flags, { input: "reset" })).stderr, timed);
  await using rig = rackRig();
  rig.configure("timestamp = true", { 1: "" });
  assert.match((await rig.start().waitFor(/.*Connected to the server/))[0], timed);
});

Deno.test("a peer's control characters reach no terminal through the log or the status", async () => {
  await using rig = rackRig();
  const unprintable = /(?!\n)[\p{Cc}\p{Cf}]/u;
  rig.configure("", { 1: "", 2: 'pcap = "none/x\\u202ey"' });
  rig.plug(1);
  const rack = rig.start();
  const connection = await until(
    "slot 1",
    () => rig.bank.connections.find(({ clientSlot }) => clientSlot?.slotNr === 1),
  );
  await rack.waitFor(/Card inserted/);
  // Our encoder writes only ASCII, so the byte goes in afterwards.
  const body = { sender: "remsimBankd", severity: "minor", code: "unexpectedDisconnect" };
  const frame = messageFrame({ kind: "errorInd", body: { ...body, errorString: "a~2J\x1b\nb" } });
  connection.write(frame.with(frame.lastIndexOf("~".charCodeAt(0)), 0x9b));
  await rack.waitFor(/: a2Jb\n/);
  await rack.waitFor(/capture none\/xy/);
  const [table, json] = [(await rig.status()).stdout, (await rig.status("--json")).stdout];
  assert.match(table, /: a2Jb\n/);
  assert.match(JSON.parse(json).slots[0].lastError.text, /a\x9b2J/);
  const refused = await run("osmo-remsim", ["run", "--atr", "\x9b\u202e"]);
  assert.doesNotMatch(rack.stderr + table + json + refused.stderr, unprintable);
});

for (const redirection of [">", ">>"]) {
  Deno.test(`a full disk leaves a log opened with ${redirection} whole, and the loss is counted`, async () => {
    using peers = scriptedPeers();
    using dir = tempDir();
    const script = `mkdir small && mount -t tmpfs -o size=64k none small || exit
      head -c 61440 /dev/zero >small/rest; mkfifo out
      (yes 00b0000001 | head -200; exec 3<out; head -202 <&3 >/dev/null; sleep 1; cp small/log full
        rm small/rest; echo 00b0000001; head -1 <&3 >/dev/null) |
        "$@" 1<>out 2${redirection}small/log; cat small/log`;
    const shell = [dist(SHELL), ...peers.flags, "-d", "DMAIN", "--log-format", "json"];
    const { stdout } = await run(
      "/usr/bin/unshare",
      ["--map-root-user", "--mount", "sh", "-c", script, "sh", ...shell],
      { cwd: dir.path },
    );
    assert.ok(Deno.readTextFileSync(`${dir.path}/full`).endsWith("}\n"));
    const messages = stdout.trimEnd().split("\n").map((line) => JSON.parse(line).message);
    const losses = [...stdout.matchAll(/Dropped (\d+) log lines: No space left/g)];
    const dropped = losses.reduce((sum, [, count]) => sum + Number(count), 0);
    assert.ok(dropped > 0);
    assert.equal(messages.filter((message) => /^[<>]/.test(message)).length + dropped, 402);
  });
}
