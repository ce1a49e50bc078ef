import assert from "node:assert/strict";
import { run } from "../../support/program.ts";
import { entry, READER, Rig } from "./rig.ts";

Deno.test("pcsc lists readers and cards, and runs the shell's commands on one", async () => {
  await using rig = new Rig();
  const { bank, server } = rig;
  bank.atr = "3b021450";
  bank.card = (command) => command.startsWith("0020") ? undefined : "9f17";
  server.bank = undefined;
  await rig.start(
    entry(rig.device, rig.libpath) + entry(`0:1:127.0.0.1:${server.port}`, rig.libpath, "Spare"),
  );
  const controls = [await server.connection(1), await server.connection(2)];
  server.map(controls.find(({ clientSlot }) => clientSlot.slotNr === 0), bank);
  assert.deepEqual(await rig.pcsc(["--wait", 30]), {
    code: 0,
    stdout: "NR  READER                    CARD     ATR\n" +
      `0   ${READER}  present  3b 02 14 50\n` +
      "1   Spare 01 00               absent\n",
    stderr: "",
  });

  const typed = await rig.pcsc(["-r", "remsim"], "A0:A4:00:00:02:3F:00 # MF\nzz\nRESET\na0f20000");
  assert.equal(typed.stdout, "SET_ATR: 3b 02 14 50 \nR-APDU: 9f 17 \nR-APDU: 9f 17 \n");
  assert.match(typed.stderr, /Skipping line 2/);
  assert.equal(typed.code, 1);
  assert.deepEqual(bank.commands, ["a0a40000023f00", "a0f2000000"]);

  const empty = await rig.pcsc(["spare", "--wait", 0.1]);
  assert.match(empty.stderr, /No card in "Spare 01 00" after 0.1 s/);
  assert.equal(empty.code, 1);

  // With nothing waiting behind the lost command it carries on; with more waiting it stops.
  const shell = rig.app("osmo-remsim", ["pcsc", READER, "--wait", 30]);
  shell.write("0020000100\n");
  await bank.expectCommands(3);
  assert.match((await rig.pcsc([0])).stderr, /another program is using the card/);
  bank.connections[0].close();
  await shell.waitFor(/SET_ATR/, "stdout", 2);
  shell.write("0020000200\na0b0000001\n");
  await bank.expectCommands(4);
  bank.connections[1].close();
  assert.equal(await shell.exit(), 1);
  assert.match(shell.stderr, /not sending the 1 command/);
  assert.deepEqual(bank.commands.slice(2), ["0020000100", "0020000200"]);
});

Deno.test("pcsc says when pcscd, a reader or the library is missing", async () => {
  await using rig = new Rig();
  const fails = ({ code, stdout, stderr }, pattern) => {
    assert.match(stderr, pattern);
    assert.deepEqual([code, stdout, stderr.split("\n").length], [1, "", 2]);
  };
  rig.prepare("");
  fails(await rig.pcsc(), /pcscd is not running/);
  await rig.pcscd.start();
  fails(await rig.pcsc(), /pcscd has no readers/);
  Deno.writeTextFileSync(`${rig.directory}/libpcsclite.so.1`, "");
  const env = { ...rig.pcscd.env, LD_LIBRARY_PATH: rig.directory };
  fails(await run("osmo-remsim", ["pcsc"], { env }), /Cannot load libpcsclite.so.1; install/);
});
