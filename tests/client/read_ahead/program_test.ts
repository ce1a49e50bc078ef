// Read-ahead in the built shell client, and so through the real SlotRunner.

import assert from "node:assert/strict";
import { CONSTANTS, SOCKADDR_IN6 } from "../../../ffi/quick_ack.ts";
import { SoftCard } from "../../../src/soft_card/soft_card.ts";
import { layoutMismatches } from "../../support/c_layout.ts";
import { scriptedPeers } from "../../support/peers.ts";
import { dist, Program, run, tempDir } from "../../support/program.ts";
import { rackRig } from "../../support/rack_rig.ts";
import { sleep, until } from "../../support/wait.ts";

const SHELL = "osmo-remsim-client-shell";
const MF = "00a4000c023f00", ICCID = "00a4000c022fe2", LANGUAGES = "00a4000c022f05";
const READ = "00b0000002", WRITE = "00d60000026465", STATUS = "80f2000c00";
const ROUTINE = [MF, LANGUAGES, READ, ICCID, READ, STATUS];

/** Peers with a software card 30 ms away, which `override` can speak for. */
function distantCard(override = (_command) => undefined, host?) {
  const peers = scriptedPeers(host);
  const { bank } = peers;
  const card = new SoftCard();
  let answering = Promise.resolve();
  const onMessage = bank.onMessage.bind(bank);
  bank.onMessage = (connection, message) => {
    if (message.kind === "connectClientReq" || message.body.slotPhysStatus?.resetActive) {
      card.reset();
    }
    onMessage(connection, message);
  };
  bank.card = (command, connection) => {
    const response = override(command) ?? card.transmit(Uint8Array.fromHex(command)).toHex();
    const arrival = sleep(30);
    answering = answering.then(() => arrival).then(() => bank.answer(connection, response));
  };
  return peers;
}

const lines = (...commands) => commands.join("\n") + "\n";
const answers = (stdout) =>
  stdout.match(/(?<=R-APDU: ).*/g).map((line) => line.replaceAll(" ", ""));

Deno.test("a reset drops what went ahead: what was read before it is not handed out after it", async () => {
  using peers = distantCard();
  const input = lines(MF, ICCID, READ, STATUS, MF, ICCID, "reset", READ);
  const { stdout } = await run(SHELL, [...peers.flags, "--read-ahead"], { input });
  const reset = peers.bank.log.findIndex((entry) => entry.startsWith("lines reset=1"));
  assert.equal(peers.bank.log.slice(0, reset).filter((entry) => entry === READ).length, 2);
  assert.equal(answers(stdout).at(-1), "6986");
});

Deno.test("the file carries the order over a restart, and a stray write lands on its own file", async () => {
  using peers = distantCard();
  using dir = tempDir();
  const flags = [...peers.flags, "--read-ahead-file", `${dir.path}/order`];
  await run(SHELL, flags, { input: lines(...ROUTINE) });
  assert.deepEqual([...Deno.readDirSync(dir.path)], [], "the file alone turned read-ahead on");

  flags.push("--read-ahead");
  await run(SHELL, flags, { input: lines(...ROUTINE) });
  peers.bank.log = [];
  const { stdout } = await run(SHELL, flags, { input: lines(MF, LANGUAGES, WRITE, READ) });
  assert.deepEqual(answers(stdout), ["9000", "9000", "9000", "64659000"]);
  assert.deepEqual(peers.bank.commands.slice(0, 8), [...ROUTINE.slice(0, 5), MF, LANGUAGES, WRITE]);
});

Deno.test("a file that is damaged, or cannot be written, is logged and stops nothing", async () => {
  using peers = distantCard();
  using dir = tempDir();
  Deno.writeTextFileSync(`${dir.path}/damaged`, '{"format":"osmo-rem');
  const cases = {
    "damaged": /Ignoring the read-ahead file \S+damaged: it is damaged/,
    "missing/order": /Cannot write the read-ahead file \S+order: /,
    ".": /Ignoring .*not a regular file[^]*Cannot write .*not a regular file/,
  };
  for (const [name, logged] of Object.entries(cases)) {
    const flags = [...peers.flags, "--read-ahead", "--read-ahead-file", `${dir.path}/${name}`];
    const { code, stderr } = await run(SHELL, flags, { input: lines(...ROUTINE) });
    assert.equal(code, 0);
    assert.match(stderr, logged);
  }
  assert.match(Deno.readTextFileSync(`${dir.path}/damaged`), new RegExp(LANGUAGES));
});

Deno.test("a card that cannot be put back gets no write, and is inserted anew", async () => {
  let selections = 0;
  using peers = distantCard((command) =>
    command === LANGUAGES && ++selections === 3 ? "6a82" : null
  );
  await using shell = new Program(SHELL, [...peers.flags, "--read-ahead"]);
  shell.write(lines(...ROUTINE, "reset", MF, LANGUAGES, WRITE));
  await shell.waitFor(/Card inserted/, "stderr", 2);
  assert.match(shell.stderr, /ERROR .*read-ahead cannot put the card back/);
  assert.match(shell.stderr, /UPDATE BINARY .* failed: the card was lost/);
  assert.deepEqual([peers.bank.commands.includes(WRITE), peers.bank.connections.length], [
    false,
    2,
  ]);
});

Deno.test("the slots of a rack share what they learn, and the file of their configuration", async () => {
  await using rig = rackRig();
  using dir = tempDir();
  const boards = [rig.plug(1), rig.plug(2)];
  rig.configure(`read-ahead = true\nread-ahead-file = "${dir.path}/order"`, { 1: "", 2: "" });
  rig.bank.card = (command) => command === READ ? "aabb9000" : "9000";
  const rack = rig.start();
  await Promise.all(boards.map(({ ready }) => ready()));
  for (const command of [ICCID, READ]) await boards[0].modem.exchange(command);
  await boards[1].modem.exchange(ICCID);
  await until("the read to go ahead", () => rig.bank.commands.length >= 4);
  assert.deepEqual(rig.bank.commands, [ICCID, READ, ICCID, READ]);
  rack.kill("SIGTERM");
  assert.equal(await rack.exit(), 0);
  assert.match(Deno.readTextFileSync(`${dir.path}/order`), new RegExp(READ));
});

Deno.test("an answer with more behind it is acknowledged at once, on the bankd's socket", async () => {
  const structs = { "struct sockaddr_in6": SOCKADDR_IN6 };
  const headers = ["netinet/in.h", "netinet/tcp.h"];
  assert.deepEqual(await layoutMismatches({ headers, structs, constants: CONSTANTS }), []);
  for (const host of ["127.0.0.1", "::1"]) {
    using peers = distantCard(undefined, host);
    const strace = ["-f", "--seccomp-bpf", "-yy", "-e", "trace=setsockopt", dist(SHELL)];
    const { stderr } = await run("/usr/bin/strace", [...strace, ...peers.flags, "--read-ahead"], {
      input: lines(...ROUTINE, "reset", ...ROUTINE),
    });
    const ports = [...stderr.matchAll(/:(\d+)\]>, SOL_TCP, TCP_QUICKACK, \[1\]/g)];
    assert.deepEqual([...new Set(ports.map(([, port]) => Number(port)))], [peers.bank.port]);
  }
});
