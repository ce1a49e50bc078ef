// The built USB client, logging every command, on a host and among peers that do it no favours.

import assert from "node:assert/strict";
import { controlFrame, PING } from "../src/rspro/ipa.ts";
import { CARD_ATR, Connection, type Peer } from "./support/peers.ts";
import { dist, Program, tempDir } from "./support/program.ts";
import { pattern, Sent, st2Rig } from "./support/usb/st2_rig.ts";
import { sleep, until } from "./support/wait.ts";

const DEBUG = ["-d", "DMAIN,1:DST2,1:DRSPRO,1"];
const TIMEOUT_MS = 1000;
const TIMEOUT = ["--command-timeout", TIMEOUT_MS / 1000];
const UNANSWERED = "00b0000001";
/** The loader fills in $LIB. */
const FAKETIME = "/usr/$LIB/faketime/libfaketimeMT.so.1";

function hostileRig() {
  const rig = st2Rig();
  rig.bank.card = (command) => command === UNANSWERED ? undefined : `${command.slice(4, 8)}9000`;
  return rig;
}

/** Starts the client through a shell, which applies `redirection`. */
async function readyWith(rig, redirection: string, ...flags) {
  const script = `exec "$@" ${redirection}`;
  const program = [dist("osmo-remsim-client-st2"), "-p", rig.server.port, ...DEBUG, ...flags];
  const client = new Program("/bin/sh", ["-c", script, "sh", ...program], { env: rig.bus.env });
  await rig.modem.ready(CARD_ATR).catch(async (error) => {
    await client[Symbol.asyncDispose]();
    throw error;
  });
  return client;
}

/** Each pair of commands has an answer of its own, and logs over 500 bytes: a profile is not masked. */
async function assertServed({ modem }, count: number) {
  for (let n = 0; n < count; n++) {
    const offset = n.toString(16).padStart(4, "0");
    assert.equal(await modem.exchange(`8010${offset}ff${pattern(255)}`), "6102");
    assert.equal(await modem.exchange("00c0000002"), `${offset}9000`);
  }
}

/** A command that gets no answer ends in a reset, no sooner than it should; then the card is back. */
async function assertTimesOut(rig, meanwhile = () => {}) {
  const { modem, bank } = rig;
  const [atrs, commands, links] = [modem.atrs, bank.commands, bank.connections]
    .map((list) => list.length);
  const sentAt = performance.now();
  const ended = modem.exchange(UNANSWERED).catch((error) => error.message);
  await bank.expectCommands(commands + 1);
  meanwhile();
  assert.match(await ended, /^6f00$|was reset/);
  assert.ok(performance.now() - sentAt >= TIMEOUT_MS, "the command timed out early");
  await bank.connection(links + 1);
  await until("the card to come back", () => modem.atrs.length > atrs);
  await assertServed(rig, 1);
}

async function assertEndsInOrder({ firmware }, client: Program) {
  client.kill();
  assert.equal(await client.exit(), 0);
  await until("the removal", () => `${firmware.received.slice(-3)}` === `${Sent.REMOVAL}`);
}

/** A named pipe that the client can open for reading too, so that it has a reader that never reads. */
async function namedPipe(directory: string) {
  assert.ok((await new Deno.Command("mkfifo", { args: [`${directory}/log`] }).output()).success);
  return `${directory}/log`;
}

Deno.test("a blocked stderr holds up neither the modem, nor its script, nor a timeout, nor SIGTERM", async () => {
  using directory = tempDir();
  await using rig = hostileRig();
  const pipe = await namedPipe(directory.path);
  const script = ["-e", `echo hello; echo >${directory.path}/last`];
  await using client = await readyWith(rig, `2<>${pipe}`, ...TIMEOUT, ...script);
  // Twice what the pipe holds.
  await assertServed(rig, 250);
  await until("a thread to block on the pipe", async () => {
    const tasks = `/proc/${client.pid}/task`;
    // A thread may end meanwhile.
    const waitsIn = ({ name }) => Deno.readTextFile(`${tasks}/${name}/wchan`).catch(() => "");
    return /pipe_w/.test(`${await Promise.all([...Deno.readDirSync(tasks)].map(waitsIn))}`);
  });
  await assertTimesOut(rig);
  Deno.removeSync(`${directory.path}/last`);
  await assertEndsInOrder(rig, client);
  assert.equal(Deno.readTextFileSync(`${directory.path}/last`), "request-modem-reset\n");
});

Deno.test("when a blocked stderr is read again, the log says what it has dropped", async () => {
  using directory = tempDir();
  await using rig = hostileRig();
  const pipe = await namedPipe(directory.path);
  await using _client = await readyWith(rig, `2<>${pipe}`);
  // More than the pipe, a write under way and the client's queue hold together.
  await assertServed(rig, 1500);
  await using reader = new Program("/bin/cat", [pipe]);
  await until("the count of dropped lines", async () => {
    await assertServed(rig, 1);
    return /Dropped \d+ log lines/.test(reader.stdout);
  });
});

