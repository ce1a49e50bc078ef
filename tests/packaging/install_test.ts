import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { isKnownBoard } from "../../src/frontends/cardem/board_kinds.ts";
import { loadCommands } from "../../packaging/commands.ts";
import { dist, freePort, Program, run, tempDir } from "../support/program.ts";
import { assertFoundByName, assertWorks, attempt, CHECKOUT, NAMES, sh } from "./support.ts";

/** What `make install` and `make uninstall` run, without the build before it. */
const installer = (action: string, PREFIX: string, DESTDIR = "") =>
  sh(`umask 077; sh packaging/install.sh ${action} dist`, CHECKOUT, {
    PREFIX,
    DESTDIR,
    DENO: Deno.execPath(),
  });

Deno.test("an install under a private prefix", async (t) => {
  using dir = tempDir();
  const prefix = dir.path;
  await installer("install", prefix);
  const commands = await loadCommands();

  await t.step("runs the demo and answers to each name", () => assertWorks(`${prefix}/bin`));

  await t.step("unpacks nothing for a user, and runs where nothing can be written", async () => {
    using home = tempDir();
    await sh(`${prefix}/bin/osmo-remsim demo`, home.path, { HOME: home.path, XDG_CACHE_HOME: "" });
    // Only a launcher keeps compiled code there. The output of `deno compile` keeps nothing.
    const isLauncher = await sh("head -c 2 bin/osmo-remsim", prefix) === "#!";
    const kept = await sh("find . -mindepth 3 -maxdepth 3", home.path);
    assert.equal(kept, isLauncher ? "./.cache/osmo-remsim/code-cache\n" : "");
    const readOnly = `for dir in "$HOME" /var /tmp; do mount --rbind -o ro "$dir" "$dir"; done
      exec ${prefix}/bin/osmo-remsim-server --version`;
    const { stdout, stderr } = await attempt(["unshare", "-rm", "sh", "-ec", readOnly]);
    assert.match(stdout + stderr, /^osmo-remsim-server version \S+\n$/);
  });

  await t.step("is found by pidof and pgrep", () => assertFoundByName(`${prefix}/bin`));

  await t.step("is readable by all, whatever the umask", async () => {
    assert.equal(await sh("find . -mindepth 1 ! -type l ! -perm 644 ! -perm 755", prefix), "");
  });

  await t.step("has units that systemd accepts, and that name its own paths", async () => {
    const units = `${prefix}/lib/systemd/system`;
    const report = await sh("systemd-analyze verify ./* 2>&1", units, {
      MANPATH: `${prefix}/share/man`,
    });
    assert.doesNotMatch(report, /osmo-remsim/);
    assert.equal(await sh("grep -E '^Exec.*( /etc|=/usr|=osmo)' * || :", units), "");
  });

  await t.step("has a bankd that starts with the shipped files", async () => {
    const script = `. etc/osmo-remsim/bankd.env
      exec bin/osmo-remsim-bankd $BANKD_OPTS -I 127.0.0.1 -P 0 -p ${freePort()}`;
    await using bankd = new Program("/bin/sh", ["-c", script], { cwd: prefix });
    await bankd.waitFor(/listening for clients/);
  });

  await t.step("lets the server write to the directory of the last --state-file", async () => {
    const dropInFor = async (options: string) => {
      using output = tempDir();
      Deno.writeTextFileSync(`${prefix}/etc/osmo-remsim/server.env`, options);
      const generator = `${prefix}/lib/systemd/system-generators/osmo-remsim-generator`;
      return await sh(`${generator} .; grep -rh ^ReadWritePaths . || :`, output.path);
    };
    assert.equal(await dropInFor('#SERVER_OPTS="--state-file /srv/a/maps"\n'), "");
    assert.equal(await dropInFor("SERVER_OPTS=--state-file=/var/lib/osmo-remsim-server/x"), "");
    for (
      const options of [
        "SERVER_OPTS='--state-file /srv/a/maps --state-file=/srv/b/maps -T'\r\n",
        'SERVER_OPTS="-T\n  --state-file   /srv/b/maps"',
        `SERVER_OPTS="--state-file 'srv/b/maps'"\n`,
      ]
    ) assert.equal(await dropInFor(options), "ReadWritePaths=-/srv/b\n", options);
  });

  await t.step("has an example configuration that is valid, comments and all", async () => {
    await sh("sed 's/^#\\([^ ]\\)/\\1/' osmo-remsim.toml >all.toml", `${prefix}/etc/osmo-remsim`);
    await sh("printf '#!/bin/sh\\n' >event.sh; chmod +x event.sh", `${prefix}/etc/osmo-remsim`);
    await run("osmo-remsim", ["keys", "init", `${prefix}/etc/osmo-remsim/keys`]);
    await run("osmo-remsim", ["keys", "issue", `${prefix}/etc/osmo-remsim/keys`, "client", 0]);
    await sh("mv keys/client-0.pem .", `${prefix}/etc/osmo-remsim`);
    // Only a system's install makes the directory that the example's capture goes to.
    await sh('sed -i "s|/var/lib/osmo-remsim|$PWD|" etc/osmo-remsim/all.toml', prefix);
    for (const [name, slots] of [["osmo-remsim", 1], ["all", 2]]) {
      const file = `${prefix}/etc/osmo-remsim/${name}.toml`;
      const { stdout, stderr } = await run("osmo-remsim", ["run", "--check", file]);
      assert.equal(stdout + stderr, `${file}: ok, ${slots} slot(s)\n`);
    }
  });

  await t.step("has a man page with every option of every command", async () => {
    const { stdout, stderr } = await attempt(["man", "--warnings", "osmo-remsim-client-st2"], {
      env: { MANPATH: `${prefix}/share/man`, MANWIDTH: "100", LC_ALL: "C" },
    });
    assert.equal(stderr, "");
    const sections = stdout.split(/^(?=\S)/m);
    for (const { name, command } of commands) {
      const section = sections.find((text) => text.startsWith(`${name.toUpperCase()}\n`));
      for (const option in command.options) assert.ok(section?.includes(`--${option}`), option);
    }
  });

  await t.step("completes commands, options, actions and files", async () => {
    const complete = async (...words: string[]) => {
      const script = `. share/bash-completion/completions/$1; complete -p $1 >/dev/null || exit
        COMP_WORDS=("$@") COMP_CWORD=$(($# - 1)); _osmo_remsim; echo "\${COMPREPLY[*]}"`;
      const { stdout, stderr } = await attempt(["bash", "-c", script, "-", ...words], {
        cwd: prefix,
      });
      return stdout.trim() + stderr;
    };
    assert.equal(await complete("osmo-remsim", "client-s"), "client-st2 client-shell");
    assert.equal(await complete("osmo-remsim", "help", "de"), "demo");
    assert.equal(await complete("osmo-remsim", "run", "--ch"), "--check");
    assert.equal(await complete("osmo-remsim", "run", "et"), "etc");
    assert.equal(await complete("osmo-remsim", "map", ""), "list add remove export import");
    assert.equal(await complete("osmo-remsim", "map", "-i", "host", "a"), "add");
    assert.equal(await complete("osmo-remsim", "map", "add", "a"), "");
    assert.equal(await complete("osmo-remsim", "keys", "issue", "et"), "etc");
    assert.equal(await complete("osmo-remsim", "keys", "issue", "etc", ""), "server bank client");
    assert.equal(await complete("osmo-remsim-bankd", "--check", "et"), "etc");
    assert.equal(await complete("osmo-remsim-server", "--identity", "et"), "etc");
    for (const { name, command } of commands) {
      const offered = (await complete("osmo-remsim", name, "--")).split(" ");
      for (const option in command.options) assert.ok(offered.includes(`--${option}`), option);
    }
    assert.equal(await complete("osmo-remsim-client-st2", "--usb-pa"), "--usb-path");
    assert.equal(await complete("osmo-remsim-client-st2", "-H", ""), "");
    assert.equal(await complete("osmo-remsim-client-shell", "--pcap", "=", "sh"), "share");
  });

  await t.step("has a udev rule for each of the five boards", () => {
    const rules = Deno.readTextFileSync(`${prefix}/lib/udev/rules.d/60-osmo-remsim.rules`);
    const ids = [...rules.matchAll(/idVendor}=="(\w+)".*idProduct}=="(\w+)".*GROUP="plugdev"/g)];
    assert.equal(new Set(ids.map(([, , product]) => product)).size, 5);
    for (const [, vendor, product] of ids) {
      assert.ok(isKnownBoard(parseInt(vendor, 16), parseInt(product, 16)), product);
    }
  });
});

