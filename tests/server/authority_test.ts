// A map that the operator has taken away must not live on at a bankd or a client.
import assert from "node:assert/strict";
import { iccidOf } from "../../src/soft_card/soft_card.ts";
import { StateFile } from "../../src/server/state/state_file.ts";
import { freePort, Program, tempDir } from "../support/program.ts";
import { until } from "../support/wait.ts";
import { dialCard, slotMap, startServer } from "../support/harness.ts";
import { answer, asked, MAP, start, told } from "./rig.ts";

const READ_ICCID = "00b082000a";

/** The built server on a port that it keeps, and a built bankd with software cards. */
async function startSite(stack, ...flags) {
  const [port, bankdPort] = [freePort(), freePort()];
  const restart = async () =>
    stack.use(await startServer("-P", port, "--bankd-port", bankdPort, ...flags));
  const server = await restart();
  const toServer = ["-i", "127.0.0.1", "-p", port];
  const listen = ["-I", "127.0.0.1", "-P", bankdPort];
  const bankd = stack.use(new Program("osmo-remsim-bankd", [...toServer, ...listen, "--soft-sim"]));
  return { server, restart, toServer, bankd, bankdPort };
}

async function stop(server) {
  server.kill();
  await server.exit();
}

Deno.test("a map struck from the state file is out of reach, and the others run on", async () => {
  using directory = tempDir();
  const path = `${directory.path}/maps`;
  await using stack = new AsyncDisposableStack();
  const { server, restart, toServer, bankdPort } = await startSite(stack, "--state-file", path);
  const [struck, bySlot, byIccid] = [slotMap(1, 0, 23), slotMap(1, 1, 24), slotMap(1, 2, 25)];
  await server.rest("POST", "/slotmaps", struck);
  await server.rest("POST", "/slotmaps", bySlot);
  await server.rest("POST", "/slotmaps", { iccid: iccidOf(2), client: byIccid.client });
  await server.expectStates("ACTIVE,ACTIVE,ACTIVE");
  await using shell = new Program("osmo-remsim-client-shell", [...toServer, "-c23"]);
  shell.write(`${READ_ICCID}\n`);
  await shell.waitFor(/R-APDU: .* 90 00/, "stdout");
  using second = await dialCard(bankdPort, bySlot), third = await dialCard(bankdPort, byIccid);

  await stop(server);
  Deno.writeTextFileSync(path, Deno.readTextFileSync(path).replace(/.*"clientId":23.*\n/, ""));
  const next = await restart();
  await next.expectStates("ACTIVE,ACTIVE");
  await shell.waitFor(/Mapped to no card/);
  using refused = await dialCard(bankdPort, struck);
  assert.equal(refused.result, "cardNotPresent");
  for (const kept of [second, third]) assert.match(await kept.exchange(READ_ICCID), /9000$/);
});

Deno.test("global-reset clears a map that only the bankd knows of", async () => {
  await using stack = new AsyncDisposableStack();
  const { server, restart, bankdPort } = await startSite(stack);
  await server.rest("POST", "/slotmaps", MAP);
  await server.expectStates("ACTIVE");
  using card = await dialCard(bankdPort, MAP);
  await stop(server);
  const next = await restart();
  await until("the bank", async () => (await next.rest("GET", "/banks/1")).status === 200);
  assert.match(await card.exchange(READ_ICCID), /9000$/);
  assert.deepEqual((await next.rest("POST", "/global-reset")).json, { removed: 0 });
  await card.expectClose();
});

Deno.test("only a bankd of ours is told what to keep, and only by a server that knows", async () => {
  using directory = tempDir();
  using forgetful = start();
  using stored = start({ stateFile: new StateFile(`${directory.path}/maps`) });
  stored.addMap(MAP);
  using undisturbed = await forgetful.ourBank(1, [null]), foreign = await stored.bank(2);
  using ours = await stored.ourBank(1, [null, null, null]);
  assert.deepEqual([await asked(undisturbed), await asked(foreign)], [[], []]);
  assert.deepEqual(await asked(ours), ["keepMappingsInd", "createMappingReq"]);
  assert.deepEqual(await ours.body("keepMappingsInd"), { mappings: [MAP] });

  forgetful.removeAllMaps();
  using late = await forgetful.ourBank(2, [null]);
  assert.deepEqual(await asked(undisturbed), ["resetStateReq"]);
  assert.deepEqual(await late.body("keepMappingsInd"), { mappings: [] });
});

