import assert from "node:assert/strict";
import { dist } from "../../support/program.ts";
import { startSite } from "../../support/site.ts";
import { entry, Rig, T0 } from "./rig.ts";

const READ_ICCID = ["00a4000c022fe2", "00b000000a"];
const ICCID_LINES = ["protocol 1", "9000", "980001010000000010f99000"];
const DROP_INS = "systemd/system/osmo-remsim-ifd@.service.d";

/** Lays a directory over /etc for pcscd and its children. Returns its osmo-remsim/, and their env. */
function privateEtc(rig: Rig) {
  const etc = `${rig.directory}/etc`;
  Deno.mkdirSync(`${etc}/osmo-remsim`, { recursive: true });
  const mount = `mount -t overlay -o lowerdir=${etc}:/etc overlay /etc`;
  // The bind mount lets later changes through, which an overlay need not.
  const bind = `mount --bind ${etc}/osmo-remsim /etc/osmo-remsim`;
  const env = rig.wrapPcscd(`${mount} && ${bind} && exec pcscd "$@"`);
  return { directory: `${etc}/osmo-remsim`, env };
}

Deno.test("a reader takes its client's identity, and reaches a bank that allows only TLS", async () => {
  await using site = await startSite({ tls: true });
  await using rig = new Rig();
  const { directory, env } = privateEtc(rig);
  Deno.copyFileSync(`${site.keyDirectory}/client-0.pem`, `${directory}/client-0.pem`);
  // Client 5 has no identity, and stays plain.
  const conf = rig.entryFor(site) + entry(`5:0:127.0.0.1:${rig.server.port}`, rig.libpath);
  await (await rig.start(conf, env)).inserted(2);
  assert.deepEqual(await rig.pcscApp(T0, READ_ICCID), ICCID_LINES);
  const onTheWire = Buffer.concat(site.cable.seen.flat()).toString("hex");
  assert.ok(onTheWire.length > 0 && !onTheWire.includes(READ_ICCID[0]));

  // --identity comes before the convention.
  await rig.pcscd.stop();
  Deno.writeTextFileSync(`${directory}/client-0.pem`, "");
  rig.prepare(rig.entryFor(site), {
    ...env,
    OSMO_REMSIM_IFD_OPTIONS: `--identity ${site.keyDirectory}/client-0.pem`,
  });
  await (await rig.start()).inserted();
  assert.deepEqual(await rig.pcscApp(T0, READ_ICCID), ICCID_LINES);
});

Deno.test("an identity that cannot be used never leads to a plain link", async () => {
  await using rig = new Rig();
  const { directory, env } = privateEtc(rig);
  Deno.writeTextFileSync(`${directory}/client-1.pem`, "damaged\n");
  Deno.symlinkSync("gone", `${directory}/client-2.pem`);
  Deno.mkdirSync(`${directory}/client-3.pem`);
  const conf = [1, 2, 3].map((id) => entry(`${id}:0:127.0.0.1:${rig.server.port}`, rig.libpath));
  await rig.start(conf.join(""), env);
  for (const id of [1, 2, 3]) {
    await rig.logged(new RegExp(`Cannot (use|read) /etc/osmo-remsim/client-${id}.pem`));
    await rig.logged(new RegExp(`Client ${id}:0: the helper cannot serve this reader`));
  }
  assert.doesNotMatch(rig.log, /Cannot understand/);
  assert.equal(rig.server.connections.length, 0);
});

for (
  const [fault, cause, ...options] of [
    ["a missing identity", /Cannot read .*missing.pem/, "--identity", "/missing.pem"],
    ["a mistyped option", /--identiy/, "--identiy", "/missing.pem"],
    ["a wrong value", /soon/, "--ride-out", "soon"],
    ["a stray word", /Unexpected argument/, "identity"],
  ]
) {
  Deno.test(`a service with ${fault} is not replaced by a child without its options`, async () => {
    await using rig = new Rig();
    rig.prepare();
    const systemd = await rig.helperSocket(...options);
    await rig.start();
    await systemd.waitFor(new RegExp(`client-ifd: .*${cause.source}`), "stderr", 3);
    assert.deepEqual([rig.helpers(), rig.server.connections], [[], []]);
    assert.deepEqual(rig.log.match(/(?<=: the helper ).*/g), [
      "cannot serve this reader; its own log says why",
    ]);
  });
}

