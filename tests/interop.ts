// Runs every mix of our programs and Osmocom's as server, bankd and shell client, over a real pcscd.
// Our client asks to ride out lost links, which must do no harm with Osmocom's bankd. Last, their
// client joins an encrypted site of ours through stunnel.
// Usage: make interop REMSIM_REF_BIN=DIR

import assert from "node:assert/strict";
import { makeChallenge, SoftCard } from "../src/soft_card/soft_card.ts";
import { ICCID_READ } from "./bankd/commands.ts";
import { restAt } from "./support/harness.ts";
import { startStunnel } from "./net/tls/openssl.ts";
import { startPcscd } from "./support/pcscd.ts";
import { dist, Program, run, tempDir } from "./support/program.ts";
import { OPEN_CHANNEL, startSite } from "./support/site.ts";
import { VirtualReader } from "./support/vpcd.ts";
import { until } from "./support/wait.ts";

const ROLES = ["server", "bankd", "client-shell"];
const ISOLATED = "--isolated";
const ICCIDS = ["980001010000000010f9", "980001010000000020f7"];
const rest = restAt(9997);

/** The C programs listen on fixed ports and all addresses, so all runs in a network of its own. */
async function isolate(directory: string) {
  const script = 'PATH=$PATH:/usr/sbin && ip link set lo up && exec "$@"';
  const self = [Deno.execPath(), "run", "-A", "--no-check", import.meta.filename!];
  const args = ["--net", "--map-root-user", "sh", "-c", script, "sh", ...self, directory, ISOLATED];
  return (await new Deno.Command("unshare", { args }).spawn().status).code;
}

async function map(...args: string[]) {
  const { code, stdout, stderr } = await run("osmo-remsim", ["map", ...args]);
  assert.equal(code, 0, stderr);
  return stdout;
}

const listed = (what: string) =>
  until(`the server to list ${what}`, async () => {
    const answer = await rest("GET", `/${what}`).catch(() => undefined);
    return answer?.json[what].length;
  });

/** Map, exchange, reset, unmap and map again. `start` runs the program that has a role. */
async function exercise(
  start: (role: string, args?: string[]) => Program,
  readers,
  resets,
  bankdIsOurs,
) {
  await using _server = start("server");
  await until("the REST API", () => rest("GET", "/banks").catch(() => undefined));
  await using _bankd = start("bankd", ["-i", "127.0.0.1", "-n", "2"]);
  await using shell = start("client-shell", ["-i", "127.0.0.1", "-c", "23", "-n", "1"]);
  await Promise.all([listed("banks"), listed("clients")]);
  // With our server, our bankd first reads each ICCID. Those commands must not be counted below.
  await until("the ICCIDs to be read", async () => {
    const cards = (await rest("GET", "/cards").catch(() => undefined))?.json.cards ?? [];
    return !bankdIsOurs || cards.every(({ iccid }) => iccid);
  });

  let commands = 0, insertions = 0;
  // The C shell takes one line per read, so each waits for the effect of the last.
  const exchange = async (command: string) => {
    await shell.write(`${command}\n`);
    const [, answer] = await shell.waitFor(/R-APDU: (.*)\n/, "stdout", ++commands);
    return answer.replaceAll(" ", "");
  };
  const powerDown = async (reader, action: () => Promise<unknown>) => {
    const from = reader.log.length;
    await action();
    await until("the card to lose power", () => reader.log.includes("off", from));
  };
  const atr = readers[0].card.atr.toHex().replace(/../g, "$& ");

  for (const slot of [0, 1, 0]) {
    const reader = readers[slot], before = reader.commands.length, first = commands;
    await map("add", `1:${slot}`, "23:1");
    await shell.waitFor(new RegExp(`SET_ATR: ${atr}\n`), "stdout", ++insertions);
    assert.match(await map("list"), new RegExp(`B1:${slot} +C23:1 +ACTIVE`));

    assert.equal(await exchange("00a4000c022fe2"), "9000");
    assert.equal(await exchange("00b000000a"), `${ICCIDS[slot]}9000`);
    const { command, res } = makeChallenge(reader.card.snapshot().sqn + 1);
    assert.equal(await exchange("00a4040c07a0000000871002"), "9000");
    assert.equal(await exchange(command.toHex()), "6135");
    assert.ok((await exchange("00c0000035")).startsWith(`db08${res.toHex()}`));
    assert.equal(await exchange("00a4000c026f07"), "9000");

    if (insertions <= resets) {
      await powerDown(reader, () => shell.write("RESET\n"));
      assert.equal(await exchange("00b0000001"), "6986", "the reset must clear the selection");
    }

    await powerDown(reader, () => map("remove", `1:${slot}`));
    assert.doesNotMatch(await map("list"), /C23:1/);
    // Our bankd checks the ICCID before a session and after a cold reset.
    const relayed = reader.commands.slice(before).join(" ").replaceAll(ICCID_READ.join(" "), "");
    assert.equal(relayed.match(/\w+/g).length, commands - first, "each command must run once");
  }
}

