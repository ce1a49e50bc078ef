import assert from "node:assert/strict";
import { CARD_ATR, scriptedPeers } from "../../support/peers.ts";
import { Program, run } from "../../support/program.ts";

const SHELL = "osmo-remsim-client-shell";
const VERIFY = "002000010831323334ffffffff";
const objects = (stdout) => stdout.trimEnd().split("\n").map((line) => JSON.parse(line));
const short = ({ error, ...rest }) => error ? { ...rest, error: true } : rest;

Deno.test("with --json each line gets one reply, in order", async () => {
  using peers = scriptedPeers();
  peers.bank.card = (command) =>
    ({ "00b0000001": "aa9000", "00b0000002": "90" })[command] ?? "6a82";
  const input = ["00b0000001", "# note", "", "zé", VERIFY, "reset", "00a4000c021234", "00b0000002"];
  const { code, stdout } = await run(SHELL, [...peers.flags, "--json"], {
    input: input.join("\n"),
  });
  assert.equal(code, 1);
  assert.deepEqual(objects(stdout).map(short), [
    { event: "card", atr: CARD_ATR },
    { line: 1, data: "aa", sw: "9000" },
    { line: 4, error: true },
    { line: 5, error: true },
    { line: 6, atr: CARD_ATR },
    { line: 7, data: "", sw: "6a82" },
    { line: 8, error: true },
  ]);
});

Deno.test("lines that are never sent get their replies too", async () => {
  using peers = scriptedPeers();
  peers.bank.card = (_command, connection) => void connection.close();
  const input = "00b0000001\n".repeat(3);
  const errors = [1, 2, 3].map((line) => ({ line, error: true }));
  const lost = await run(SHELL, [...peers.flags, "--json"], { input });
  assert.deepEqual(
    objects(lost.stdout).slice(1).map(short),
    errors.toSpliced(1, 0, { event: "removed" }),
  );
  peers.server.bank = undefined;
  const none = await run(SHELL, [...peers.flags, "--json", "--wait", 0.5], { input });
  assert.deepEqual([lost.code, none.code, objects(none.stdout).map(short)], [1, 1, errors]);
});

Deno.test("after a change of card, no PIN is sent until a SELECT", async () => {
  using peers = scriptedPeers();
  await using shell = new Program(SHELL, peers.flags);
  shell.write("00a4000c023f00\n");
  await shell.waitFor(/R-APDU/, "stdout");
  const control = await peers.server.connection();
  peers.server.unmap(control);
  await shell.waitFor(/Card removed/);
  await shell.write(`${VERIFY}\n00d6000001aa\n00b0000001\n00a4000c023f00\n${VERIFY}\n`);
  shell.closeStdin();
  peers.server.map(control, peers.bank);
  assert.equal(await shell.exit(), 1);
  assert.deepEqual(peers.bank.commands.slice(1), ["00b0000001", "00a4000c023f00", VERIFY]);
  assert.match(shell.stderr, /Refusing line 2: .* the card was removed/);
});

Deno.test("a shell with nothing to read again ends with its terminal, so its batch waits for no card", async () => {
  using peers = scriptedPeers();
  peers.server.bank = undefined;
  await using shell = new Program(SHELL, peers.flags);
  await shell.write(`${VERIFY}\n`);
  await peers.server.connection();
  shell.kill("SIGHUP");
  assert.equal(await shell.exit(), 129);
});
