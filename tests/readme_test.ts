// Runs the README's recipe as it is printed, with a virtual board in place of a real one.

import assert from "node:assert/strict";
import { testInOwnNetwork } from "./support/own_network.ts";
import { dist, Program, tempDir } from "./support/program.ts";
import { VirtualBus } from "./support/usb/virtual_board.ts";
import { sleep } from "./support/wait.ts";

testInOwnNetwork(import.meta.filename!, "the README's recipe gives a whole site", "", async () => {
  const readme = Deno.readTextFileSync(new URL("../README.md", import.meta.url));
  const [, recipe] = /^## A whole site[^]*?^```sh\n([^]*?)^```/m.exec(readme)!;
  using dir = tempDir();
  await using bus = new VirtualBus();
  const [{ modem }] = bus.plug().slots;
  const env = { ...bus.env, PATH: `${dist("")}:/usr/bin:/bin`, XDG_RUNTIME_DIR: dir.path };
  const script = `trap 'kill $(jobs -p); wait' EXIT\n${recipe}\nosmo-remsim problems`;
  await using shell = new Program("/bin/bash", ["-ec", script], { cwd: dir.path, env });

  // Like a real one, the modem reads the ICCID of every card that it is given.
  const read = new Set();
  while (shell.code === undefined) {
    const reading = modem.ready().then(() => modem.exchange("00b082000a"));
    await Promise.race([reading.then((answer) => read.add(answer), () => {}), shell.child.status]);
    await sleep(100);
  }
  assert.equal(shell.code, 0, shell.stderr);
  assert.match(shell.stdout, /^8900101000000000027$/m);
  assert.deepEqual([...read], ["980001010000000010f99000", "980001010000000020f79000"]);
});
