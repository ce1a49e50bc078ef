import assert from "node:assert/strict";
import fc from "fast-check";
import { scriptProblem } from "../../../src/cli/config/script_check.ts";
import { run, tempDir } from "../../support/program.ts";
import { check } from "../../support/property.ts";

function scripts() {
  const dir = tempDir();
  const write = (name, text, mode = 0o755) =>
    Deno.writeTextFileSync(`${dir.path}/${name}`, text, { mode });
  write("good one", `#!/bin/sh\ntouch ${dir.path}/ran\n`);
  write("plain", "#!/bin/sh\n", 0o644);
  write("dos", "#!/bin/sh\r\n");
  write("alien", "#! /bin/none -e\n");
  return dir;
}

Deno.test("a script that cannot run is named with the cause, and none is run", async () => {
  using dir = scripts();
  const problem = (command) => scriptProblem(command.replaceAll("@", dir.path));
  for (
    const good of [
      "'@/good one' 1",
      'A=1 exec "@/good one" >>@/ran',
      "sh @/plain",
      "sh -c 'touch @/ran'",
      "echo",
      "cd @ && ./none",
      "$HOME/none",
      "f() { :; }; f",
      "env -i true #",
    ]
  ) assert.equal(await problem(good), undefined, good);
  for (
    const [bad, cause] of [
      ["@/none 1", /none: No such file/],
      ["exec @/none", /none: No such file/],
      ["/bin/sh @/none", /none: No such file/],
      ["no-such-program", /no program "no-such-program" in PATH/],
      ["@", /is not a file/],
      ["@/plain", /chmod \+x/],
      ["@/dos", /Windows line ends/],
      ["@/alien", /needs \/bin\/none/],
      ["echo 'x", /sh cannot read it/],
    ]
  ) assert.match(await problem(bad), cause);
  assert.throws(() => Deno.statSync(`${dir.path}/ran`));
});

Deno.test("any command gets a verdict", async () => {
  const unit = fc.constantFrom(..."a/. '\"$=;#\\\n(", "sh ", "exec ");
  const hasVerdict = async (text) => (await scriptProblem(text))?.length !== 0;
  await check(fc.asyncProperty(fc.string({ unit }), hasVerdict), 60);
});

async function checked(top, ...slots) {
  using dir = tempDir();
  const tables = slots.map((keys, n) =>
    `[[slot]]\n${keys}\nclient-slot = ${n}\nusb-path = "1-${n + 1}"\n`
  );
  Deno.writeTextFileSync(`${dir.path}/r.toml`, `${top}\n${tables.join("")}`);
  return await run("osmo-remsim", ["run", "--check", "r.toml"], { cwd: dir.path });
}

Deno.test("--check names each mistyped address, missing script and bad identity, once", async () => {
  const overflow = await checked('server-ip = "10.2.3.400"', "");
  assert.equal(overflow.code, 2);
  assert.match(overflow.stderr, /r.toml:1: Cannot use "10.2.3.400"/);

  const { code, stdout, stderr } = await checked(
    'event-script = "./none"',
    'server-host = "10.2.3"',
    'gsmtap-ip = "010.2.3.4:1"',
    'identity = "r.toml"',
    'server-ip = "a..example"',
    'server-ip = "10.2.3.o"',
  );
  assert.deepEqual([code, stdout], [2, ""]);
  assert.deepEqual(stderr.match(/r.toml:\d+: (slot \d: )?[\w-]+/g), [
    "r.toml:3: slot 1: server-ip",
    "r.toml:1: event-script",
    "r.toml:7: slot 2: gsmtap-ip",
    "r.toml:11: slot 3: identity",
    "r.toml:15: slot 4: server-ip",
    "r.toml:19: slot 5: server-ip",
  ]);
});

Deno.test("--check only warns of what run would wait for, and resolves no name", async () => {
  const { code, stdout, stderr } = await checked(
    'metrics = "10.99.0.5:9464"',
    'pcap = "none/x"',
    'server-ip = "bank-1.invalid."',
  );
  assert.deepEqual([code, stdout], [0, "r.toml: ok, 2 slot(s)\n"]);
  assert.match(
    stderr,
    /^DMAIN NOTICE Warning: r.toml:3: slot 1: pcap: there is no directory none\/\n$/,
  );
});
