import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { Program, run } from "../support/program.ts";
import { until } from "../support/wait.ts";
import { host, pack, packed, SHELLS } from "./launcher_rig.ts";
import { attempt, sh } from "./support.ts";

const stages = (cache: string) => readdirSync(cache).filter((name) => name.startsWith("unpack."));

for (const shell of SHELLS) {
  const test = (name: string, body: () => Promise<void>) =>
    Deno.test(`${name} (${shell[0]})`, body);

  test("the program gets the launcher's PID, arguments, stdin and exit code", async () => {
    using h = host(shell);
    const args = ["two words", "", "*", "--", "$HOME", "back\\slash"];
    for (const _start of ["first", "later"]) {
      await using program = new Program(
        shell[0],
        [...shell.slice(1), h.file, ...args],
        h.options(),
      );
      await program.write("typed\n");
      await program.closeStdin();
      assert.equal(await program.exit(), 7);
      const expected = [h.cache, program.pid, "the bundle", h.file, ...args, "typed", ""];
      assert.equal(program.stdout, expected.join("\n"));
      assert.equal(program.stderr, "");
    }
    assert.equal(Deno.statSync(h.cache).mode! & 0o777, 0o700);
  });

  test("first starts may race, and leave no stage", async () => {
    using h = host(shell);
    const places = await Promise.all(Array.from({ length: 8 }, () => h.start()));
    assert.deepEqual([...new Set(places)], [h.cache]);
    assert.deepEqual(stages(h.cache), []);
  });

  test("only what is missing, cut short or damaged in the cache makes it unpack again", async () => {
    using h = host(shell);
    await h.start();
    const inodes = () => sh("ls -iR", h.cache);
    const before = await inodes();
    await h.start();
    assert.equal(await inodes(), before);
    for (
      const damage of [
        "rm deno-*64",
        "truncate -s 9 deno-*64",
        "rm -r *.as",
        "rm -r osmo-*",
        "rm */server.js",
        "truncate -s 0 */main.js",
        "truncate -s 3 */server.js",
        ...["deno-*64", "*/main.js", "*/server.js"].map((file) =>
          `file=$(echo ${file}); touch -r $file time
           printf '\\0\\0\\0' | dd of=$file conv=notrunc status=none; touch -r time $file`
        ),
      ]
    ) {
      await sh(damage, h.cache);
      assert.equal(await h.start(), h.cache, damage);
      assert.equal(await sh("cat */server.js", h.cache), "a command\n", damage);
    }
  });

  test("the files are read again after a boot, and at no other later start", async () => {
    using h = host(shell);
    await h.start();
    const spy = `#!/bin/sh\ntouch "${h.path}/read"; exec /usr/bin/md5sum\n`;
    Deno.writeTextFileSync(`${h.path}/md5sum`, spy, { mode: 0o755 });
    const env = { PATH: `${h.path}:/usr/bin` };
    await h.start(env);
    assert.ok(!existsSync(`${h.path}/read`));
    const { code } = await h.startAfter(`echo another >boot; PATH="${env.PATH}"
      mount --bind boot /proc/sys/kernel/random/boot_id`);
    assert.equal(code, 7);
    assert.ok(existsSync(`${h.path}/read`));
  });

  test("two starts that take their turn in the same instant do not both unpack", async () => {
    using h = host(shell);
    // The first start is held between its look at the queue and its turn, until the second has had
    // its look. The second's stage is named so that it is ahead in the queue.
    const tools = {
      mkdir: `case $1 in */new)
          if /usr/bin/mkdir first 2>/dev/null; then until [ -e second ]; do sleep 0.05; done
          else touch second; fi
        esac
        exec /usr/bin/mkdir "$@"`,
      gzip: `/usr/bin/mkdir busy || touch overlap; sleep 0.5; rmdir busy; exec /usr/bin/gzip "$@"`,
    };
    for (const [name, script] of Object.entries(tools)) {
      Deno.writeTextFileSync(`${h.path}/${name}`, `#!/bin/sh\n${script}\n`, { mode: 0o755 });
    }
    const script = `echo 900 >/proc/sys/kernel/ns_last_pid; "$@" & first=$!
      until [ -e first ]; do sleep 0.05; done
      echo 10000 >/proc/sys/kernel/ns_last_pid; "$@"; wait $first`;
    const { code, stdout, stderr } = await attempt(
      ["unshare", "-rpf", "--mount-proc", "sh", "-c", script, "-", ...shell, h.file],
      h.options({ PATH: `${h.path}:/usr/bin:/bin` }),
    );
    assert.deepEqual([code, stderr, stdout.match(/the bundle/g)?.length], [7, "", 2]);
    assert.ok(!existsSync(`${h.path}/overlap`));
  });

  test("a disk with room for one runtime takes a new bundle, a new runtime and a crowd", async () => {
    using h = host(shell);
    Deno.writeFileSync(`${h.path}/new-bundle`, await pack("new bundle"));
    Deno.writeFileSync(`${h.path}/new-runtime`, await pack("new runtime", "0.0.1"));
    const { stdout, stderr } = await h.startAfter(`mount -t tmpfs -o size=600k none "$HOME"
      export OSMO_REMSIM_CACHE="$HOME/cache"
      start() { ${shell.join(" ")} "$1" | sed -n 3p; }
      for each in 1 2 3; do start "my program" & done; wait
      before=$(ls -i "$HOME"/cache/deno-*64)
      start new-bundle
      [ "$(ls -i "$HOME"/cache/deno-*64)" = "$before" ]
      start new-runtime; exit`);
    assert.equal(stderr, "");
    assert.equal(stdout, "the bundle\n".repeat(3) + "new bundle\nnew runtime\n");
  });

  test("making room spares a running release, and files that are not ours", async () => {
    using h = host(shell);
    await using running = new Program(shell[0], [...shell.slice(1), h.file], h.options());
    await running.waitFor(/the bundle/, "stdout");
    await sh("touch osmo-remsim-server deno-notes unpack.sh", h.cache);
    const before = readdirSync(h.cache);
    await sh("mkdir osmo-remsim-0123456789abcdef; touch osmo-remsim-0123456789abcdef.js", h.cache);
    // Any failure to unpack makes room and tries again.
    Deno.writeFileSync(`${h.path}/cut`, (await pack("cut", "0.0.1")).slice(0, -4));
    assert.equal((await run(shell[0], [...shell.slice(1), "cut"], h.options())).code, 1);
    assert.deepEqual(readdirSync(h.cache), before);
  });

  test("the next start removes what a killed one left, even if its PID is in use again", async () => {
    using h = host(shell);
    const hangs = "#!/bin/sh\ntouch half-written; exec sleep 600\n";
    Deno.writeTextFileSync(`${h.path}/gzip`, hangs, { mode: 0o755 });
    const options = h.options({ PATH: h.path });
    await using killed = new Program("/usr/bin/setsid", [...shell, h.file], options);
    await until("the unpacking", () => existsSync(`${h.path}/half-written`));
    Deno.kill(-killed.pid, "SIGKILL");
    await killed.exit();
    const [stage] = stages(h.cache);
    assert.ok(stage);
    assert.equal(await h.start(), h.cache);
    assert.deepEqual(stages(h.cache), []);

    // The second name is of the kind that release 1.0.0 left.
    await sh(`mkdir ${stage.replace(/\d+/, String(Deno.pid))} unpack.${Deno.pid}`, h.cache);
    await h.start();
    assert.deepEqual(stages(h.cache), []);
  });

  test("a cache that is a link, open to others or somebody else's is passed over", async () => {
    using h = host(shell);
    await h.start();
    for (const mode of [0o770, 0o707, 0o755]) {
      Deno.chmodSync(h.cache, mode);
      assert.equal(await h.start(), h.fallback);
    }
    await sh("chmod 700 osmo-remsim; mv osmo-remsim x; ln -s x osmo-remsim", `${h.home}/.cache`);
    assert.equal(await h.start(), h.fallback);
    const refusal = /not using OSMO_REMSIM_CACHE=.*mode 700/;
    assert.equal(await h.start({ OSMO_REMSIM_CACHE: `${h.cache}/` }, refusal), h.fallback);

    const foreign = Deno.uid() === 0 ? `${h.home}/.cache/x` : "/root";
    if (Deno.uid() === 0) Deno.chownSync(foreign, 65534, 65534);
    assert.equal(await h.start({ OSMO_REMSIM_CACHE: foreign }, refusal), h.fallback);
    assert.equal(await h.start({ HOME: foreign }), h.fallback);
    assert.equal(await h.start({ XDG_CACHE_HOME: foreign }), h.fallback);
  });

  test("a home that is missing, read-only, noexec or full is passed over", async () => {
    using h = host(shell);
    assert.equal(await h.start({ HOME: "" }), h.fallback);
    assert.equal(await h.start({ HOME: `${h.path}/none` }), h.fallback);
    assert.ok(!existsSync(`${h.path}/none`));
    for (const option of ["ro", "noexec", "size=4k"]) {
      const { stdout, stderr } = await h.startAfter(`mount -t tmpfs -o ${option} none "$HOME"`);
      assert.equal(stderr, "");
      assert.match(stdout, /^.*my tmp\/osmo-remsim-0\n/, option);
    }
  });

  test("the variables that name a cache count in their order", async () => {
    using h = host(shell);
    const env: Record<string, string> = { XDG_CACHE_HOME: `${h.path}/xdg` };
    assert.equal(await h.start(env), `${h.path}/xdg/osmo-remsim`);
    env.CACHE_DIRECTORY = `${h.path}/xdg:/other`;
    assert.equal(await h.start(env), `${h.path}/xdg/runtime`);
    env.OSMO_REMSIM_CACHE = "relative";
    assert.equal(await h.start(env), `${h.path}/relative`);
  });

  test("neither a bare PATH nor the user's settings for its tools stop it", async () => {
    using h = host(shell);
    const env = { PATH: "/none", TAR_OPTIONS: "--exclude=*", BLOCK_SIZE: "1M", GZIP: "-l" };
    assert.equal(await h.start(env), h.cache);
  });

  test("a file that is cut short says so, and leaves nothing to run", async () => {
    for (const missing of [4, 150]) {
      using h = host(shell, packed.slice(0, -missing));
      const { code, stdout, stderr } = await run(
        shell[0],
        [...shell.slice(1), h.file],
        h.options(),
      );
      assert.deepEqual([code, stdout], [1, ""]);
      assert.match(stderr, /^my program: cannot unpack itself[^]*gzip: [^]*this file is whole/);
      assert.deepEqual(readdirSync(h.cache), []);
    }
  });
}
