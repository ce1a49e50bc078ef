import assert from "node:assert/strict";
import { messageFrame } from "../../../src/rspro/ipa.ts";
import { CARD_ATR, identity, scriptedPeers } from "../../support/peers.ts";
import { dist, freePort, Program, run, tempDir } from "../../support/program.ts";
import { sleep, until } from "../../support/wait.ts";

const SHELL = "osmo-remsim-client-shell";
const ATR_LINES = `SET_ATR: 3b 00 \nSET_ATR: ${CARD_ATR.replace(/../g, "$& ")}\n`;
const echo = (command) => command.slice(6, 8) + "9000";

Deno.test("piped commands wait for the card, and stdout carries exactly the agreed lines", async () => {
  using peers = scriptedPeers();
  peers.bank.card = echo;
  const input = "\ufeff# start\r\n00 B0 00 01 01\r\n\r\nreset\r0x00,0x70,0x00,0x02\nRESET";
  const { code, stdout } = await run(SHELL, [...peers.flags, "-c23", "-n", "5", "-k"], { input });
  assert.deepEqual([code, stdout], [0, ATR_LINES + "R-APDU: 01 90 00 \nR-APDU: 02 90 00 \n"]);
  const reset = ["lines reset=1 vcc=0 clk=0", "lines reset=0 vcc=1 clk=1"];
  await until("the close", () => peers.bank.connections[0].closed);
  assert.deepEqual(peers.bank.log, ["00b0000101", ...reset, "0070000200", ...reset]);
  assert.deepEqual(peers.bank.connections[0].clientSlot, { clientId: 23, slotNr: 5 });
});

Deno.test("bad lines are named and skipped, and make the exit code 1", async () => {
  using peers = scriptedPeers("::1");
  const input = `zz\n00b0000001\n${"0".repeat(200_000)}\n00\nhelp\n00b0000002\n`;
  const { code, stderr } = await run(SHELL, [...peers.flags, "-d", "DMAIN,8"], { input });
  assert.deepEqual([code, peers.bank.commands], [1, ["00b0000001", "00b0000002"]]);
  assert.deepEqual(stderr.match(/line \d+/g), ["line 1", "line 3", "line 4", "line 5"]);
});

Deno.test("a long file runs to its end, one command at a time, and so do many resets", async () => {
  using peers = scriptedPeers();
  peers.bank.card = echo;
  const numbers = Array.from({ length: 5000 }, (_, i) => Uint8Array.of(i).toHex());
  const input = numbers.map((n) => `00b000${n}01\n`).join("") + "reset\n".repeat(200);
  const { code, stdout } = await run(SHELL, peers.flags, { input });
  assert.equal(code, 0);
  assert.equal(stdout, ATR_LINES + numbers.map((n) => `R-APDU: ${n} 90 00 \n`).join(""));
  await until("every reset", () => peers.bank.log.length === 5400);
});

Deno.test("a doubled answer is not taken for the next command's", async () => {
  using peers = scriptedPeers();
  peers.bank.card = (command, connection) => {
    const frame = peers.bank.answerFrame(connection, echo(command));
    connection.write(frame, frame);
  };
  const { stdout } = await run(SHELL, peers.flags, { input: "00b0000101\n00b0000201\n" });
  assert.equal(stdout, ATR_LINES + "R-APDU: 01 90 00 \nR-APDU: 02 90 00 \n");
});

Deno.test("nor are copies of an answer that fill several reads", async () => {
  using peers = scriptedPeers();
  peers.bank.card = (command, connection) => {
    connection.write(...Array(300).fill(peers.bank.answerFrame(connection, echo(command))));
  };
  const { stdout } = await run(SHELL, peers.flags, { input: "00b0000101\n00b0000201\n" });
  assert.equal(stdout, ATR_LINES + "R-APDU: 01 90 00 \nR-APDU: 02 90 00 \n");
});

