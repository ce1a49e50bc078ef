// The built shell client and bankd, through outages of the network between them.

import assert from "node:assert/strict";
import { ResumeState } from "../../../src/bankd/ride_out/resume_state.ts";
import { scriptedPeers } from "../../support/peers.ts";
import { OPEN_CHANNEL, startShell, startSite } from "../../support/site.ts";
import { until } from "../../support/wait.ts";

const RIDE = ["--ride-out", 30];
const CLOSE_CHANNEL_1 = "0070800100";

async function expectReport(shell, pattern) {
  shell.kill("SIGUSR1");
  await shell.waitFor(pattern);
}

for (const tls of [false, true]) {
  Deno.test(`a session outlives cuts and silences${tls ? ", with TLS" : ""}`, async () => {
    await using site = await startSite({ tls });
    const { cable } = site;
    const shell = await site.shell(0, ...RIDE, "-e", "echo script");
    await shell.waitFor(/script request-modem-reset/);
    const scripts = shell.stderr.match(/^script/gm).length;
    const riding = (count) => shell.waitFor(/Riding out/, "stderr", count);

    // The command never leaves.
    cable.state = "refusing";
    cable.cut();
    await riding(1);
    const waiting = shell.ask(OPEN_CHANNEL);
    await expectReport(shell, /riding out an outage/);
    cable.state = "up";
    assert.equal(await waiting, "019000");

    // It runs, its answer is lost, and the bankd believes in the old link to the end.
    cable.mute(1);
    cable.seen[1] = [];
    const unanswered = shell.ask(OPEN_CHANNEL);
    await until("the answer", () => Buffer.concat(cable.seen[1]).length > 20);
    cable.cut([0]);
    assert.equal(await unanswered, "029000");

    // Nothing says that the link is gone, and new ones get nowhere for a while.
    cable.state = "void";
    const silent = shell.ask(OPEN_CHANNEL);
    await riding(3);
    const before = cable.connections;
    await until("more attempts", () => cable.connections >= before + 2);
    cable.state = "up";
    assert.equal(await silent, "039000");

    await expectReport(shell, /outages ridden out 3 lost 0/);
    assert.equal(shell.insertions(), 1);
    assert.equal(shell.stderr.match(/^script/gm).length, scripts);
  });
}

Deno.test("greetings that were held up do not take the session from the latest", async () => {
  await using site = await startSite();
  const shell = await site.shell(0, ...RIDE);
  site.cable.state = "holding";
  const answer = shell.ask(OPEN_CHANNEL);
  await until("several attempts", () => site.cable.connections >= 5);
  site.cable.state = "up";
  assert.deepEqual([await answer, await shell.ask(OPEN_CHANNEL)], ["019000", "029000"]);
  assert.equal(shell.insertions(), 1);
});

Deno.test("a network that comes back much slower, and from another address, will do", async () => {
  await using site = await startSite();
  await site.bankd[Symbol.asyncDispose]();
  await site.startBankd("::");
  const shell = await site.shell(0, ...RIDE);
  assert.equal(await shell.ask(OPEN_CHANNEL), "019000");
  site.cable.delayMs = 500;
  site.cable.target = { hostname: "::1", port: site.bankdPort };
  site.cable.cut([0]);
  assert.equal(await shell.ask(OPEN_CHANNEL), "029000");
  assert.match(site.bankd.stderr, /Resumed the session from \[::1\]/);
  assert.equal(shell.insertions(), 1);
});

Deno.test("more commands than either side may keep go through, with cuts among them", async () => {
  await using site = await startSite();
  const shell = await site.shell(0, ...RIDE);
  const pairs = 2200;
  shell.write(`${OPEN_CHANNEL}\n${CLOSE_CHANNEL_1}\n`.repeat(pairs));
  for (const count of [100, 2 * pairs - 100]) {
    await shell.waitFor(/R-APDU/, "stdout", count);
    site.cable.cut();
  }
  await shell.closeStdin();
  assert.equal(await shell.exit(), 0);
  const answers = shell.stdout.match(/(?<=R-APDU: ).*(?= )/g).join();
  assert.equal(answers, Array(pairs).fill("01 90 00,90 00").join());
});

