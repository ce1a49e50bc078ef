import assert from "node:assert/strict";
import { ADDRINFO, CONSTANTS, getAddresses } from "../../ffi/getaddrinfo.ts";
import { Resolver } from "../../src/net/resolver.ts";
import { REFRESH_MS, RETRY_MS, UdpTracer } from "../../src/trace/udp.ts";
import { layoutMismatches } from "../support/c_layout.ts";
import { recordingLog } from "../support/logs.ts";
import { sleep, until } from "../support/wait.ts";

/** A resolver whose look-ups end when the test says so. */
function heldResolver(maxAtOnce) {
  const asked = [];
  const resolver = new Resolver(maxAtOnce, (name) => {
    asked.push({ name, ...Promise.withResolvers() });
    return asked.at(-1).promise;
  });
  return { resolver, asked, names: () => asked.map(({ name }) => name).join("") };
}

Deno.test("callers share the look-up of a name, and only a few names are looked up at once", async () => {
  const { resolver, asked, names } = heldResolver(2);
  const results = Promise.all([..."aabc"].map((name) => resolver.resolve(name)));
  assert.deepEqual(await resolver.resolve("::1"), ["::1"]);
  assert.equal(names(), "ab");
  for (const i of [0, 1, 2]) (await until("a look-up", () => asked[i])).resolve([`10.0.0.${i}`]);
  assert.deepEqual((await results).flat(), ["10.0.0.0", "10.0.0.0", "10.0.0.1", "10.0.0.2"]);
  resolver.resolve("a");
  assert.equal(names(), "abca");
});

Deno.test("names that failed leave room for one that works", async () => {
  const { resolver, asked, names } = heldResolver(2);
  for (const name of "ab") {
    const failed = resolver.resolve(name);
    asked.at(-1).reject(new Error("silence"));
    await assert.rejects(failed, { message: `cannot look up ${name}: silence` });
  }
  for (const name of "abc") resolver.resolve(name);
  assert.equal(names(), "abac");
});

Deno.test("a trace finds its host once the name resolves, and keeps it while DNS is down", async () => {
  const listener = Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 });
  const { resolver, asked } = heldResolver(1);
  const log = recordingLog();
  let now = 0;
  const clock = { now: () => now };
  const tracer = new UdpTracer({ host: "t", port: listener.addr.port }, log, resolver, clock);
  const send = (byte) => (tracer.write(Uint8Array.of(byte)), sleep(0));
  const received = async () => (await listener.receive())[0][0];

  await send(1);
  asked[0].reject(new Error("silence"));
  await sleep(0);
  await send(2);
  assert.deepEqual([asked.length, log.lines.length], [1, 1]);
  now += RETRY_MS;
  await send(3);
  asked[1].resolve(["127.0.0.1"]);
  assert.equal(await received(), 3);
  await until("the next look-up", async () => (now += REFRESH_MS, await send(4), asked[2]));
  assert.equal(await received(), 4);
  await tracer.close();
  listener.close();
});

Deno.test("the C library resolves localhost, with the layout of its headers", async () => {
  assert.ok((await getAddresses("localhost")).includes("127.0.0.1"));
  const structs = { "struct addrinfo": ADDRINFO };
  const headers = ["netdb.h", "sys/socket.h"];
  assert.deepEqual(await layoutMismatches({ headers, structs, constants: CONSTANTS }), []);
});
