// What all clients share, seen through the built shell client.

import assert from "node:assert/strict";
import { CARD_ATR, identity, ScriptedBank, scriptedPeers } from "../support/peers.ts";
import { Program, run, tempDir } from "../support/program.ts";
import { until } from "../support/wait.ts";

const SHELL = "osmo-remsim-client-shell";
const ALL = ["-d", "DMAIN:DRSPRO:DST2:DGSMTAP"];

Deno.test("a remap takes effect at once, tags are echoed, and the card outlives the server", async () => {
  using peers = scriptedPeers();
  using other = new ScriptedBank();
  await using shell = new Program(SHELL, peers.flags);
  await shell.waitFor(/Card inserted/);
  const control = await peers.server.connection();
  peers.server.map(control, other, 4711);
  assert.equal((await control.expect("configClientBankRes", 2)).tag, 4711);
  await shell.waitFor(/Card inserted/, "stderr", 2);
  await until("the old link to close", () => peers.bank.connections[0].closed);

  peers.server.bank = other;
  peers.server.close();
  await shell.waitFor(/Lost the server/);
  shell.write("00b0000001\n");
  await shell.waitFor(/R-APDU/, "stdout");
  peers.server.listen();
  await (await peers.server.connection(2)).expect("configClientBankRes");
  assert.deepEqual([other.connections.length, other.commands], [1, ["00b0000001"]]);
});

Deno.test("scripts get their cause and variables, and on SIGTERM the card is removed", async () => {
  using peers = scriptedPeers();
  using dir = tempDir();
  const script = `${dir.path}/my script`;
  Deno.writeTextFileSync(script, `echo "ran $1 $2"; env -u PWD | sort >"${dir.path}/$2"`);
  const flags = [...peers.flags, "-c", 23, "-n", 42, "-e", `sh "${script}" arg`];
  await using shell = new Program(SHELL, flags, { env: { SECRET: "1", LC_TIME: "C" } });
  shell.write("reset\n");
  await shell.waitFor(/ran arg event-modem-status/, "stderr", 2);
  shell.kill("SIGTERM");
  assert.equal(await shell.exit(), 0);

  assert.deepEqual(shell.stderr.match(/(?<=^ran arg ).*/gm), [
    ...["event-server-connect", "event-config-bankd", "event-bankd-connect"],
    ...["request-sim-remote", "request-card-insert", "request-modem-reset"],
    ...["event-modem-status", "event-modem-status"],
    ...["request-card-remove", "request-sim-local", "request-modem-reset"],
  ]);
  assert.doesNotMatch(shell.stdout, /ran/);
  const env = Deno.readTextFileSync(`${dir.path}/event-modem-status`);
  assert.deepEqual(env.replace(/(VERSION=)[\d.]+/, "$1").match(/^REMSIM.*/gm), [
    `REMSIM_BANKD_ADDR=127.0.0.1:${peers.bank.port}`,
    "REMSIM_BANKD_SLOT=1:42",
    "REMSIM_BANKD_STATE=CONNECTED",
    "REMSIM_CAUSE=event-modem-status",
    "REMSIM_CLIENT_SLOT=23:42",
    "REMSIM_CLIENT_VERSION=",
    `REMSIM_SERVER_ADDR=127.0.0.1:${peers.server.port}`,
    "REMSIM_SERVER_STATE=CONNECTED",
    ...["REMSIM_SIM_CLK=1", "REMSIM_SIM_RST=0", "REMSIM_SIM_VCC=1"],
  ]);
  assert.match(env, /^LC_TIME=C$/m);
  assert.doesNotMatch(env, /^(SECRET|DENO|OSMO)/m);
});

Deno.test("a hung script holds up no command, nor the removal at the end", async () => {
  using peers = scriptedPeers();
  const script = `f() { echo "ran $1"; [ $1 != event-server-connect ] || sleep 600; }; f`;
  await using shell = new Program(SHELL, [...peers.flags, "-e", script]);
  shell.write("00b0000001\n");
  await shell.waitFor(/R-APDU/, "stdout");
  shell.kill("SIGINT");
  assert.equal(await shell.exit(), 0);
  assert.match(shell.stderr, /ran request-sim-local/);
});

