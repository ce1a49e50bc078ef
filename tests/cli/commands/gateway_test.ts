// `status`, `explain` and `slot`, against the built clients on virtual boards.

import assert from "node:assert/strict";
import { CARD_ATR } from "../../support/peers.ts";
import { dist, Program, run } from "../../support/program.ts";
import { rackRig } from "../../support/rack_rig.ts";
import { startSite } from "../../support/site.ts";
import { Terminal } from "../../support/terminal.ts";
import { until } from "../../support/wait.ts";

const [ICCID, IMSI] = ["8900101000000000027", "001010000000002"];
const AUTHENTICATE = `0088008122${"10".repeat(34)}`;
const ANSWERS = {
  "00b082000a": "980001010000000020f79000",
  "00b0870009": "0809101000000000209000",
  [AUTHENTICATE]: "9862",
};
const START_UP = [
  "00b082000a",
  "00a4040c07a0000000871002",
  "002000010831323334ffffffff",
  "00b0870009",
];
const INSERTION = ["request-sim-remote", "request-card-insert", "request-modem-reset"];
const REMOVAL = ["request-card-remove", "request-sim-local", "request-modem-reset"];

/** `run` with the slot C0:1, named modem1, whose script notes each request and fails on demand. */
async function gateway(top = "") {
  const rig = rackRig();
  const { modem, ready } = rig.plug(1);
  const script = `cd ${rig.dir}; case $1 in request-*) sleep 0.05
    echo $1 $REMSIM_SLOT_NAME $REMSIM_ICCID $REMSIM_IMSI >>requests; test ! -e fail;; esac`;
  Deno.writeTextFileSync(`${rig.dir}/script`, script);
  Deno.writeTextFileSync(`${rig.dir}/requests`, "");
  const keys = `name = "modem1"\nevent-script = "sh ${rig.dir}/script"`;
  rig.configure(top, { 1: keys });
  rig.bank.card = (command) => ANSWERS[command] ?? "9000";
  const client = rig.start();
  const lines = () => Deno.readTextFileSync(`${rig.dir}/requests`).split("\n").slice(0, -1);
  await ready();
  await until("the script", () => lines().length === 3);
  const slots = async () => JSON.parse((await rig.status("--json")).stdout).slots;
  return Object.assign(rig, {
    ...{ modem, ready, client, keys, lines, slots },
    requests: (from) => lines().slice(from).map((line) => line.split(" ")[0]),
    codes: async () => (await slots())[0].problems.map(({ code }) => code),
  });
}

Deno.test("explain tells of a wrong key, and status of the SIM and the problem", async () => {
  await using rig = await gateway();
  await rig.modem.negotiate(0x11);
  for (const command of [...START_UP, AUTHENTICATE, AUTHENTICATE, AUTHENTICATE]) {
    await rig.modem.exchange(command);
  }
  const file = `${rig.dir}/ring.pcap`;
  const { stdout } = await rig.command("explain", "modem1", "--pcap", file);
  assert.match(stdout, /^The modem powered the card\.\n/);
  assert.ok(stdout.includes(`The modem read ICCID ${ICCID} and IMSI ${IMSI}.\n`), stdout);
  assert.match(stdout, /refused all 3 AUTHENTICATEs with a wrong MAC/);
  assert.match(stdout, /PPS +ff1011fe\n[^]*READ BINARY +EF.IMSI +00b0870009 +9000/);
  for (const word of ["C0:1", "0:1"]) {
    const { name, iccid } = JSON.parse((await rig.command("explain", word, "--json")).stdout);
    assert.deepEqual([name, iccid], ["modem1", ICCID]);
  }
  assert.equal(rig.bank.commands.length, 7);
  const shark = await run("/usr/bin/tshark", ["-r", file, "-Tfields", "-egsm_sim.apdu.sw"]);
  assert.deepEqual(shark.stdout.match(/0x9(000|862)/g).length, 7);
  assert.doesNotMatch(Deno.readFileSync(file).toHex(), /31323334/);

  assert.deepEqual(await rig.codes(), ["authFailed"]);
  assert.match(rig.client.stderr, /\[C0:1\] \[modem1\] Card inserted[^]*Problem authFailed/);
  assert.doesNotMatch((await rig.status()).stdout, /modem1|authFailed/);
  await using terminal = await Terminal.open(
    `XDG_RUNTIME_DIR=${rig.dir} ${dist("osmo-remsim")} status`,
  );
  await terminal.shows(RegExp(`modem1 +${ICCID} +${IMSI}\n[^]*\\(modem1\\) authFailed: The card`));
  await rig.command("slot", "reset", "modem1");
  assert.equal(rig.lines().at(-1), `request-modem-reset modem1 ${ICCID} ${IMSI}`);

  const unknown = await rig.command("explain", "modem2");
  assert.deepEqual([unknown.code, /found C0:1 \(modem1\)/.test(unknown.stderr)], [1, true]);
});

Deno.test("our bankd names the card to the script before the modem starts", async () => {
  await using site = await startSite({ direct: true });
  const shell = await site.shell(
    0,
    "--name",
    "a b",
    "-e",
    "echo $REMSIM_ICCID $REMSIM_IMSI $REMSIM_SLOT_NAME",
  );
  await shell.waitFor(/^89\d{17} 00101\d{10} a b request-sim-remote$/m);
  assert.equal((await site.server.rest("GET", "/peers")).json.clients[0].name, "a b");
});

