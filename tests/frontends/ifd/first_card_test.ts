// The wait for cards while pcscd opens its readers.
import assert from "node:assert/strict";
import { parseOpen } from "../../../src/frontends/ifd/device.ts";
import { encodeMessage, KIND, MessageReader } from "../../../src/frontends/ifd/wire.ts";
import { dist } from "../../support/program.ts";
import { until } from "../../support/wait.ts";
import { entry, Rig, T0 } from "./rig.ts";

const STATUS = "00f2000000";
const readers = (rig: Rig, count: number) =>
  Array.from({ length: count }, (_, n) => entry(`0:${n}:127.0.0.1:${rig.server.port}`, rig.libpath))
    .join("");

/** Lets systemd listen for pcscd, so that the first application starts it. */
async function socketActivated(rig: Rig, conf: string) {
  const keep = "-E HOME -E LD_PRELOAD -E ASAN_OPTIONS";
  const script = `exec systemd-socket-activate ${keep} -l /run/pcscd/pcscd.comm pcscd "$@"`;
  // This ends only once pcscd is up. If it never is, the application's output shows it.
  rig.prepare(conf, rig.wrapPcscd(script)).start().catch(() => {});
  await rig.logged(/Listening on/);
  assert.doesNotMatch(rig.log, /pcscdaemon/);
}

Deno.test("the application that wakes pcscd finds its card, in any reader", async () => {
  await using rig = new Rig("patient.so");
  await socketActivated(rig, readers(rig, 3));
  const reader = "osmo-remsim-client 02 00";
  assert.deepEqual(await rig.pcscApp(T0, [STATUS], { reader }), ["protocol 1", "9000"]);
});

Deno.test("an unmapped reader leaves time for the next one's card", async () => {
  await using rig = new Rig("patient.so");
  rig.prepare(readers(rig, 2));
  using _helper = rig.scriptedHelper(({ kind, tag }, send, open) => {
    if (kind !== KIND.open) return send({ kind: KIND.done, tag });
    send({ kind: KIND.ready, number: 60 });
    if (parseOpen(open).clientSlot.slotNr === 0) return;
    send({ kind: KIND.mapped });
    setTimeout(() => send({ kind: KIND.insert, payload: Uint8Array.of(0x3b, 0) }), 200);
  });
  await rig.pcscd.start();
  await rig.logged(/Card ATR/);
  // pcscd logs an insertion only for a card that was not there at its first look.
  assert.doesNotMatch(rig.log, /Card inserted/);
});

Deno.test("readers whose cards never come share one wait", async () => {
  await using rig = new Rig();
  rig.prepare(readers(rig, 16));
  using _helper = rig.scriptedHelper((_, send) =>
    send({ kind: KIND.ready, number: 60 }, { kind: KIND.mapped })
  );
  const start = performance.now();
  await rig.pcscd.start();
  // A second each would make 16.
  const seconds = (performance.now() - start) / 1000;
  assert.ok(seconds >= 1 && seconds < 12, `${seconds} s`);
});

Deno.test("the helper reports its map, except to the driver of the last release", async () => {
  await using rig = new Rig();
  const { port } = rig.server;
  const payload = Uint8Array.of(0, 0, 0, 0, port >> 8, port, ...Buffer.from("127.0.0.1"));
  const expected = { 1: [KIND.ready, KIND.insert], 2: [KIND.ready, KIND.mapped, KIND.insert] };
  for (const [version, kinds] of Object.entries(expected)) {
    await using helper = new Deno.Command(dist("osmo-remsim"), {
      args: ["client-ifd"],
      stdin: "piped",
      stdout: "piped",
      stderr: "null",
    }).spawn();
    const stdin = helper.stdin.getWriter();
    await stdin.write(encodeMessage({ kind: KIND.open, number: Number(version), payload }));
    const [seen, reader] = [[], new MessageReader()];
    const reading = (async () => {
      for await (const bytes of helper.stdout) seen.push(...reader.push(bytes).map((m) => m.kind));
    })();
    await until("the card", () => seen.includes(KIND.insert));
    assert.deepEqual(seen, kinds);
    await stdin.close();
    await reading;
  }
});
