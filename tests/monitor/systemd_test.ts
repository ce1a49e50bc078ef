import assert from "node:assert/strict";
import { freePort, Program, tempDir } from "../support/program.ts";
import { rackRig } from "../support/rack_rig.ts";
import { until } from "../support/wait.ts";

const SERVER = ["server", "-I", "127.0.0.1", "-P", 0, "--rest-port", 0];

/** systemd's end of the socket. `name` is as in NOTIFY_SOCKET, where @ marks an abstract one. */
function systemd(name = `@${crypto.randomUUID()}`) {
  const socket = Deno.listenDatagram({ transport: "unixpacket", path: name.replace(/^@/, "\0") });
  const messages: string[] = [];
  const collecting = (async () => {
    for await (const [bytes] of socket) messages.push(new TextDecoder().decode(bytes));
  })();
  return {
    messages,
    env: { NOTIFY_SOCKET: name, WATCHDOG_USEC: "60000" },
    heard: (count: number) => until(`${count} messages`, () => messages.length >= count),
    async [Symbol.asyncDispose]() {
      socket.close();
      await collecting;
    },
  };
}

Deno.test("a server and a bankd are ready once they listen, feed the watchdog and outlive SIGHUP", async () => {
  using dir = tempDir();
  const bankd = ["bankd", "--soft-sim", "-I", "127.0.0.1", "-p", freePort()];
  for (const [args, name] of [[SERVER, `${dir.path}/notify`], [bankd, undefined]]) {
    await using manager = systemd(name);
    const port = freePort();
    await using program = new Program("osmo-remsim", [...args, "-P", port], { env: manager.env });
    await manager.heard(1);
    (await Deno.connect({ hostname: "127.0.0.1", port })).close();
    program.kill("SIGHUP");
    await manager.heard(manager.messages.length + 3);
    assert.deepEqual(manager.messages.slice(0, 3), ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]);
    program.kill();
    assert.equal(await program.exit(), 0);
  }
});

Deno.test("a rack is ready without its boards, and keeps systemd's socket from event scripts", async () => {
  await using manager = systemd();
  await using rig = rackRig();
  rig.configure(`event-script = "echo saw:$NOTIFY_SOCKET$WATCHDOG_USEC: #"`, { 1: "" });
  const env = { ...rig.bus.env, ...manager.env, XDG_RUNTIME_DIR: rig.dir };
  await using rack = new Program("osmo-remsim", ["run", rig.file], { env });
  await manager.heard(2);
  assert.deepEqual(manager.messages.slice(0, 2), ["READY=1", "WATCHDOG=1"]);
  assert.equal((await rig.status()).code, 0);
  assert.equal((await rack.waitFor(/saw:(.*):/))[1], "");
});

Deno.test("a start that fails is never ready, and another process's watchdog is not fed", async () => {
  await using manager = systemd();
  const env = { ...manager.env, WATCHDOG_PID: "4194305" };
  await using failed = new Program("osmo-remsim", [...SERVER, "--state-file", "/"], { env });
  assert.equal(await failed.exit(), 1);
  await using _unwatched = new Program("osmo-remsim", SERVER, { env });
  await manager.heard(1);
  // A second server is the clock: the first would have fed its watchdog as often.
  await using clock = systemd();
  await using _watched = new Program("osmo-remsim", SERVER, { env: clock.env });
  await clock.heard(5);
  assert.deepEqual(manager.messages, ["READY=1"]);
});

Deno.test("a socket that is not there costs one error, and is tried again", async () => {
  using dir = tempDir();
  const env = { NOTIFY_SOCKET: `${dir.path}/notify`, WATCHDOG_USEC: "3000" };
  await using server = new Program("osmo-remsim", SERVER, { env });
  await server.waitFor(/Cannot notify systemd/);
  await using manager = systemd(env.NOTIFY_SOCKET);
  await manager.heard(3);
  assert.equal(server.stderr.match(/Cannot notify/g)!.length, 1, server.stderr);
});