Deno.test("when the time runs out both sides end the session, and the card is fresh", async () => {
  await using site = await startSite();
  const shell = await site.shell(0, "--ride-out", 0.2);
  assert.equal(await shell.ask(OPEN_CHANNEL), "019000");
  site.cable.state = "refusing";
  site.cable.cut();
  await shell.waitFor(/the outage has lasted longer than 0.2 s[^]*Card removed/);
  await site.bankd.waitFor(/it did not come back/);
  site.cable.state = "up";
  await shell.waitFor(/Card inserted/, "stderr", 2);
  assert.equal(await shell.ask(OPEN_CHANNEL), "019000");
  await expectReport(shell, /outages ridden out 0 lost 1/);
});

/** The token that the bankd gave last, as seen on a plain cable. */
const tokenOn = (cable) => {
  const tokens = Buffer.concat(cable.seen[1]).toHex().match(/(?<=020275300410).{32}/g);
  return tokens.at(-1);
};
const replacing = (from, to) => (bytes) => Uint8Array.fromHex(bytes.toHex().replace(from, to));

Deno.test("a wrong, a stale and another client's token each get only a fresh card", async () => {
  await using site = await startSite({ bankdFlags: ["-d", "DMAIN:DRSPRO:DBANKDW"] });
  const { cable } = site;
  const other = await site.shell(1, ...RIDE);
  const othersToken = tokenOn(cable);
  assert.equal(await other.ask(OPEN_CHANNEL), "019000");
  const shell = await site.shell(0, ...RIDE, "-d", "DMAIN:DRSPRO");
  const firstToken = tokenOn(cable);
  let token = firstToken;
  for (const shown of ["00".repeat(16), firstToken, othersToken]) {
    assert.equal(await shell.ask(OPEN_CHANNEL), "019000");
    const insertions = shell.insertions();
    cable.alter = replacing(token, shown);
    cable.cut();
    await shell.waitFor(/Card inserted/, "stderr", insertions + 1);
    await other.waitFor(/Resumed/, "stderr", insertions);
    token = Buffer.concat(cable.seen[1]).toHex().match(/(?<=020275300410).{32}/g)
      .findLast((token) => token !== othersToken);
  }
  assert.equal(await shell.ask(OPEN_CHANNEL), "019000");
  assert.equal(await other.ask(OPEN_CHANNEL), "029000");
  const logs = (shell.stderr + site.bankd.stderr).replaceAll(" ", "");
  assert.ok(!logs.includes(token) && !logs.includes(firstToken));
});

Deno.test("a token from an encrypted link is worthless on a plain one, and the reverse", () => {
  const credential = { names: ["client-0"], serial: "01" };
  for (const [first, other] of [[credential, undefined], [undefined, credential]]) {
    const state = new ResumeState({ holdMs: 1000 }, first);
    const resume = { token: state.firstGrant.token, received: 0, attempt: 1 };
    assert.equal(state.judge({ holdMs: 1000, resume }, other), "foreign");
    assert.equal(state.judge({ holdMs: 1000, resume }, first), "resumes");
  }
});

Deno.test("a bankd that was paused logs one resumption, however many dials it finds", async () => {
  await using site = await startSite();
  const shell = await site.shell(0, ...RIDE);
  site.bankd.kill("SIGSTOP");
  site.cable.cut();
  await until("several attempts", () => site.cable.connections >= 6);
  site.bankd.kill("SIGCONT");
  assert.equal(await shell.ask(OPEN_CHANNEL), "019000");
  await site.bankd.waitFor(/Resumed the session/);
  assert.equal(site.bankd.stderr.match(/Resumed the session/g).length, 1);
});