Deno.test("nor, with -r, is an answer that comes with the bankd's greeting", async () => {
  using peers = scriptedPeers();
  const { bank } = peers;
  const body = { identity: identity("remsimBankd"), result: "ok" };
  const greeting = messageFrame({ kind: "connectClientRes", body }, 0);
  bank.onMessage = (connection, { kind }) => {
    if (kind === "connectClientReq") {
      connection.write(greeting, bank.answerFrame(connection, "6f42"));
    }
    if (kind === "tpduModemToCard") bank.answer(connection, "9000");
  };
  await using shell = new Program(SHELL, [...peers.flags, "-r"]);
  shell.write("00b0000101\n");
  assert.equal((await shell.waitFor(/R-APDU: .*\n/, "stdout"))[0], "R-APDU: 90 00 \n");
});

Deno.test("when the card is lost with commands waiting, none is sent or sent again", async () => {
  using peers = scriptedPeers();
  peers.bank.card = (_, connection) => connection.close();
  await using shell = new Program(SHELL, peers.flags);
  shell.write("002000010431323334\n00b0000001\n");
  assert.equal(await shell.exit(), 1);
  assert.deepEqual(peers.bank.commands, ["002000010431323334"]);
  assert.match(shell.stderr, /not sending the 1 command/);
});

Deno.test("a command that times out closes the link, and with none waiting the shell goes on", async () => {
  using peers = scriptedPeers();
  peers.bank.card = (command) => command === "00b0000101" ? undefined : "9000";
  await using shell = new Program(SHELL, [...peers.flags, "--command-timeout", "1"]);
  shell.write("00b0000101\n");
  await shell.waitFor(/READ BINARY 00b0000101 failed: the card did not answer in time/);
  await shell.write("00b0000201\n");
  shell.closeStdin();
  assert.equal(await shell.exit(), 1);
  assert.equal(shell.stdout, ATR_LINES + ATR_LINES + "R-APDU: 90 00 \n");
  assert.deepEqual(peers.bank.commands, ["00b0000101", "00b0000201"]);
});

Deno.test("a card swapped right behind an answer gets no command meant for the old one", async () => {
  using peers = scriptedPeers();
  await using shell = new Program(SHELL, peers.flags);
  peers.bank.card = () => undefined;
  shell.write("00b0000101\n00b0000201\n");
  await peers.bank.expectCommands(1);
  const [connection] = peers.bank.connections;
  connection.write(
    peers.bank.answerFrame(connection, "9000"),
    peers.bank.atrFrame(connection, "3b00"),
  );
  await shell.waitFor(/00b0000201 failed/);
  peers.bank.card = () => "9000";
  await shell.write("00b0000301\n");
  shell.closeStdin();
  assert.equal(await shell.exit(), 1);
  assert.deepEqual(peers.bank.commands, ["00b0000101", "00b0000301"]);
});

Deno.test("--wait gives up, and says what was missing", async () => {
  const port = freePort();
  const { code, stdout, stderr } = await run(SHELL, ["-p", port, "--wait", "0.3"], {
    input: "reset",
  });
  assert.deepEqual([code, stdout], [1, ""]);
  assert.match(
    stderr,
    new RegExp(`No card after 0.3 s; still waiting for the server at .*:${port}`),
  );
});

Deno.test("a closed stdout ends the shell quietly", async () => {
  using peers = scriptedPeers();
  const script = `yes 00b0000001 | { "$0" "$@" -d DMAIN,7; echo "exit $?" >&2; } | head -n 3`;
  const { stderr } = await run("/bin/sh", ["-c", script, dist(SHELL), ...peers.flags]);
  assert.equal(stderr, "exit 0\n");
});

Deno.test("a stdout that is not read pauses the commands, but loses no answer and no signal", async () => {
  using peers = scriptedPeers();
  using dir = tempDir();
  peers.bank.card = () => "aa".repeat(256) + "9000";
  const script = `mkfifo out; exec 3<>out; exec "$0" "$@" >out`;
  await using shell = new Program("/bin/sh", ["-c", script, dist(SHELL), ...peers.flags], {
    cwd: dir.path,
  });
  shell.write("00b0000000\n".repeat(400));
  await peers.bank.expectCommands(60);
  const read = await run("/usr/bin/head", ["-n", 202, `${dir.path}/out`]);
  assert.equal(read.stdout.match(/^R-APDU: (aa ){256}90 00 $/gm).length, 200);
  await peers.bank.expectCommands(260);
  await sleep(200);
  shell.kill("SIGTERM");
  assert.equal(await shell.exit(), 0);
  assert.ok(peers.bank.commands.length < 400);
});

