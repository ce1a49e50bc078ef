// pack.sh packs a small script in place of Deno here, so that unpacking costs next to nothing.

import assert from "node:assert/strict";
import { tempDir } from "../support/program.ts";
import { attempt, CHECKOUT, sh } from "./support.ts";

const RUNTIME = `#!/bin/sh
while [ "\${1##*.}" != js ]; do shift; done
read -r bundle <"$1"
shift
printf '%s\\n' "\${0%/*/*}" $$ "$bundle" "$OSMO_REMSIM_CALLED_AS" "$@"
while read -r line; do echo "$line"; done
exit 7
`;

/** The runtime is padded to this size, so that a small disk holds one of it but not two. */
const RUNTIME_KB = 400;

export const SHELLS = [["/bin/sh"], ["/bin/busybox", "sh"]];

/** A self-unpacking executable. Its bundle is the line `bundle`, and a second file. */
export async function pack(bundle: string, denoVersion = "0.0.0") {
  using dir = tempDir();
  await sh(
    `for arch in x64 arm64; do
       mkdir -p node_modules/@deno/linux-$arch-glibc
       printf %s "$RUNTIME" >node_modules/@deno/linux-$arch-glibc/deno
       yes | head -c ${RUNTIME_KB}k >>node_modules/@deno/linux-$arch-glibc/deno
     done
     printf '#!/bin/sh\\necho ${denoVersion}\\n' >deno
     chmod +x deno
     mkdir bundle out
     echo "${bundle}" >bundle/main.js
     echo "a command" >bundle/server.js
     DENO=./deno sh "$CHECKOUT/packaging/pack.sh" amd64 bundle out`,
    dir.path,
    { RUNTIME, CHECKOUT },
  );
  return Deno.readFileSync(`${dir.path}/out/osmo-remsim`);
}

export const packed = await pack("the bundle");

/** A host of its own, with spaces in every path. */
export function host(shell: string[], bytes = packed) {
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