Deno.test("a service that dies before it is ready gets no child in its place, nor later", async () => {
  await using rig = new Rig();
  rig.prepare();
  const path = rig.socketPath();
  const systemd = rig.app("systemd-socket-activate", ["--accept", "--inetd", "-l", path, "false"]);
  await systemd.waitFor(/Listening/);
  await rig.start();
  await systemd.waitFor(/Spawned/, "stderr", 3);
  await rig.logged(/Client 0:0: the helper /);
  await systemd[Symbol.asyncDispose]();
  Deno.removeSync(path);
  await rig.logged(/Cannot start a helper, because it could lack the service's options/);
  assert.deepEqual([rig.helpers(), rig.server.connections], [[], []]);
});

Deno.test("a socket that refuses, or a drop-in for the service, also rules a child out", async () => {
  for (const sign of ["socket", "/etc", "/run"]) {
    await using rig = new Rig();
    rig.prepare(undefined, privateEtc(rig).env);
    const top = { "/etc": `${rig.directory}/etc`, "/run": rig.pcscd.run }[sign];
    if (top) Deno.mkdirSync(`${top}/${DROP_INS}`, { recursive: true });
    else {
      using _listener = Deno.listen({ transport: "unix", path: `${rig.socketPath()}~` });
      Deno.renameSync(`${rig.socketPath()}~`, rig.socketPath());
    }
    await rig.start();
    await rig.logged(/Cannot start a helper, because it could lack the service's options/);
    assert.deepEqual([rig.helpers(), rig.server.connections], [[], []]);
  }
});

Deno.test("a helper that has lost the --identity of its settings refuses the reader", async () => {
  const option = 'OSMO_REMSIM_IFD_OPTIONS="--ride-out 30 --ident=/etc/client.pem"\n';
  const cases = [
    [{ "default/pcscd": option }, "/etc/default/pcscd"],
    [{ [`${DROP_INS}/tls.conf`]: `[Service]\nEnvironment=${option}` }, "tls.conf"],
    [{ [`${DROP_INS}/a.conf`]: "EnvironmentFile=-/etc/ifd.env\n", "ifd.env": option }, "ifd.env"],
    [{ "systemd/system/pcscd.service.d/tls.conf": `Environment=${option}` }, "tls.conf"],
    [{ "default/pcscd": `# ${option}PCSCD_ARGS="--info --auto-exit"\n` }, undefined],
  ];
  for (const [files, culprit] of cases) {
    await using rig = new Rig();
    rig.prepare();
    for (const [name, text] of Object.entries(files)) {
      const path = `${rig.directory}/etc/${name}`;
      Deno.mkdirSync(path.replace(/[^/]*$/, ""), { recursive: true });
      Deno.writeTextFileSync(path, text);
    }
    // The service, which sees these files in /etc but has none of their options.
    const mount = `mount -t overlay -o lowerdir=${rig.directory}/etc:/etc overlay /etc`;
    const systemd = rig.app("systemd-socket-activate", [
      ...["--accept", "--inetd", "-l", rig.socketPath(), "-E", "HOME", "unshare", "--mount"],
      ...Deno.uid() === 0 ? [] : ["--map-root-user"],
      ...["sh", "-c", `${mount} && exec ${dist("osmo-remsim")} client-ifd`],
    ]);
    await systemd.waitFor(/Listening/);
    const scan = await rig.start();
    if (culprit) {
      await systemd.waitFor(new RegExp(`${culprit} names --identity, but this helper did not`));
      await rig.logged(/the helper cannot serve this reader/);
      assert.deepEqual(rig.server.connections, []);
    } else await scan.inserted();
  }
});

Deno.test("a plain reader takes an identity that is installed later, on SIGHUP", async () => {
  await using site = await startSite({ tls: true });
  await using rig = new Rig();
  const { directory, env } = privateEtc(rig);
  const scan = await rig.start(rig.entryFor(site), env);
  await rig.logged(/Cannot connect to the server|refused/);
  Deno.copyFileSync(`${site.keyDirectory}/client-0.pem`, `${directory}/client-0.pem`);
  Deno.kill(rig.helpers()[0], "SIGHUP");
  await rig.logged(/The reader starts again, to take its identity/);
  await scan.inserted();
  assert.deepEqual(await rig.pcscApp(T0, READ_ICCID), ICCID_LINES);
});