Deno.test("a map that is removed is no error, at the client or at the bankd", async () => {
  await using site = await startSite({ tls: true, direct: true });
  const shell = await site.shell(0, ...RIDE);
  const map = { bank: { bankId: 1, slotNr: 0 }, client: { clientId: 0, slotNr: 0 } };
  for (let round = 1; round <= 5; round++) {
    await site.server.rest("DELETE", `/slotmaps/${1 << 16}`);
    await shell.waitFor(/Mapped to no card/, "stderr", round);
    await site.server.rest("POST", "/slotmaps", map);
    await shell.waitFor(/Card inserted/, "stderr", round + 1);
  }
  assert.doesNotMatch(shell.stderr + site.bankd.stderr, /ERROR|Lost the bankd|authority/);
});

Deno.test("a revocation ends a session that is kept without a link", async () => {
  await using site = await startSite({ tls: true });
  const shell = await site.shell(0, "--ride-out", 300);
  site.cable.state = "refusing";
  site.cable.cut();
  await site.bankd.waitFor(/Keeping the card/);
  await site.keys("revoke", site.keyDirectory, "client", 0);
  await site.bankd.waitFor(/C0:0: the certificate is revoked/);
  site.cable.state = "up";
  await shell.waitFor(/Card removed/);
});

Deno.test("a restarted bankd gives a fresh card, and one that stops says so", async () => {
  await using site = await startSite();
  const shell = await site.shell(0, "--ride-out", 300);
  assert.equal(await shell.ask(OPEN_CHANNEL), "019000");
  site.bankd.kill("SIGKILL");
  await shell.waitFor(/Riding out/);
  await site.startBankd();
  await shell.waitFor(/Card removed[^]*Card inserted/);
  assert.equal(await shell.ask(OPEN_CHANNEL), "019000");
  site.bankd.kill("SIGTERM");
  await shell.waitFor(/it ended the session[^]*Card removed/);
});

Deno.test("a crashed client's successor gets a fresh card, a live one's rival none", async () => {
  await using site = await startSite();
  const first = await site.shell(0, "--ride-out", 300);
  assert.equal(await first.ask(OPEN_CHANNEL), "019000");
  using peers = scriptedPeers();
  peers.server.bank = { host: "127.0.0.1", port: site.bankdPort };
  {
    await using rival = startShell([...peers.flags, ...RIDE]);
    await rival.waitFor(/identityInUse/);
    assert.equal(await first.ask(OPEN_CHANNEL), "029000");
  }
  site.cable.mute(0);
  await first[Symbol.asyncDispose]();
  const second = await site.shell(0);
  assert.equal(await second.ask(OPEN_CHANNEL), "019000");
  assert.doesNotMatch(second.stderr, /identityInUse/);
});

Deno.test("a client that stops, and a map that goes, leave no session behind", async () => {
  await using site = await startSite({ tls: true });
  const [stopping, unmapped] = await Promise.all([0, 1].map((id) => site.shell(id, ...RIDE)));
  stopping.kill("SIGTERM");
  await site.bankd.waitFor(/C0:0: the client ended its session/);
  site.cable.state = "refusing";
  site.cable.cut();
  await unmapped.waitFor(/Riding out/);
  await site.server.rest("DELETE", `/slotmaps/${1 << 16 | 1}`);
  await site.bankd.waitFor(/C1:0: the map was removed/);
  await unmapped.waitFor(/Mapped to no card[^]*Card removed/);
});

Deno.test("with another bankd the flag is said once to have no effect, and has none", async () => {
  using peers = scriptedPeers();
  await using shell = startShell([...peers.flags, ...RIDE]);
  assert.equal(await shell.ask("00b0000001"), "9000");
  peers.bank.connections[0].close();
  await shell.waitFor(/Card removed[^]*Card inserted/);
  await shell.closeStdin();
  assert.equal(await shell.exit(), 0);
  assert.equal(shell.stderr.match(/cannot ride out/g).length, 1);
  const kinds = new Set(peers.bank.connections.flatMap(({ pdus }) => pdus.map((p) => p.msg.kind)));
  assert.deepEqual([...kinds], ["connectClientReq", "setAtrRes", "tpduModemToCard"]);
  assert.equal(peers.server.connections[0].pdus[0].msg.body.additions, undefined);
});