Deno.test("no log line holds a PIN, a key or a peer's control characters", async () => {
  using peers = scriptedPeers();
  peers.bank.card = (command, connection) => {
    const errorString = "\x1b[2J\nDMAIN FATAL forged {message}";
    const fault = { sender: "remsimBankd", severity: "minor", code: 9, errorString };
    connection.send("errorInd", fault);
    connection.send("connectClientRes", { identity: identity("remsimBankd"), result: "ok" });
    return command.startsWith("0088")
      ? "6104"
      : command.startsWith("00c0")
      ? "c0ffee119000"
      : "9000";
  };
  const input = "0020000104 31323334\n0020000104 3132333\n0088008101 00\n00c0000004\n";
  const { stdout, stderr } = await run(SHELL, [...peers.flags, ...ALL], { input });
  assert.match(stdout, /c0 ff ee 11/);
  assert.match(stderr, /DMAIN DEBUG > VERIFY PIN 0020000104 <4 bytes masked>/);
  assert.match(stderr, /error, 9: \[2JDMAIN FATAL forged \{message\}\n/);
  assert.doesNotMatch(stderr.replaceAll(" ", ""), /313233|c0ffee/);
  for (const line of stderr.trimEnd().split("\n")) {
    assert.match(line, /^D[A-Z0-9]+ (DEBUG|INFO|NOTICE|ERROR) [ -~]+$/);
  }
});

Deno.test("SIGUSR1 reports state and counters at any level, also as JSON", async () => {
  using peers = scriptedPeers();
  await using shell = new Program(SHELL, [...peers.flags, "-d", "DMAIN,8", "--log-format=json"]);
  shell.write("00b0000001\n");
  await shell.waitFor(/R-APDU/, "stdout");
  shell.kill("SIGUSR1");
  await shell.waitFor(/\n/);
  const { time, category, level, message } = JSON.parse(shell.stderr);
  assert.deepEqual([category, level, Date.parse(time) > 0], ["DMAIN", "NOTICE", true]);
  assert.match(message, /C0:0: server \S+ CONNECTED, .*mapping B1:0, .*commands 1, errors 0/);
});

Deno.test("GSMTAP carries each command with its response, and an ATR at each reset", async () => {
  for (
    const [hostname, host] of [["127.0.0.1", "127.0.0.1"], ["::1", "[::1]"], ["::", "localhost"]]
  ) {
    using peers = scriptedPeers();
    const socket = Deno.listenDatagram({ transport: "udp", hostname, port: 0 });
    const flags = [...peers.flags, "-g", `${host}:${socket.addr.port}`];
    const packets = [];
    (async () => {
      for await (const [packet] of socket) packets.push(packet.toHex());
    })();
    await run(SHELL, flags, { input: "00a40004023f00\nreset\n" });
    await until("three packets", () => packets.length === 3).finally(() => socket.close());
    const atr = `02040400000000000000000001000000${CARD_ATR}`;
    assert.deepEqual(packets, [atr, "0204040000000000000000000000000000a40004023f009000", atr]);

    const unheard = await run(SHELL, flags, { input: "00b0000001\n00b0000001\n" });
    assert.deepEqual([unheard.code, /ERROR/.test(unheard.stderr)], [0, false]);
  }
});

Deno.test("garbage from either peer is reported, and the card goes on working", async () => {
  using peers = scriptedPeers();
  await using shell = new Program(SHELL, peers.flags);
  await shell.waitFor(/Card inserted/);
  const junk = [
    "0000ee",
    "0001fe7f",
    "00024200ff",
    "0003ee073080",
    "000eee07300b800102810100a203bf6300",
  ];
  for (const peer of [peers.server, peers.bank]) {
    peer.connections[0].write(Uint8Array.fromHex(junk.join("")));
  }
  await shell.waitFor(/Ignoring a message from the \w+: unknown/, "stderr", 2);
  assert.match(shell.stderr, /Cannot decode a message from the bankd: the encoding is cut short/);
  shell.write("00b0000001\n");
  await shell.waitFor(/R-APDU: 90 00/, "stdout");
  assert.equal(peers.bank.connections.length, 1);
});
