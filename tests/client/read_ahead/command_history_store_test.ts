import assert from "node:assert/strict";
import fc from "fast-check";
import {
  CommandHistoryStore,
  CommandHistoryStores,
  FIRST_SAVE_MS,
  LATER_SAVE_MS,
} from "../../../src/client/read_ahead/command_history_store.ts";
import { canReadAhead, kindOf } from "../../../src/iso7816/read_ahead_rules.ts";
import { MAX_ENTRIES } from "../../../src/client/read_ahead/ngram_model.ts";
import { decodeModel, encodeModel } from "../../../src/client/read_ahead/file_format.ts";
import { MAX_TEXT_FILE_BYTES } from "../../../src/text/text_file.ts";
import { tempDir } from "../../support/program.ts";
import { check, mutated } from "../../support/property.ts";
import { hex, Rig, scriptedCard } from "./rig.ts";

const MF = "00a4000c023f00", READ = "00b0000002";
const rigOn = ({ model }) => new Rig(scriptedCard(() => "5ec2e79000"), model);

Deno.test("the file is written soon at first, then rarely, and only when something is new", async () => {
  using dir = tempDir();
  const path = `${dir.path}/order`;
  const timers = [];
  const after = (delayMs, action) => (timers.push({ delayMs, action }), { cancel() {} });
  const store = new CommandHistoryStore(path, { now: () => 0, after });
  const rig = rigOn(store);
  rig.play(MF, READ, "002000010431323334", "00a2010402313f", "00d6000002c0de");
  assert.deepEqual([[...Deno.readDirSync(dir.path)], timers.length], [[], 1]);
  timers[0].action();
  await store.save();
  assert.deepEqual(JSON.parse(Deno.readTextFileSync(path)).commands.sort(), ["", READ]);
  assert.deepEqual(rigOn(new CommandHistoryStore(path)).play(MF), [MF, READ]);

  const { ino } = Deno.statSync(path);
  rig.reset(), rig.play(MF, READ);
  await store.save();
  assert.equal(Deno.statSync(path).ino, ino);
  rig.play(MF, "00b0000001");
  assert.deepEqual(timers.map(({ delayMs }) => delayMs), [FIRST_SAVE_MS, LATER_SAVE_MS]);
  await store.save();
  assert.notEqual(Deno.statSync(path).ino, ino);
  assert.equal([...Deno.readDirSync(dir.path)].length, 1);
});

/** Teaches the store something, and writes its file. */
function teachAndSave(store) {
  rigOn(store).play(MF, READ);
  return store.save();
}
const namesIn = ({ path }) => [...Deno.readDirSync(path)].map(({ name }) => name).sort();

Deno.test("what could not be written is written at the next stop, though nothing is new", async () => {
  using dir = tempDir();
  const path = `${dir.path}/late/order`, store = new CommandHistoryStore(path);
  await teachAndSave(store);
  Deno.mkdirSync(`${dir.path}/late`);
  await store.save();
  assert.deepEqual(rigOn(new CommandHistoryStore(path)).play(MF), [MF, READ]);
});

Deno.test("a file that was ignored is kept, as the path may be a mistake", async () => {
  for (const text of ["server-ip = '10.0.0.1'\n", "x".repeat(MAX_TEXT_FILE_BYTES + 1)]) {
    using dir = tempDir();
    const path = `${dir.path}/order`;
    Deno.writeTextFileSync(path, text);
    const store = new CommandHistoryStore(path);
    await teachAndSave(store);
    rigOn(store).play(MF, "00b0000001");
    await store.save();
    assert.deepEqual(namesIn(dir), ["order", "order.ignored"]);
    assert.ok(Deno.readTextFileSync(`${path}.ignored`) === text);
    assert.deepEqual(rigOn(new CommandHistoryStore(path)).play(MF), [MF, "00b0000001"]);
  }
});

Deno.test("an empty file is not kept, and a link to a file that is yet to come stays a link", async () => {
  using dir = tempDir();
  Deno.writeTextFileSync(`${dir.path}/empty`, "");
  Deno.symlinkSync("target", `${dir.path}/link`);
  for (const name of ["empty", "link"]) {
    await teachAndSave(new CommandHistoryStore(`${dir.path}/${name}`));
  }
  assert.deepEqual(namesIn(dir), ["empty", "link", "target"]);
  assert.equal(Deno.readLinkSync(`${dir.path}/link`), "target");
});

Deno.test("stores that write one file at once leave it whole, and spellings of a path share one", async () => {
  using dir = tempDir();
  const path = `${dir.path}/order`, stores = new CommandHistoryStores();
  assert.equal(stores.open(path), stores.open(`${dir.path}//./order`));
  await Promise.all(Array.from({ length: 8 }, () => teachAndSave(new CommandHistoryStore(path))));
  assert.deepEqual(namesIn(dir), ["order"]);
  assert.deepEqual(rigOn(new CommandHistoryStore(path)).play(MF), [MF, READ]);
});

Deno.test("the largest model gives a file that can be read back, keeping the newest entries", () => {
  const search = (i) =>
    `00a20104ff${i.toString(2).padStart(255, "0").replace(/./g, (bit) => +bit ? "ff" : "00")}`;
  for (const distinct of [700, MAX_ENTRIES]) {
    const commands = Array.from({ length: Math.min(distinct, 2000) }, (_, i) => search(i));
    const steps = Array.from(
      { length: MAX_ENTRIES },
      (_, i) => [-(2 ** 31) + i, commands[i % commands.length]],
    );
    const text = encodeModel(new Map(steps));
    assert.ok(text.length <= MAX_TEXT_FILE_BYTES);
    const read = [...decodeModel(text)];
    assert.ok(read.length > 700);
    assert.deepEqual(read, steps.slice(-read.length));
  }
});

Deno.test("a damaged file is refused, or holds only commands that may go ahead", () => {
  const sound = encodeModel(new Map([[1, READ], [-2, ""], [3, MF], [4, "00a2010401ff"]]));
  for (const forbidden of ["00d6000002", "00b2000202", "00B0000002", "00b00000"]) {
    assert.throws(() => decodeModel(sound.replace(READ, forbidden)), /may not be sent ahead/);
  }
  assert.throws(() => decodeModel(sound.replace('"version":1', '"version":2')), /not of version 1/);
  const texts = mutated(fc.constant(new TextEncoder().encode(sound)))
    .map((bytes) => new TextDecoder().decode(bytes));
  check(fc.property(fc.oneof(texts, fc.json()), (text) => {
    let commands;
    try {
      commands = [...decodeModel(text).values()];
    } catch (error) {
      return assert.match(error.message, /^it is /);
    }
    assert.ok(commands.every((command) => command === "" || canReadAhead(kindOf(hex(command)))));
  }));
});

Deno.test("a file that release 49f55c0 wrote opens whole, and its commands go ahead", () => {
  const path = new URL("fixtures/version_1.txt", import.meta.url).pathname;
  const store = new CommandHistoryStore(path, { now: () => 0, after: () => ({ cancel() {} }) });
  const { steps } = JSON.parse(Deno.readTextFileSync(path));
  assert.equal(store.model.entries.size, steps.length / 2);
  const learnt = [MF, "00a4000c022fe2", "00b000000a", "00a4000c022f00", "00b2010426", "00b2020426"];
  assert.deepEqual(rigOn(store).play(MF), learnt);
});
