import assert from "node:assert/strict";
import { PCSC, PCSC_STRUCTS } from "../../../ffi/pcsc/abi.ts";
import { layoutMismatches } from "../../support/c_layout.ts";
import { startPcscd } from "../../support/pcscd.ts";
import { run, tempDir } from "../../support/program.ts";
import { VirtualReader } from "../../support/vpcd.ts";

/** Runs code on the binding in a process of its own, and returns the lines that it prints. */
async function withBinding(code, env) {
  const binding = new URL("../../../ffi/pcsc/pcsclite.ts", import.meta.url);
  const script = `import { PcscContext } from "${binding}";
    const say = (...words) => console.log(words.join(" "));
    const failure = (promise) => promise.then(() => "none", (error) => error.message);
    ${code}`;
  const result = await run(Deno.execPath(), ["eval", script], { env });
  assert.equal(result.code, 0, result.stderr);
  return result.stdout.trimEnd().split("\n");
}

Deno.test("constants, offsets and type sizes are those of pcsc-lite's headers", async () => {
  const mismatches = await layoutMismatches({
    headers: ["winscard.h"],
    flags: ["-I/usr/include/PCSC"],
    structs: PCSC_STRUCTS,
    constants: { ...PCSC, "sizeof(DWORD)": 8, "sizeof(LONG)": 8, "sizeof(SCARDHANDLE)": 8 },
  });
  assert.deepEqual(mismatches, []);
});

Deno.test("readers are listed with their cards, and a card is used and reset", async () => {
  using reader = new VirtualReader("Test Reader");
  await using pcscd = await startPcscd(reader.conf);
  await reader.insert();
  const lines = await withBinding(
    `const [context, other] = [await PcscContext.open(), await PcscContext.open()];
    const names = await context.listReaders();
    const show = async (name) => {
      const { card, atr, use } = await other.status(name);
      say(name, card, atr.toHex(), use);
    };
    for (const name of names) await show(name);
    say(await failure(context.connect(names[1])));
    say(await failure(context.connect("Nothing")));
    const card = await context.connect(names[0]);
    await show(names[0]);
    say(await failure(other.connect(names[0], { shared: true })));
    const commands = ["00a4000c022fe2", "00b0000002"].map((hex) => Uint8Array.fromHex(hex));
    for (const answer of await Promise.all(commands.map((c) => card.transmit(c)))) {
      say(answer.toHex());
    }
    await card.reset(false);
    await card.reset(true);
    say(card.atr.toHex());
    await card.disconnect({ powerDown: true });
    await context.close();`,
    pcscd.env,
  );
  const atr = reader.card.atr.toHex();
  assert.deepEqual(lines.map((line) => line.replace(/ \(PC\/SC 0x8010....\)$/, "")), [
    `Test Reader 00 00 present ${atr} free`,
    "Test Reader 00 01 absent  free",
    'Cannot open the card in "Test Reader 00 01": there is no card in the reader',
    'Cannot open the card in "Nothing": Unknown reader specified',
    `Test Reader 00 00 present ${atr} exclusive`,
    'Cannot open the card in "Test Reader 00 00": another program is using the card',
    "9000",
    "98009000",
    atr,
  ]);
  assert.match(reader.log.join(" "), /00a4000c022fe2 00b0000002 reset off on\b/);
});

Deno.test("a pcscd without readers gives an empty list", async () => {
  await using pcscd = await startPcscd("");
  const code = "say((await (await PcscContext.open()).listReaders()).length)";
  assert.deepEqual(await withBinding(code, pcscd.env), ["0"]);
});

Deno.test("a missing pcscd and an unusable library are named", async () => {
  using directory = tempDir();
  const code = "say(await failure(PcscContext.open()))";
  const env = { PCSCLITE_CSOCK_NAME: `${directory.path}/none` };
  assert.match((await withBinding(code, env))[0], /pcscd is not running/);
  Deno.writeTextFileSync(`${directory.path}/libpcsclite.so.1`, "");
  const [line] = await withBinding(code, { ...env, LD_LIBRARY_PATH: directory.path });
  assert.match(line, /Cannot load libpcsclite.so.1; install it/);
});
