// What a bankd tells a server and a client of level 2, and what it withholds from older ones.
import assert from "node:assert/strict";
import { packClientIdentity } from "../../src/rspro/additions.ts";
import { encodeIccid } from "../../src/soft_card/profile.ts";
import {
  eidOf,
  iccidOf,
  imsiOf,
  makeChallenge,
  secondProfileOf,
} from "../../src/soft_card/soft_card.ts";
import { BankServer, Caller, slotMap, startBankd } from "../support/harness.ts";
import { identity } from "../support/peers.ts";
import { sleep, until } from "../support/wait.ts";
import { enableProfile, ICCID_READ } from "./commands.ts";
import { start } from "./fake_bank.ts";
import { ReportingServer } from "./reporting_server.ts";

const A = slotMap(1, 0, 23);
const USIM = "00a4040c07a0000000871002", STATUS = "80f2000c00";
const WRONG_PIN = "002000010830303030ffffffff";
const SECOND = iccidOf(secondProfileOf(0));

async function startServed(options = {}, level = 2) {
  const server = Object.assign(new ReportingServer(), { additions: { level } });
  const bank = start([0], server, options);
  await server.expectCard(0, { iccid: iccidOf(0) });
  await bank.map(A, iccidOf(0));
  const client = await bank.dial(A);
  const send = async (...commands) => {
    let answer;
    for (const command of commands) answer = await client.exchange(command);
    return answer;
  };
  const reset = (
    cold = false,
  ) => (client.lines(true, !cold), client.lines(false, true), send(STATUS));
  const problems = () => bank.bankd.problems.list().map(({ code }) => code);
  return {
    ...bank,
    client,
    send,
    reset,
    problems,
    reader: bank.readers[0],
    link: server.connections[0],
  };
}

Deno.test("the user, its commands and its authentication are reported, but not one by one", async () => {
  await using bank = await startServed();
  const { server, send } = bank;
  const served = { user: A.client, servedAs: iccidOf(0), imsi: imsiOf(0), eid: eidOf(0) };
  await server.expectCard(0, { ...served, commands: 0, authenticated: false });
  await send(USIM);
  await server.expectCard(0, { commands: 1 });
  assert.equal(await send(makeChallenge(0).command.toHex()), "6110");
  await server.expectCard(0, {
    commands: 2,
    authenticated: false,
    authenticatedSecondsAgo: undefined,
  });
  await send(makeChallenge(1).command.toHex());
  await server.expectCard(0, { authenticated: true });
  const count = server.reports(0).length;
  await send(...Array(200).fill(STATUS));
  await server.expectCard(0, { commands: 203 });
  assert.ok(server.reports(0).length - count < 40);
  bank.client.close();
  const left = await server.expectCard(0, { inUse: false, user: undefined, commands: undefined });
  assert.ok(left.authenticatedSecondsAgo >= 0);
  assert.equal(bank.link.pdus[1].msg.kind, "problemsInd");
});

Deno.test("a server of level 1 gets nothing new, and learns of a switch once the modem has left", async () => {
  await using bank = await startServed({}, 1);
  await bank.send(WRONG_PIN, ...enableProfile(SECOND));
  await bank.reset();
  bank.client.close();
  await bank.server.expectCard(0, { iccid: SECOND, servedAs: undefined, imsi: undefined });
  const inUse = bank.server.reports(0).filter(({ inUse }) => inUse);
  assert.deepEqual([...new Set(inUse.map(({ iccid }) => iccid))], [iccidOf(0)]);
  assert.deepEqual(bank.link.received("problemsInd"), []);
});