Deno.test("a staged install has the driver at Osmocom's path, and spares edited files", async () => {
  using dir = tempDir();
  const root = `${dir.path}/a stage`;
  await sh("mkdir -p 'a stage/etc/osmo-remsim' 'a stage/etc/default'", dir.path);
  const own = ["./etc/default/osmo-remsim-client", "./etc/osmo-remsim/osmo-remsim.toml"];
  for (const file of own) Deno.writeTextFileSync(`${root}/${file}`, "mine\n");

  await installer("install", "/opt/remsim", root);
  const driver = `${root}/usr/lib/pcsc/drivers/libifd-osmo-remsim-client.bundle/Contents/Linux`;
  assert.ok(existsSync(`${driver}/libifd_remsim_client.so`));
  assert.equal(Deno.realPathSync(`${driver}/osmo-remsim`), `${root}/opt/remsim/bin/osmo-remsim`);
  assert.equal(await sh('grep -rIlF "$PWD" . || :; find . -lname "/*"', root), "");

  await installer("uninstall", "/opt/remsim", root);
  assert.equal(await sh("find . ! -type d | sort", root), own.join("\n") + "\n");
  assert.equal(await sh(`cat ${own.join(" ")}`, root), "mine\nmine\n");
});

Deno.test("the executable and each of its names work as plain copies", async () => {
  using dir = tempDir();
  for (const name of ["osmo-remsim", ...NAMES]) {
    Deno.copyFileSync(dist(name), `${dir.path}/${name}`);
  }
  await assertWorks(dir.path);
  await assertFoundByName(dir.path);
});