Deno.test("a client that missed a removal is told when it returns, until it has answered", async () => {
  using server = start();
  using bank = await server.bank(), client = await server.client();
  const entry = server.addMap(MAP);
  await answer(bank, "createMappingRes");
  await server.lose(client);
  server.removeMap(entry);
  await answer(bank, "removeMappingRes");
  const removal = ["1:2 0.0.0.0 0"];
  for (const [expected, answers] of [[removal, false], [removal, true], [[], false]]) {
    using back = await server.client();
    assert.deepEqual(await told(back), expected);
    if (answers) await answer(back, "configClientBankRes");
    await server.lose(back);
  }
});

Deno.test("after a restart, a client without a map is told so, and one with a map is left alone", async () => {
  using directory = tempDir();
  const file = new StateFile(`${directory.path}/maps`);
  file.put(MAP);
  file.close();
  using server = start({ stateFile: new StateFile(`${directory.path}/maps`) });
  using mapped = await server.client(), other = await server.client({ clientId: 5, slotNr: 0 });
  assert.deepEqual([await told(mapped), await told(other)], [[], ["0:0 0.0.0.0 0"]]);
});

Deno.test("with a new state file, only a client whose map a bankd drops is told", async () => {
  using directory = tempDir();
  using server = start({ stateFile: new StateFile(`${directory.path}/maps`) });
  const [late, moved, fresh] = [slotMap(1, 0, 24), slotMap(1, 1, 25), slotMap(1, 3, 26)];
  server.addMap(slotMap(2, 0, 25));
  using early = await server.client(), elsewhere = await server.client(moved.client);
  using _bank = await server.ourBank(1, [null, null, null], { held: [MAP, late, moved] });
  using returned = await server.client(late.client), other = await server.client(fresh.client);
  assert.deepEqual(
    await Promise.all([early, returned, elsewhere, other].map(told)),
    [["1:2 0.0.0.0 0"], ["1:0 0.0.0.0 0"], [], []],
  );
});

Deno.test("a map from before a restart ends when its client gets one for another card", async () => {
  const iccids = [0, 1, 2].map(iccidOf), held = [0, 1, 2].map((n) => slotMap(1, n, 23 + n));
  for (const isBankFirst of [true, false]) {
    using server = start();
    using keeper = await server.client(held[1].client);
    using bank = await server.ourBank(1, iccids, { held, silent: !isBankFirst });
    server.addMap({ iccid: iccidOf(9), client: held[0].client });
    server.addMap({ iccid: iccids[1], client: held[1].client });
    if (!isBankFirst) await bank.reportAll();
    await asked(bank);
    assert.deepEqual(bank.received("removeMappingReq").map(({ msg }) => msg.body), [held[0]]);
    assert.deepEqual(await told(keeper), ["1:1 127.0.0.1 9999"]);
  }
});

Deno.test("deleting the state file ends a map at the bankd and at its client", async () => {
  using directory = tempDir();
  const path = `${directory.path}/maps`;
  await using stack = new AsyncDisposableStack();
  const { server, restart, toServer, bankdPort } = await startSite(stack, "--state-file", path);
  await server.rest("POST", "/slotmaps", MAP);
  await using shell = new Program("osmo-remsim-client-shell", [...toServer, "-c23"]);
  await shell.waitFor(/Card inserted/);
  await stop(server);
  Deno.removeSync(path);
  const next = await restart();
  await next.waitFor(/B1 has dropped B1:2 <-> C23:0/);
  await shell.waitFor(/Mapped to no card/);
  using refused = await dialCard(bankdPort, MAP);
  assert.equal(refused.result, "cardNotPresent");
});

Deno.test("a card from before a restart does not stand in for one that is absent", async () => {
  await using stack = new AsyncDisposableStack();
  const { server, restart, bankdPort } = await startSite(stack);
  const other = slotMap(1, 3, 24);
  for (const map of [MAP, other]) await server.rest("POST", "/slotmaps", map);
  await server.expectStates("ACTIVE,ACTIVE");
  using old = await dialCard(bankdPort, MAP), kept = await dialCard(bankdPort, other);
  await stop(server);
  const next = await restart();
  await next.rest("POST", "/slotmaps", { iccid: iccidOf(99), client: MAP.client });
  await next.rest("POST", "/slotmaps", { iccid: iccidOf(3), client: other.client });
  await old.expectClose();
  await next.expectStates("ACTIVE");
  assert.match(await kept.exchange(READ_ICCID), /9000$/);
});