Deno.test("a reset is followed by a check only if it is cold, or a command may have changed the card", async () => {
  await using bank = await startServed();
  const eventsOf = async (cold) => {
    bank.reader.events = [];
    await bank.reset(cold);
    return bank.reader.events.slice(0, -1);
  };
  const updateLoci = "00d68b0001ff",
    readLanguages = "00b082000a",
    failedSwitch = enableProfile(iccidOf(5));
  await bank.send("8010000001ff", USIM, readLanguages, updateLoci, "0020000100");
  await bank.send("00ee000000", "80e2910006bf3e035c015a");
  assert.deepEqual(await eventsOf(false), ["reset"]);
  assert.deepEqual(await eventsOf(true), ["cold reset", "reset", ...ICCID_READ, "reset"]);
  // The software card has no toolkit, and would refuse an ENVELOPE.
  const { card } = bank.reader, transmit = card.transmit.bind(card);
  card.transmit = (command) => command[1] === 0xc2 ? Uint8Array.of(0x90, 0) : transmit(command);
  for (const commands of [["80c2000001ff"], failedSwitch]) {
    await bank.send(...commands);
    assert.deepEqual(await eventsOf(false), ["reset", ...ICCID_READ, "reset"]);
  }
  assert.ok(bank.server.reports(0).every(({ inUse, iccid }) => !inUse || iccid === iccidOf(0)));
});

Deno.test("a rewritten ICCID is in doubt until the client reads it, and a rewritten IMSI too", async () => {
  await using bank = await startServed();
  const { card } = bank.reader, transmit = card.transmit.bind(card);
  // As on a programmable test SIM.
  let written;
  card.transmit = (command) => {
    if (command.toHex().startsWith("00d682")) written = command.slice(5);
    const isOwn = written && /^00(d6|b0)82|^00b000000a/.test(command.toHex());
    return isOwn
      ? Uint8Array.of(...command[1] === 0xb0 ? written : [], 0x90, 0)
      : transmit(command);
  };
  await bank.send(`00d682000a${encodeIccid(iccidOf(9)).toHex()}`);
  await bank.server.expectCard(0, { iccid: undefined, servedAs: iccidOf(0), present: true });
  await bank.send("00b082000a");
  await bank.server.expectCard(0, { iccid: iccidOf(9), servedAs: iccidOf(0) });
  await bank.reset();
  await bank.server.expectCard(0, { imsi: imsiOf(0) });
  await bank.send(USIM, "0020000a083838383838383838", "00d687080170");
  await bank.server.expectCard(0, { iccid: iccidOf(9), imsi: undefined });
  bank.client.close();
  await bank.server.expectCard(0, { iccid: iccidOf(9), imsi: imsiOf(6), inUse: false });
});

Deno.test("a client of level 2 is told the ICCID and IMSI before the ATR", async () => {
  await using bank = start([0]);
  await bank.map(A);
  const hello = { identity: packClientIdentity(identity("remsimClient")), clientSlot: A.client };
  using client = await Caller.dial(bank.bankd.address.port);
  client.send("connectClientReq", hello);
  await client.expect("setAtrReq");
  assert.partialDeepStrictEqual(client.pdus.map(({ msg }) => msg), [
    { body: { additions: { level: 2 } } },
    { kind: "cardIdentityInd", body: { iccid: iccidOf(0), imsi: imsiOf(0) } },
    { kind: "setAtrReq" },
  ]);
});

Deno.test("a wrong PIN reaches the server before the card is free, and stays until forgotten", async () => {
  await using bank = await startServed();
  const { link, server, problems } = bank;
  await bank.send(WRONG_PIN, WRONG_PIN);
  bank.client.close();
  await until(
    "the release",
    () => server.reports(0).some(({ inUse }) => inUse) && !server.reports(0).at(-1).inUse,
  );
  const [problem] = link.received("problemsInd").at(-1).msg.body.problems;
  assert.deepEqual([problem.code, problem.slotNr, problem.causedBy], ["wrongPin", 0, A.client]);
  assert.match(new TextDecoder().decode(problem.text), /1 try left/);
  bank.reader.state = { reader: undefined, insertion: undefined, noPcscd: "gone" };
  bank.reader.report();
  bank.reader.state = {};
  bank.reader.put(0);
  await until("the reading", () => bank.bankd.slots[0].card.iccid);
  assert.deepEqual(problems(), ["wrongPin"]);
  link.send("forgetPinInd", { slotNr: 0 });
  await until("the problem to go", () => problems().length === 0);
});

