// The built bankd's --list-readers, --check, SIGHUP, --metrics and --advertise.
import assert from "node:assert/strict";
import fc from "fast-check";
import { formatSlotsFile } from "../../src/bankd/slots_file.ts";
import { parseSlotsCsv } from "../../src/bankd/slots_csv.ts";
import { iccidOf, SoftCard } from "../../src/soft_card/soft_card.ts";
import { Pcscd, startPcscd } from "../support/pcscd.ts";
import { dist, freePort, run, tempDir } from "../support/program.ts";
import { check } from "../support/property.ts";
import { VirtualReader } from "../support/vpcd.ts";
import { until } from "../support/wait.ts";
import { BankServer, dialCard, slotMap, startBankd } from "../support/harness.ts";
import { ReportingServer } from "./reporting_server.ts";

const SELECT_MF = "00a4000c023f00";

function site(stack, pcscd) {
  const { path } = stack.use(tempDir());
  const options = { cwd: path, env: pcscd.env };
  return {
    options,
    write: (text) => Deno.writeTextFileSync(`${path}/bankd_pcsc_slots.csv`, text),
    run: (...flags) => run("osmo-remsim-bankd", flags, options),
  };
}

Deno.test("a printed slots file reads back, and each row matches its reader", () =>
  check(fc.property(
    fc.array(
      fc.oneof(
        fc.string({ minLength: 1, maxLength: 127 }),
        fc.string({ unit: "binary", minLength: 1 }),
      ),
    ),
    (names) => {
      const rules = parseSlotsCsv(formatSlotsFile(3, names));
      assert.deepEqual(
        rules.map(({ bankId, slotNr, pattern }) => [bankId, slotNr, pattern.test(names[slotNr])]),
        names.map((_, slotNr) => [3, slotNr, true]),
      );
    },
  )));

