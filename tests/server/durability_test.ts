// What the built server asks of the kernel for its state file. A kill cannot show a missing sync,
// as the kernel keeps what was written; only a power cut would.
import assert from "node:assert/strict";
import { formatState } from "../../src/server/state/format.ts";
import { dist, Program, tempDir } from "../support/program.ts";
import { asServer, SERVER_FLAGS, slotMap, startServer } from "../support/harness.ts";

Deno.test("every change is synced before it is acknowledged", async () => {
  using directory = tempDir();
  const home = Deno.realPathSync(directory.path);
  await using server = await startServer("--state-file", `${home}/maps`);
  const calls = "trace=write,writev,sendto,sendmsg,fsync,fdatasync,/^rename";
  const flags = ["-f", "-y", "-e", calls, "-o", `${home}/trace`, "-p", server.pid];
  await using strace = new Program("/usr/bin/strace", flags);
  await strace.waitFor(/attached/);

  const client = { clientId: 23, slotNr: 0 };
  await server.rest("POST", "/slotmaps", slotMap(1, 0, 23));
  await server.rest("POST", "/slotmaps", { ...slotMap(1, 1, 23), replace: true });
  await server.rest("DELETE", "/slotmaps/65537");
  await server.rest("POST", "/slotmaps", { iccid: "8949020000123456789", client });
  await server.rest("POST", "/slotmaps", slotMap(1, 1, 24));
  await server.rest("POST", "/global-reset");
  server.kill();
  await strace.exit();

  const all = Deno.readTextFileSync(`${home}/trace`).split("\n").flatMap((line) => {
    const [, call, file] = /(write|sync|rename)\w*\((?:\d+<(.*?)>)?/.exec(line) ?? [];
    if (/"HTTP\/1.1 20/.test(line)) return "answer";
    if (call === "rename") return call;
    return file?.startsWith(home) ? `${call} ${file.slice(home.length + 1) || "directory"}` : [];
  });
  // The history's commits come in between. Each syncs the directory too.
  const isOfDatabase = (step) => / maps\.db/.test(step);
  const steps = all.filter((step, index) =>
    !isOfDatabase(step) && !(step === "sync directory" && isOfDatabase(all[index - 1]))
  );
  const row = ["write maps", "sync maps"];
  const newFile = ["write maps.tmp", "sync maps.tmp", "rename", "sync directory"];
  const expected = [row, row, row, [...newFile, ...row], row, newFile];
  assert.deepEqual(steps, expected.flatMap((change) => [...change, "answer"]));
});

Deno.test("on a read-only file system the stored maps are served, and changes refused", async () => {
  using directory = tempDir();
  const map = slotMap(1, 0, 23);
  Deno.writeTextFileSync(`${directory.path}/maps`, formatState([map, null], 1));
  const script = 'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0" && exec "$@"';
  for (const [name, maps] of [["maps", [{ ...map, state: "NEW" }]], ["missing", []]]) {
    await using server = await asServer(
      new Program("/usr/bin/env", [
        ...["unshare", "--mount", "--map-root-user", "sh", "-c", script, directory.path],
        ...[dist("osmo-remsim-server"), ...SERVER_FLAGS],
        ...["--state-file", `${directory.path}/${name}`],
      ]),
    );
    assert.match(server.stderr, /is on a read-only file system/);
    const { status, json } = await server.rest("POST", "/slotmaps", slotMap(1, 1, 24));
    assert.equal(status, 500);
    assert.match(json.error, /Read-only file system/);
    assert.deepEqual(await server.maps(), maps);
  }
});