Deno.test("an answer longer than an unread pipe takes blocks no signal, and is printed whole", async () => {
  using peers = scriptedPeers();
  using dir = tempDir();
  peers.bank.card = () => "aa".repeat(60_000) + "9000";
  const script = `mkfifo out; exec 3<>out; exec "$0" "$@" >out`;
  await using shell = new Program("/bin/sh", ["-c", script, dist(SHELL), ...peers.flags], {
    cwd: dir.path,
  });
  shell.write("00b0000000\n".repeat(3));
  await peers.bank.expectCommands(1);
  const read = await run("/usr/bin/head", ["-n", 3, `${dir.path}/out`]);
  assert.equal(read.stdout, `${ATR_LINES}R-APDU: ${"aa ".repeat(60_000)}90 00 \n`);
  await peers.bank.expectCommands(2);
  await sleep(200);
  shell.kill("SIGTERM");
  assert.equal(await shell.exit(), 0);
});

Deno.test("every one of thousands of bad lines is named", async () => {
  const { stderr } = await run(SHELL, ["-p", freePort()], { input: "z\n".repeat(10_000) });
  assert.equal(stderr.match(/Skipping line/g).length, 10_000);
});

Deno.test("after a bad line nothing changes the card until a SELECT succeeds or a reset", async () => {
  using peers = scriptedPeers();
  peers.bank.card = (command) => command.endsWith("dead") ? "6a82" : "9000";
  // Lines that start with a space must not reach the card.
  const lines = [
    "00a4000c026f7b",
    "00d6000001aa",
    " 00a4000c026f7",
    " 00d600000411223344",
    "00b0000001",
    "0020000100",
    " 002000010431323334",
    "00a4000c02dead",
    " 00dc010401bb",
    "01a4000c026f7e",
    "01d6000001cc",
    " 80e2000001dd",
    "00a4000c026f7e",
    "00d6000001ee",
    " zz",
    "reset",
    "00d6000001ff",
  ];
  const { code, stderr } = await run(SHELL, peers.flags, { input: lines.join("\n") });
  assert.deepEqual([code, peers.bank.commands], [1, lines.filter((line) => /^\d/.test(line))]);
  assert.deepEqual(stderr.match(/(?<=Refusing line )\d+/g), ["4", "7", "9", "12"]);
  assert.doesNotMatch(stderr, /31323334/);
});

Deno.test("no write follows a SELECT that has lost a whole byte", async () => {
  using peers = scriptedPeers();
  peers.bank.card = (command) =>
    ({ "00a4000c026f": "6700", "00a4000c02dead": "6a82" })[command] ?? "9000";
  // A whole SELECT that fails is what the script meant to send, and holds nothing back.
  const sent = ["00a4000c02dead", "00d6000001aa", "00a4000c026f"];
  const input = [...sent, "00d600000411223344"].join("\n");
  const { code, stderr } = await run(SHELL, peers.flags, { input });
  assert.deepEqual([code, peers.bank.commands], [1, sent]);
  assert.match(stderr, /less data than its P3 says[^]*Refusing line 4/);
});

Deno.test("an answer without a status word is a failure, and no write follows it", async () => {
  using peers = scriptedPeers();
  const answers = ["", "90", "9000"];
  peers.bank.card = () => answers.shift();
  const input = "00b0000001\n00a4000c026f7e\n00d6000001aa\n00b0000002\n";
  const { code, stdout, stderr } = await run(SHELL, peers.flags, { input });
  assert.deepEqual([code, stdout], [1, `${ATR_LINES}R-APDU: 90 00 \n`]);
  assert.equal(stderr.match(/has no status word/g).length, 2);
  assert.deepEqual(peers.bank.commands, ["00b0000001", "00a4000c026f7e", "00b0000002"]);
});
