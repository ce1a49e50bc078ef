// --ride-out and --read-ahead for a reader.
import assert from "node:assert/strict";
import { OPEN_CHANNEL, startSite } from "../../support/site.ts";
import { until } from "../../support/wait.ts";
import { Rig, T0 } from "./rig.ts";

Deno.test("an application keeps its card through an outage, and no command runs twice", async () => {
  await using site = await startSite();
  await using rig = new Rig();
  const env = { OSMO_REMSIM_IFD_OPTIONS: "--ride-out 60" };
  await (await rig.start(rig.entryFor(site), env)).inserted();
  const app = rig.app("osmo-remsim", ["pcsc", 0]);
  app.write(`${OPEN_CHANNEL}\n`);
  await app.waitFor(/R-APDU: 01 90 00/, "stdout");

  // The card runs the command, but its answer is lost together with the link.
  site.cable.mute(1);
  app.write(`${OPEN_CHANNEL}\n`);
  const answers = () => Buffer.concat(site.cable.seen[1]);
  await until("the lost answer", () => answers().includes(Uint8Array.of(0x02, 0x90, 0x00)));
  site.cable.cut();
  app.write(`${OPEN_CHANNEL}\n`);
  await app.closeStdin();
  assert.equal(await app.exit(), 0, app.stderr);
  assert.deepEqual(app.stdout.match(/(?<=R-APDU: )../g), ["01", "02", "03"]);
  assert.ok(site.cable.connections > 1);
  assert.doesNotMatch(rig.log, /Card Removed/);
});

Deno.test("what read-ahead has learnt outlives pcscd, and gives the card's own answers", async () => {
  await using rig = new Rig();
  const { bank } = rig;
  let content = "aa";
  bank.card = (command, connection) => {
    const data = command.startsWith("00b0") ? content + command.slice(6, 8) : "";
    setTimeout(() => bank.answer(connection, `${data}9000`), 30);
  };
  const file = `${rig.directory}/read-ahead`;
  const env = { OSMO_REMSIM_IFD_OPTIONS: `--read-ahead --read-ahead-file ${file}` };
  const offsets = Array.from({ length: 16 }, (_, at) => Uint8Array.of(at).toHex());
  const commands = ["00a4080c022fe2", ...offsets.map((at) => `00b000${at}02`)];
  await (await rig.start(undefined, env)).inserted();
  await rig.pcscApp(T0, commands);
  await rig.pcscd.stop();
  await until("the helper to save", () => Deno.stat(file).catch(() => false));

  content = "bb";
  bank.log = [];
  await (await rig.start()).inserted();
  const lines = await rig.pcscApp(T0, commands.slice(0, 9));
  assert.deepEqual(lines.slice(2), offsets.slice(0, 8).map((at) => `bb${at}9000`));
  assert.ok(bank.commands.includes(commands[9]), "nothing was read ahead");
});