async function runMixes(theirs: string) {
  using directory = tempDir();
  const rows = '"1","0","Left [0-9]{2} 00"\n"1","1","Right [[:digit:]]+ 00"\n';
  Deno.writeTextFileSync(`${directory.path}/bankd_pcsc_slots.csv`, rows);
  let failures = 0;
  for (let mix = 0; mix < 2 ** ROLES.length; mix++) {
    using left = new VirtualReader("Left"), right = new VirtualReader("Right");
    await using pcscd = await startPcscd(left.conf + right.conf);
    await Promise.all([left.insert(), right.insert(new SoftCard(1))]);
    const isOurs = (role: string) => (mix >> ROLES.indexOf(role) & 1) === 0;
    const started = new Map<string, Program>();
    const start = (role: string, args: string[] = []) => {
      const name = `osmo-remsim-${role}`;
      const path = isOurs(role) ? dist(name) : `${theirs}/${name}`;
      if (role === "client-shell" && isOurs(role)) args = [...args, "--ride-out", "30"];
      started.set(role, new Program(path, args, { cwd: directory.path, env: pcscd.env }));
      return started.get(role)!;
    };
    const title = ROLES.map((role) => `${role} ${isOurs(role) ? "ours" : "C   "}`).join("  ");
    try {
      // The C shell never restores power after RESET, and the C bankd remembers that from one
      // connection to the next, so that pair can be relied on for one reset only.
      const resets = isOurs("bankd") || isOurs("client-shell") ? Infinity : 1;
      await exercise(start, [left, right], resets, isOurs("bankd"));
      const notices = started.get("client-shell")!.stderr.match(/cannot ride out/g)?.length ?? 0;
      assert.equal(notices, isOurs("client-shell") && !isOurs("bankd") ? 1 : 0);
      console.log(`${title}  ok`);
    } catch (error) {
      failures++;
      console.log(`${title}  FAILED\n${error.stack}`);
      for (const [role, { stderr }] of started) console.log(`--- ${role}\n${stderr.slice(-3000)}`);
    }
  }
  await throughStunnel(theirs);
  console.log("server ours  bankd ours  client-shell C, through stunnel  ok");
  return failures === 0 ? 0 : 1;
}

async function throughStunnel(theirs: string) {
  await using site = await startSite({ tls: true });
  const tunnel = (port, name) =>
    startStunnel(
      ...[site.path, `127.0.0.1:${port}`, `${site.keyDirectory}/client-0.pem`],
      ...["client = yes", `checkHost = ${name}.remsim.internal`],
    );
  await using toServer = await tunnel(site.server.port, "server");
  await using toBankd = await tunnel(site.bankdPort, "bank-1");
  site.cable.target = { hostname: "127.0.0.1", port: toBankd.port };
  const flags = ["-i", "127.0.0.1", "-p", toServer.port];
  await using shell = new Program(`${theirs}/osmo-remsim-client-shell`, flags);
  await site.bankd.waitFor(/Serving/);
  await shell.waitFor(/SET_ATR: 3b 87/, "stdout");
  await shell.write(`${OPEN_CHANNEL}\n`);
  await shell.waitFor(/R-APDU: 01 90 00/, "stdout");
}

const [directory, mode] = Deno.args;
const needed = ROLES.map((role) => `osmo-remsim-${role}`);
for (const name of needed) {
  if (directory && await Deno.stat(`${directory}/${name}`).catch(() => false)) continue;
  console.error(`Set REMSIM_REF_BIN to a folder with Osmocom's programs: ${name} is not there.`);
  Deno.exit(2);
}
Deno.exit(await (mode === ISOLATED ? runMixes : isolate)(Deno.realPathSync(directory)));