Deno.test("--list-readers prints a file that --check passes, and --check warns", async () => {
  await using stack = new AsyncDisposableStack();
  const reader = stack.use(new VirtualReader("Acme [CCID] (1.0)"));
  const pcscd = stack.use(await startPcscd(reader.conf));
  await reader.insert();
  const { write, run } = site(stack, pcscd);
  const listed = await run("--list-readers", "-b7", "-n1");
  assert.equal(
    listed.stdout,
    String.raw`"7","0","^Acme \[CCID\] \(1\.0\) 00 00$"` + "\n" +
      String.raw`"7","1","^Acme \[CCID\] \(1\.0\) 00 01$"` + "\n",
  );
  assert.match(listed.stderr, /--num-slots 2/);
  write(listed.stdout);
  assert.deepEqual(await run("--check", "-b7"), {
    code: 0,
    stdout: "bankd_pcsc_slots.csv: 2 slots of bank 7, 0 warnings\n",
    stderr: "",
  });

  write("1,0,Acme.*00 00\n1,1,Acme\n1,2,Acme [CCID] (1.0) 00 01\n1,2,x\n1,8,x\n2,0,x\n");
  const { code, stdout, stderr } = await run("--check");
  assert.deepEqual([code, stdout], [0, "bankd_pcsc_slots.csv: 3 slots of bank 1, 5 warnings\n"]);
  assert.match(stderr, /line 2 .* matches 2 readers/);
  assert.match(stderr, /line 2 .* matches the same reader as line 1/);
  assert.match(stderr, /line 3 .* matches no reader.* is written \^Acme \\\[CCID/);
  assert.match(stderr, /line 4 .* slot 2 has an earlier row/);
  assert.match(stderr, /line 5 .* --num-slots is 8/);
  assert.deepEqual(reader.commands, []);
});

Deno.test("without pcscd --check still reads the file, and a bad one fails it", async () => {
  await using stack = new AsyncDisposableStack();
  const { write, run } = site(stack, stack.use(new Pcscd("")));
  const expect = async (flags, wanted, pattern) => {
    const { code, stdout, stderr } = await run(...flags);
    assert.match(stdout + stderr, pattern);
    assert.equal(code, wanted);
  };
  await expect(["--check", "--soft-sim"], 0, /^$/);
  await expect(["--list-readers"], 1, /pcscd is not running/);
  write("1,0,Acme\n");
  await expect(["--check"], 0, /not compared with any readers.*pcscd is not running/);
  await expect(["--check", "other.csv"], 1, /Cannot read other.csv/);
  await expect(["other.csv"], 2, /other.csv/);
  write("1,0,Acme\n1,one,Acme\n");
  await expect(["--check"], 1, /line 2: the slot "one"/);
});

Deno.test("SIGHUP adds, changes and removes readers, and disturbs no other slot", async () => {
  await using stack = new AsyncDisposableStack();
  const readers = ["One", "Two", "Three"].map((name) => stack.use(new VirtualReader(name)));
  const pcscd = stack.use(await startPcscd(readers.map(({ conf }) => conf).join("")));
  await Promise.all(readers.map((reader, index) => reader.insert(new SoftCard(index))));
  const { write, options } = site(stack, pcscd);
  write("1,0,Two .. 00\n");
  const server = stack.use(new ReportingServer());
  const bankd = stack.use(await startBankd(server, ["-n2"], options));
  const maps = [slotMap(1, 0, 23), slotMap(1, 1, 24)];
  for (const map of maps) await server.ask("createMapping", map);
  await server.expectCard(0, { iccid: iccidOf(1) });
  const [steady, added] = await Promise.all(
    maps.map(async (map) => stack.use(await dialCard(bankd.port, map))),
  );
  assert.deepEqual([steady.result, added.result], ["ok", "cardNotPresent"]);
  const logBefore = [...readers[1].log];
  const reload = (text) => (write(text), bankd.kill("SIGHUP"));

  reload("1,1,Three .. 00\n1,0,Two .. 00\n");
  await added.expect("setAtrReq");
  await server.expectCard(1, { iccid: iccidOf(2), inUse: true });
  reload("1,0,(\n");
  await bankd.waitFor(/line 1: .*the rows that were read before stay/);
  reload("");
  await bankd.waitFor(/is empty.*the rows that were read before stay/);
  assert.equal(await added.exchange(SELECT_MF), "9000");
  // Slot 0's row now matches an earlier reader too.
  reload("1,0,00$\n1,1,One .. 00\n");
  await added.expectClose();
  await server.expectCard(1, { iccid: iccidOf(0), inUse: false });
  await until("the power-down", () => readers[2].log.at(-1) === "off");
  reload("1,0,Two .. 00\n");
  await server.expectCard(1, { reader: undefined, present: false });

  assert.equal(await steady.exchange(SELECT_MF), "9000");
  assert.deepEqual(readers[1].log, [...logBefore, SELECT_MF]);
});

Deno.test("a card that another program is using is left alone until it is free", async () => {
  await using stack = new AsyncDisposableStack();
  const reader = stack.use(new VirtualReader("One"));
  const pcscd = stack.use(await startPcscd(reader.conf));
  await reader.insert();
  const { write, options } = site(stack, pcscd);
  write("1,0,One .. 00\n");
  const [otherServer, server] = [stack.use(new BankServer()), stack.use(new ReportingServer())];
  const other = stack.use(await startBankd(otherServer, ["-s"], options));
  await otherServer.ask("createMapping", slotMap(1, 0, 23));
  const user = stack.use(await dialCard(other.port, slotMap(1, 0, 23)));
  const logBefore = [...reader.log];
  stack.use(await startBankd(server, ["-s"], options));
  await server.expectCard(0, { present: true, iccid: undefined });
  assert.deepEqual(reader.log, logBefore);
  user.close();
  await server.expectCard(0, { present: true, iccid: iccidOf(0) });
});

Deno.test("metrics count each slot's use, and SIGHUP does not end a bank of software cards", async () => {
  using server = new ReportingServer();
  const address = `127.0.0.1:${freePort()}`;
  await using bankd = await startBankd(server, ["--soft-sim", "-n2", "--metrics", address]);
  await server.ask("createMapping", slotMap(1, 1, 23));
  using client = await dialCard(bankd.port, slotMap(1, 1, 23));
  bankd.kill("SIGHUP");
  for (let count = 0; count < 3; count++) await client.exchange(SELECT_MF);
  const get = async (path) => (await fetch(`http://${address}${path}`)).text();
  assert.equal(await get("/healthz"), "ok: 2 of 2 slots have a card, 1 in use\n");
  const metrics = await get("/metrics");
  const promtool = await run(dist("../build/promtool"), ["check", "metrics"], { input: metrics });
  assert.deepEqual(promtool, { code: 0, stdout: "", stderr: "" });
  const values = (name) =>
    [...metrics.matchAll(new RegExp(`^remsim_bankd_${name}\\S* (\\d+)`, "gm"))].map(([, n]) => +n);
  assert.deepEqual(
    ["server_connected", "card_identified", "mapped", "card_in_use", "commands_total"].map(values),
    [[1], [1, 1], [0, 1], [0, 1], [0, 3]],
  );
});

Deno.test("--advertise takes an IP address, and says so if the server ignores it", async () => {
  using server = new BankServer();
  await using bankd = await startBankd(server, ["--soft-sim", "--advertise", "[::1]:1234"]);
  await bankd.waitFor(/does not know --advertise/);
  const { ip, port } = server.connections[0].pdus[0].msg.body.additions.advertise;
  assert.deepEqual([ip.body.toHex(), port], ["1".padStart(32, "0"), 1234]);
  for (const bad of ["localhost:9999", "127.0.0.1", "127.0.0.1:0", "127.0.0.256:1", "127.1:1"]) {
    const { code, stderr } = await run("osmo-remsim-bankd", ["--check", "--advertise", bad]);
    assert.equal(code, 2, bad);
    assert.match(stderr, /--advertise/);
  }
});
