import assert from "node:assert/strict";
import { scriptedPeers } from "../../support/peers.ts";
import { dist, freePort } from "../../support/program.ts";
import { Terminal } from "../../support/terminal.ts";

Deno.test("a terminal gets a prompt, help, editing, history and explanations", async () => {
  using peers = scriptedPeers();
  peers.server.bank = undefined;
  peers.bank.card = () => "6a82";
  await using terminal = await Terminal.open(
    `${dist("osmo-remsim-client-shell")} ${peers.flags.join(" ")} >stdout`,
  );
  await terminal.shows(/Waiting for the server to map a card to C0:0\napdu>/);
  await terminal.type("help", "Enter");
  await terminal.shows(/select the MF/);
  peers.server.map(await peers.server.connection(), peers.bank);
  await terminal.shows(/Card inserted/);
  await terminal.type("a4000402 3f00", "Home", "00", "Enter");
  await terminal.shows(/6a82: file not found\napdu>/);
  await terminal.type("Up", "BSpace", "1", "Enter", "quit", "Enter");
  await terminal.shows(/exit code 0/);

  assert.deepEqual(peers.bank.commands, ["00a40004023f00", "00a40004023f01"]);
  const stdout = Deno.readTextFileSync(`${terminal.home}/stdout`);
  assert.match(stdout, /^(SET_ATR: [\w ]+\n){2}(R-APDU: 6a 82 \n){2}$/);
  const files = [...Deno.readDirSync(terminal.home)].map(({ name }) => name).sort();
  assert.deepEqual(files, ["stdout", "tmux"], "history must stay in memory");
});

Deno.test("quit does not wait for a card", async () => {
  await using terminal = await Terminal.open(
    `${dist("osmo-remsim-client-shell")} -p ${freePort()}`,
  );
  await terminal.shows(/apdu>/);
  await terminal.type("00b0000001", "Enter", "quit", "Enter");
  await terminal.shows(/not sending the 1 command[^]*exit code 1/);
});