Deno.test("the guard remembers over resets and clients, but not for another profile or card", async () => {
  await using bank = await startServed({ hasPinGuard: true });
  const tries = () => bank.reader.events.filter((event) => event === WRONG_PIN).length;
  await bank.map(A);
  await bank.send(WRONG_PIN);
  await bank.reset(true);
  assert.deepEqual([await bank.send(WRONG_PIN), tries()], ["63c2", 1]);
  await bank.send(...enableProfile(SECOND));
  await bank.reset();
  assert.deepEqual([bank.problems(), await bank.send(WRONG_PIN), tries()], [[], "63c2", 2]);
  bank.client.close();
  await bank.server.expectCard(0, { iccid: SECOND, inUse: false });
  using next = await bank.dial(A);
  assert.deepEqual([await next.exchange(WRONG_PIN), tries()], ["63c2", 2]);

  const allow = async (fields) => {
    const count = bank.link.received("allowPinRes").length + 1;
    bank.link.send("allowPinReq", { slotNr: 0, client: A.client, ...fields });
    return (await bank.link.expect("allowPinRes", count)).msg.body.refusal;
  };
  const other = (digit) => WRONG_PIN.replace("3030", `3${digit}30`);
  assert.deepEqual([await next.exchange(other(1)), await next.exchange(other(2))], [
    "63c1",
    "63c1",
  ]);
  assert.match(await allow({ iccid: iccidOf(0) }), /does not show ICCID/);
  assert.match(await allow({ slotNr: 5 }), /no slot 5/);
  assert.equal(await allow({ iccid: SECOND }), undefined);
  assert.equal(await next.exchange(other(2)), "63c0");
  assert.deepEqual(bank.problems(), ["pinBlocked"]);
  bank.reader.put(null);
  assert.deepEqual(bank.problems(), []);
});

Deno.test("a lease is named to the next server, and ends under one that knows no leases", async () => {
  await using bank = await startServed();
  const { server } = bank;
  await server.ask("createMapping", { ...A, iccid: iccidOf(0), leased: true });
  bank.link.close();
  const next = await until("the next link", () => server.connections[1]);
  assert.equal((await next.expect("heldMappingsInd")).msg.body.mappings[0].leased, true);
  assert.equal(await bank.send(STATUS), "9000");
  server.additions = {};
  next.close();
  await bank.client.expectClose();
});

Deno.test("SIGHUP does not end a bankd that has nothing to read again", async () => {
  using server = new BankServer();
  await using bankd = await startBankd(server, ["--soft-sim", "--pin-guard"]);
  bankd.kill("SIGHUP");
  bankd.kill("SIGUSR1");
  await bankd.waitFor(/Server link:/);
  assert.equal(await server.ask("createMapping", A), "ok");
});

Deno.test("a card that keeps failing is unusable until it answers", async () => {
  await using bank = start([0]);
  const problems = () => bank.bankd.problems.list().map(({ code, text }) => `${code}: ${text}`);
  bank.readers[0].gate = () => assert.fail("The card is mute");
  assert.match(await until("a problem", () => problems()[0]), /^unusableCard: .*the card is mute/);
  bank.readers[0].gate = () => {};
  await until("the problem to go", () => problems().length === 0);
});

Deno.test("a card is not read between two runs of another program", async () => {
  await using bank = start([0]);
  const [reader] = bank.readers;
  await bank.server.expectCard(0, { iccid: iccidOf(0) });
  reader.events = [];
  for (const isBusy of [true, false, true, false]) {
    reader.state = { isBusy };
    reader.report();
    await sleep(10);
  }
  assert.deepEqual(reader.events, []);
  await until("the reading", () => reader.events.at(-1) === "off");
  const iccids = () => bank.server.reports(0).map(({ iccid }) => iccid).slice(-2);
  await until("the ICCID to return", () => `${iccids()}` === `,${iccidOf(0)}`);
});

Deno.test("a card that gives its ATR and then never answers is unusable until it does", async () => {
  await using bank = start([null]);
  const release = bank.readers[0].holdAt(ICCID_READ[0]);
  bank.readers[0].put(0);
  const codes = () => bank.bankd.problems.list("B1:0").map(({ code }) => code).join();
  await until("the problem", () => codes() === "unusableCard");
  release();
  await until("its end", () => codes() === "");
});
