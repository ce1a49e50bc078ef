// build.sh packs a small script in place of Deno here, so that unpacking costs next to nothing.

import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { Program, run, tempDir } from "../support/program.ts";
import { attempt, CHECKOUT, sh } from "./support.ts";

const RUNTIME = `#!/bin/sh
while [ "\${1##*.}" != js ]; do shift; done
read -r bundle <"$1"
shift
printf '%s\\n' "\${0%/*}" $$ "$bundle" "$OSMO_REMSIM_CALLED_AS" "$@"
while read -r line; do echo "$line"; done
exit 7
`;

const packed = await (async () => {
  using dir = tempDir();
  await sh(
    `for arch in x64 arm64; do
       mkdir -p node_modules/@deno/linux-$arch-glibc
       printf %s "$RUNTIME" >node_modules/@deno/linux-$arch-glibc/deno
     done
     echo '#!/bin/sh
       [ $1 = eval ] && echo 0.0.0 || { echo "error sending request"; exit 1; }' >offline
     chmod +x offline
     echo "the bundle" >bundle.js
     DENO=./offline DENORT_BIN= sh "$CHECKOUT/packaging/build.sh" amd64 bundle.js out`,
    dir.path,
    { RUNTIME, CHECKOUT },
  );
  return Deno.readFileSync(`${dir.path}/out`);
})();

/** A host of its own, with spaces in every path. */
function host(shell: string[], bytes = packed) {
  const dir = tempDir();
  const [home, tmp, file] = ["my home", "my tmp", "my program"].map((to) => `${dir.path}/${to}`);
  [home, tmp].forEach((path) => Deno.mkdirSync(path));
  Deno.writeFileSync(file, bytes, { mode: 0o755 });
  const options = (env = {}) => ({
    cwd: dir.path,
    clearEnv: true,
    env: { PATH: "/usr/bin:/bin", HOME: home, TMPDIR: tmp, ...env },
  });
  return {
    ...dir,
    home,
    file,
    options,
    cache: `${home}/.cache/osmo-remsim`,
    fallback: `${tmp}/osmo-remsim-${Deno.uid()}`,
    /** Starts it, and returns the directory that it ran from. */
    async start(env = {}, complaint = /^$/) {
      const { code, stdout, stderr } = await attempt([...shell, file], options(env));
      assert.match(stderr, complaint);
      assert.equal(code, 7);
      assert.equal(stdout.split("\n")[2], "the bundle");
      return stdout.split("\n")[0];
    },
    /** Starts it after `mounts`, which no other process sees. */
    startAfter: (mounts: string) =>
      attempt(["unshare", "-rm", "sh", "-ec", `${mounts}; "$@"`, "-", ...shell, file], options()),
  };
}

for (const shell of [["/bin/sh"], ["/bin/busybox", "sh"]]) {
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

  test("first starts may race, and leave only the two files", async () => {
    using h = host(shell);
    const places = await Promise.all(Array.from({ length: 8 }, () => h.start()));
    assert.deepEqual([...new Set(places)], [h.cache]);
    assert.equal(readdirSync(h.cache).length, 2);
  });

  test("only what is missing or cut short in the cache makes it unpack again", async () => {
    using h = host(shell);
    await h.start();
    const inodes = () => sh("ls -i", h.cache);
    const before = await inodes();
    await h.start();
    assert.equal(await inodes(), before);
    for (const damage of ["rm deno-*", "rm *.js", "truncate -s 9 deno-*", "truncate -s 0 *.js"]) {
      // No process has this id.
      await sh(`${damage}; mkdir unpack.9999999`, h.cache);
      assert.equal(await h.start(), h.cache, damage);
      assert.equal(readdirSync(h.cache).length, 2);
    }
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
