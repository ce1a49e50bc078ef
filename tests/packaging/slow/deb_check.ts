import assert from "node:assert/strict";
import { tempDir } from "../../support/program.ts";
import { assertWorks, makeDeb, sh } from "../support.ts";
import { boot } from "./machine.ts";

const AMD64 = { arch: "amd64", cpu: "x86_64", elfMachine: 62 };
const ARM64 = { arch: "arm64", cpu: "aarch64", elfMachine: 183 };
const [HOST, OTHER] = Deno.build.arch === "x86_64" ? [AMD64, ARM64] : [ARM64, AMD64];

/** Makes the package, and leaves it as ours.deb in `dir`, and unpacked in its root/. */
async function unpackDeb({ arch, elfMachine }: typeof HOST, dir: string, umask = "022") {
  Deno.copyFileSync(await makeDeb(arch, umask), `${dir}/ours.deb`);
  assert.equal(
    await sh("dpkg-deb -x ours.deb root; dpkg-deb -f ours.deb Architecture", dir),
    `${arch}\n`,
  );
  const driver = (await sh('find "$PWD/root" -name libifd_remsim_client.so', dir)).trim();
  assert.equal(Deno.readFileSync(driver)[18], elfMachine);
}

Deno.test("the host's package", async (t) => {
  using dir = tempDir();
  await unpackDeb(HOST, dir.path);

  await t.step("works unpacked", () => assertWorks(`${dir.path}/root/usr/bin`));

  await t.step("comes out the same under another umask", async () => {
    using again = tempDir();
    await unpackDeb(HOST, again.path, "077");
    await sh(`cmp ours.deb ${again.path}/ours.deb`, dir.path);
  });

  await t.step("takes over from Osmocom's, upgrades and is purged", async () => {
    await using machine = await boot({
      "ours.deb": `${dir.path}/ours.deb`,
      "switch_over.sh": `${import.meta.dirname}/switch_over.sh`,
    });
    await machine.sh("cp /input/* .; . ./switch_over.sh");
  });
});

Deno.test("the other architecture's package runs the demo under qemu-user", async () => {
  using dir = tempDir();
  await unpackDeb(OTHER, dir.path);
  // From Linux 6.7, a user namespace has a binfmt_misc of its own, and the host's is not touched.
  const magic = String.raw`\x7fELF\x02\x01\x01${"\\x00".repeat(11)}\x${
    OTHER.elfMachine.toString(16)
  }\x00`;
  const mask = String.raw`${"\\xff".repeat(7)}${"\\x00".repeat(11)}\xff\xff`;
  const stdout = await sh(
    `mkdir home binfmt
     HOME=$PWD/home XDG_CACHE_HOME= nice unshare -rm sh -ec '
       mount -t binfmt_misc none binfmt
       printf %s "$RULE" >binfmt/register
       root/usr/bin/osmo-remsim demo </dev/null'`,
    dir.path,
    {
      RULE: `:other:M::${magic}:${mask}:/usr/bin/qemu-${OTHER.cpu}:`,
      QEMU_LD_PREFIX: `/usr/${OTHER.cpu}-linux-gnu`,
    },
  );
  assert.match(stdout, /^R-APDU: .*90 00/m);
});