Deno.test("a command that the modem gave up on is in the capture, the log and ERRORS", async () => {
  await using rig = await gateway();
  const file = `${rig.dir}/x.pcap`;
  rig.configure(`pcap = "${file}"`, { 1: "" });
  rig.client.kill("SIGHUP");
  await until("the new slot", () => rig.modem.resetPulses.length === 3);
  await rig.ready();
  rig.bank.card = () => undefined;
  const lost = rig.modem.exchange("00b082000a").catch(() => {});
  await rig.bank.expectCommands(1);
  assert.match((await rig.command("explain", "0:1")).stdout, /EF.ICCID .* still waits/);
  rig.modem.reset();
  await lost;
  await rig.client.waitFor(/READ BINARY 00b082000a failed: a reset overtook it/);
  assert.match((await rig.command("explain", "0:1")).stdout, /gave up on READ BINARY/);
  assert.equal((await rig.slots())[0].errors, 1);
  await until("the packet", () => Deno.readFileSync(file).toHex().includes("00b082000a"));
});

Deno.test("slot returns when board and script are done, and a hold outlasts maps and reloads", async () => {
  await using rig = await gateway();
  const slot = async (action) => (await rig.command("slot", action, "modem1")).code;
  assert.equal(await slot("reset"), 0);
  assert.deepEqual([rig.requests(3), rig.modem.resetPulses.length], [INSERTION, 2]);

  assert.deepEqual([await slot("local"), await slot("local")], [0, 0]);
  assert.deepEqual([rig.requests(6), rig.modem.resetPulses.length], [REMOVAL, 3]);
  assert.equal(await slot("reset"), 0);
  assert.deepEqual([rig.requests(9), rig.modem.resetPulses.length], [["request-modem-reset"], 4]);
  rig.configure("command-timeout = 50", { 1: rig.keys });
  rig.client.kill("SIGHUP");
  await (await rig.bank.connection(2)).expect("setAtrRes");
  assert.deepEqual([await rig.codes(), (await rig.slots())[0].atr], [["heldLocal"], null]);

  await until("the board", async () => await slot("remote") === 0 && rig.lines().length > 10);
  await rig.ready();
  await until("the script", () => rig.lines().length === 13);
  assert.deepEqual([rig.requests(10), await rig.codes()], [INSERTION, []]);

  Deno.writeTextFileSync(`${rig.dir}/fail`, "");
  const failed = await rig.command("slot", "reset", "0:1");
  assert.equal(failed.code, 1);
  assert.match(failed.stderr, /Cannot reset 0:1: the event script for request-sim-remote failed/);
});

Deno.test("every client is found with no flag, and SIGHUP ends none", async () => {
  await using rig = await gateway();
  const env = { ...rig.bus.env, XDG_RUNTIME_DIR: rig.dir };
  const start = (n, ...flags) => {
    const args = ["-p", rig.server.port, "-n", n, "-H", `2-1.${n}`, "-k", ...flags];
    return new Program("osmo-remsim-client-st2", args, { env });
  };
  const [{ modem }] = rig.bus.plug({ path: "2-1.2", product: "qmod" }).slots;
  await using second = start(2, "--name", "two");
  await using third = start(3, "--status-socket", `${rig.dir}/own`);
  await modem.ready(CARD_ATR);
  await third.waitFor(/Connected to the server/);
  second.kill("SIGHUP");
  const names = async () => (await rig.slots()).map(({ slot }) => slot).sort();
  assert.deepEqual(await names(), ["C0:1", "C0:2", "C0:3"]);
  const picked = await rig.status("--status-socket", `${rig.dir}/own`);
  assert.deepEqual(picked.stdout.match(/^C\S+/gm), ["C0:3"]);

  assert.equal((await rig.command("slot", "reset", "two")).code, 0);
  assert.deepEqual([modem.resetPulses.length, rig.modem.resetPulses.length], [2, 1]);
  const boardless = await rig.command("slot", "reset", "0:3");
  assert.deepEqual([boardless.code, /board is missing/.test(boardless.stderr)], [1, true]);
  await rig.plug(3).ready();
  const unwired = await rig.command("slot", "reset", "0:3");
  assert.deepEqual([unwired.code, /has no reset line/.test(unwired.stderr)], [1, true]);

  third.kill("SIGKILL");
  await third.exit();
  Deno.removeSync(`${rig.dir}/osmo-remsim`, { recursive: true });
  await until("the sockets", async () => /C0:1[^]*C0:2/.test((await rig.status()).stdout));
  assert.deepEqual(await names(), ["C0:1", "C0:2"]);
  for (const client of [second, rig.client]) client.kill();
  assert.deepEqual([await second.exit(), await rig.client.exit()], [0, 0]);
  assert.deepEqual([...Deno.readDirSync(`${rig.dir}/osmo-remsim`)], []);
});

Deno.test("the socket's group may read, and may not steer", async () => {
  await using rig = await gateway();
  const path = `${rig.dir}/osmo-remsim/status.sock`;
  const modes = ["", ".read", ".ctl"].map((ending) => Deno.statSync(path + ending).mode & 0o777);
  assert.deepEqual(modes, [0o660, 0o660, 0o600]);
  for (const request of ['{"action":"local","slot":"C0:1"}\n', "null\n", "x".repeat(1024)]) {
    using conn = await Deno.connect({ transport: "unix", path: `${path}.read` });
    await conn.write(new TextEncoder().encode(request));
    const answer = new Uint8Array(1024);
    assert.match(
      new TextDecoder().decode(answer.subarray(0, await conn.read(answer))),
      /^{"error"/,
    );
  }
  assert.deepEqual([await rig.codes(), rig.modem.resetPulses.length], [[], 1]);
});
