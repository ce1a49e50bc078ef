import assert from "node:assert/strict";
import { tempDir } from "./program.ts";

const INSIDE = "REMSIM_TEST_OWN_NETWORK";

/**
 * A test that runs in a network of its own, which has only loopback. `hosts` is its /etc/hosts. Its
 * DNS server never answers, and a look-up waits for that longer than any test does.
 */
export function testInOwnNetwork(file: string, name: string, hosts: string, body) {
  if (Deno.env.get(INSIDE)) {
    return Deno.test(name, async () => {
      const dns = Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 53 });
      await body(dns).finally(() => dns.close());
    });
  }
  Deno.test(name, async () => {
    using dir = tempDir();
    const files = {
      "hosts": `127.0.0.1 localhost\n${hosts}\n`,
      "resolv.conf": "nameserver 127.0.0.1\noptions timeout:30 attempts:5\n",
      "nsswitch.conf": "hosts: files dns\n",
    };
    const mounts = Object.entries(files).map(([name, text]) => {
      Deno.writeTextFileSync(`${dir.path}/${name}`, text);
      return `mount --bind ${dir.path}/${name} /etc/${name}`;
    });
    const script = [...mounts, "ip link set lo up", 'exec "$@"'].join(" && ");
    const test = [Deno.execPath(), "test", "--allow-all", "--no-check", "--filter", name, file];
    const { stdout, stderr } = await new Deno.Command("/usr/bin/unshare", {
      args: ["--map-root-user", "--net", "--mount", "sh", "-c", script, "sh", ...test],
      env: { [INSIDE]: "1", NO_COLOR: "1" },
    }).output();
    assert.match(new TextDecoder().decode(Buffer.concat([stdout, stderr])), /^ok \| 1 passed/m);
  });
}