for (
  const [state, redirection] of [
    ["is closed", "2>&-"],
    ["is on a full disk", "2>/dev/full"],
    ["has lost its reader", "3<>PIPE 2>PIPE 3<&-"],
  ]
) {
  Deno.test(`a stderr that ${state} costs the modem nothing`, async () => {
    using directory = tempDir();
    await using rig = hostileRig();
    const pipe = await namedPipe(directory.path);
    const ran = `${directory.path}/ran`;
    const script = ["-e", `set -e; echo hello; echo >>${ran}`];
    await using client = await readyWith(rig, redirection.replaceAll("PIPE", pipe), ...script);
    await assertServed(rig, 20);
    assert.equal(rig.modem.resetPulses.length, 1);
    await assertEndsInOrder(rig, client);
    assert.equal(Deno.readTextFileSync(ran).match(/^request-/gm).length, 6);
  });
}

/** Another port of `peer`. Its first connection is greeted and never read; later ones are as ever. */
function deafAtFirst(peer: Peer) {
  const listener = Deno.listen({ hostname: peer.host, port: 0 });
  let deaf: Connection | undefined;
  (async () => {
    for await (const conn of listener) {
      const connection = new Connection(conn, peer);
      peer.connections.push(connection);
      if (deaf) connection.read();
      else {
        deaf = Object.assign(connection, { clientSlot: { clientId: 0, slotNr: 0 } });
        peer.onMessage(deaf, { kind: "connectClientReq" });
      }
    }
  })();
  return {
    host: peer.host,
    port: listener.addr.port,
    /** Sends PINGs until the client has given the link up and dialled again. */
    async flood(client: Program, meanwhile = () => Promise.resolve()) {
      const pings = Buffer.concat(Array(16384).fill(controlFrame(PING)));
      const givenUp = () => /does not read what we send/.test(client.stderr);
      await Promise.all([
        until("the client to give the link up", () => deaf!.write(pings).then(givenUp)),
        until("the flood to end", () => meanwhile().then(givenUp)),
      ]);
      await peer.connection(2);
    },
    [Symbol.dispose]: () => listener.close(),
  };
}

Deno.test("a server that floods PINGs and never reads is dropped, unseen by the modem", async () => {
  await using rig = hostileRig();
  using server = deafAtFirst(rig.server);
  const client = await rig.ready(...DEBUG, "-p", server.port);
  await server.flood(client, () => assertServed(rig, 1));
  await assertServed(rig, 1);
  assert.equal(rig.modem.resetPulses.length, 1);
  await assertEndsInOrder(rig, client);
});

Deno.test("a bankd that floods PINGs and never reads is dropped, and the card returns", async () => {
  await using rig = hostileRig();
  using bank = rig.server.bank = deafAtFirst(rig.bank);
  const client = await rig.ready(...DEBUG);
  await bank.flood(client);
  await until("the card to come back", () => rig.modem.atrs.length === 2);
  await assertServed(rig, 1);
  await assertEndsInOrder(rig, client);
});

for (const years of [10, -10]) {
  Deno.test(`a jump of the wall clock by ${years} years moves no timer`, async () => {
    using directory = tempDir();
    await using rig = hostileRig();
    const file = `${directory.path}/offset`;
    const setClock = (offset: number) => {
      Deno.writeTextFileSync(`${file}.new`, `${offset < 0 ? "" : "+"}${offset}y`);
      Deno.renameSync(`${file}.new`, file);
    };
    setClock(0);
    Object.assign(rig.bus.env, {
      LD_PRELOAD: `${rig.bus.env.LD_PRELOAD} ${FAKETIME}`,
      FAKETIME_TIMESTAMP_FILE: file,
      FAKETIME_NO_CACHE: "1",
      FAKETIME_DONT_FAKE_MONOTONIC: "1",
    });
    const client = await rig.ready(...DEBUG, ...TIMEOUT, "--log-format", "json");
    // This leaves a timer behind that makes the client look at its clock half-way through the next.
    await assertServed(rig, 1);
    await sleep(TIMEOUT_MS / 2);
    await assertTimesOut(rig, () => setClock(years));

    // Again, while it waits between two attempts to dial.
    rig.server.close();
    await client.waitFor(/Cannot connect to the server/);
    setClock(2 * years);
    await assertServed(rig, 1);
    rig.server.listen();
    await rig.server.connection(2);
    // No keepalive has run out, and no other timer has cost a link or the card.
    assert.deepEqual([rig.bank.connections.length, rig.modem.atrs.length], [2, 2]);
    await assertEndsInOrder(rig, client);

    const loggedAt = Date.parse(JSON.parse(client.stderr.trim().split("\n").at(-1)!).time);
    assert.equal(Math.round((loggedAt - Date.now()) / (365 * 86_400_000)), 2 * years);
  });
}

Deno.test("a client that stalls over a header and a reset leaves that header unanswered", async () => {
  await using rig = hostileRig();
  const { modem, bank } = rig;
  const client = await rig.ready(...DEBUG);
  await assertServed(rig, 1);
  const from = bank.log.length;
  client.kill("SIGSTOP");
  await until("the stop", () => /\) T /.test(Deno.readTextFileSync(`/proc/${client.pid}/stat`)));
  modem.begin("00d6000001aa", "after header");
  modem.reset();
  client.kill("SIGCONT");
  await until("the reset", () => bank.log.slice(from).includes("lines reset=0 vcc=1 clk=1"));
  await assertServed(rig, 1);
});
