// Readers and cards that are amiss, under a real pcscd.
import assert from "node:assert/strict";
import { PCSC } from "../../ffi/pcsc/abi.ts";
import { iccidOf, SoftCard } from "../../src/soft_card/soft_card.ts";
import { startBankd } from "../support/harness.ts";
import { startPcscd } from "../support/pcscd.ts";
import { run, tempDir } from "../support/program.ts";
import { compileRack, RACK_CARDS } from "../support/rack_bank.ts";
import { VirtualReader } from "../support/vpcd.ts";
import { startSite } from "./pcsc_site.ts";
import { ReportingServer } from "./reporting_server.ts";

const withAtr = (index, atr) =>
  Object.assign(new SoftCard(index), { atr: Uint8Array.fromHex(atr) });
const T0_AND_T1 = "3b80800101", ONLY_T1 = "3b800181";

for (const protocol of ["T1", "RAW"]) {
  Deno.test(`a card that another program has left in ${protocol} is served`, async () => {
    await using stack = new AsyncDisposableStack();
    const site = await startSite(stack, [withAtr(0, T0_AND_T1)]);
    const [reader] = site.readers;
    await site.expectCards("iccid", iccidOf(0));
    await site.map(0, 23);
    const protocols = PCSC[`SCARD_PROTOCOL_${protocol}`];
    const other = await site.other(0, [], { protocols, shared: true });
    const before = [...reader.log];
    const client = await site.dial(0, 23);
    assert.deepEqual([client.result, reader.log], ["cardNotPresent", before]);
    await other.release();
    await client.expect("setAtrReq");
    assert.equal(await client.exchange("80f2000c00"), "9000");
  });
}

Deno.test("each fault of pcscd, a reader or a card is a problem until it is mended", async () => {
  await using stack = new AsyncDisposableStack();
  const site = await startSite(stack, [withAtr(0, ONLY_T1), undefined], { rows: "1,2,Gone\n" });
  await site.map(1, 23);
  await site.expectProblems("B1:0 unusableCard", "B1:1 noCard", "B1:2 noReader");
  const texts = (await site.get("problems")).map(({ text }) => text).join("\n");
  assert.match(texts, /offers only T=1, and modems need T=0/);
  assert.match(texts, /No reader matches "Gone"\. Plug/);
  site.readers[0].pull();
  await site.readers[1].insert();
  await site.expectProblems("B1:2 noReader");
  await site.pcscd.stop();
  await site.expectProblems("B1 noPcscd");
  await site.pcscd.start();
  await site.expectProblems("B1:1 noCard", "B1:2 noReader");
});

Deno.test("a reader whose name is not UTF-8 is listed, matched and served", async () => {
  await using stack = new AsyncDisposableStack();
  const readers = ["Caf\xe9", "Plain"].map((name) => stack.use(new VirtualReader(name)));
  const conf = readers.map(({ conf }) => conf).join("");
  const pcscd = stack.use(await startPcscd(Uint8Array.from(conf, (char) => char.charCodeAt(0))));
  await Promise.all(readers.map((reader, index) => reader.insert(new SoftCard(index))));
  const options = { cwd: stack.use(tempDir()).path, env: pcscd.env };
  assert.match((await run("osmo-remsim", ["pcsc"], options)).stdout, /Café 00 00 +present/);
  const { stdout } = await run("osmo-remsim-bankd", ["--list-readers"], options);
  Deno.writeTextFileSync(`${options.cwd}/bankd_pcsc_slots.csv`, stdout);
  const server = stack.use(new ReportingServer());
  stack.use(await startBankd(server, [], options));
  await server.expectCard(0, { reader: "Café 00 00", iccid: iccidOf(0) });
  await server.expectCard(2, { reader: "Plain 00 00", iccid: iccidOf(1) });
});

Deno.test("a pcscd that has reached its limit of readers is warned of", async () => {
  await using stack = new AsyncDisposableStack();
  const readers = Array.from({ length: 10 }, (_, at) => stack.use(new VirtualReader(`R${at}`)));
  const pcscd = stack.use(await startPcscd(readers.map(({ conf }) => conf).join("")));
  const options = { cwd: stack.use(tempDir()).path, env: pcscd.env };
  const listed = await run("osmo-remsim-bankd", ["--list-readers", "-n20"], options);
  assert.match(listed.stderr, /limit of 16 readers/);
  Deno.writeTextFileSync(`${options.cwd}/bankd_pcsc_slots.csv`, listed.stdout);
  const checked = await run("osmo-remsim-bankd", ["--check", "-n20"], options);
  assert.match(checked.stdout + checked.stderr, /16 slots of bank 1, 1 warning\n.*limit of 16/);
});

Deno.test("a pcsc-lite without a limit has all its readers listed, with no warning", async () => {
  using directory = tempDir();
  const longNames = `-DNAME_TAIL="${"x".repeat(100)}"`;
  await compileRack(`${directory.path}/libpcsclite.so.1`, 0, "-shared", "-fPIC", longNames);
  const env = { LD_LIBRARY_PATH: directory.path };
  const { stdout, stderr } = await run("osmo-remsim-bankd", ["--list-readers", "-n100"], { env });
  assert.deepEqual([stdout.match(/x{100}/g).length, stderr], [RACK_CARDS, ""]);
});
