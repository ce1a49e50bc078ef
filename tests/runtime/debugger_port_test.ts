import assert from "node:assert/strict";
import { CONSTANTS, SOCKADDR_IN } from "../../ffi/libc.ts";
import { layoutMismatches } from "../support/c_layout.ts";
import { dist, Program } from "../support/program.ts";
import { sleep, until } from "../support/wait.ts";

/** The shell client in a network of its own, where the debugger's port is free. */
function isolatedShell(before = ":") {
  const script = `ip link set lo up; ${before}; exec "$0"`;
  const args = ["--map-root-user", "--net", "sh", "-c", script, dist("osmo-remsim-client-shell")];
  return new Program("/usr/bin/unshare", args);
}

const debuggerListens = (pid) =>
  / 0100007F:240D \S+ 0A /.test(Deno.readTextFileSync(`/proc/${pid}/net/tcp`));

async function askForReport(shell) {
  await shell.waitFor(/Cannot connect/);
  // Deno watches for the signal only after half a second.
  await sleep(1000);
  shell.kill("SIGUSR1");
  await shell.waitFor(/Slot C0:0/);
}

Deno.test("SIGUSR1 opens no debugger", async () => {
  await using shell = isolatedShell();
  await askForReport(shell);
  await askForReport(shell);
  assert.equal(debuggerListens(shell.pid), false);
  assert.doesNotMatch(shell.stderr, /Debugger|inspector/);
});

Deno.test("nor does it leave one open when the port was taken at the start", async () => {
  const hold =
    `Deno.listen({hostname:"127.0.0.1",port:9229});console.log(String(Deno.pid));setTimeout(()=>{},6e4)`;
  await using shell = isolatedShell(`{ '${Deno.execPath()}' eval '${hold}' 2>&1 & } | head -n 1`);
  const [holder] = await shell.waitFor(/\d+(?=\n)/, "stdout");
  await askForReport(shell);
  Deno.kill(Number(holder), "SIGKILL");
  await until("the port to be free", () => !debuggerListens(shell.pid));
  await askForReport(shell);
  await shell.waitFor(/Slot C0:0/, "stderr", 2);
  await sleep(200);
  await until("the port to be closed", () => !debuggerListens(shell.pid));
});

Deno.test("the C library's constants and offsets are those of its headers", async () => {
  const headers = ["netinet/in.h", "sys/socket.h", "poll.h", "sys/resource.h", "unistd.h"];
  const structs = {
    "struct sockaddr_in": SOCKADDR_IN,
    "struct pollfd": { fd: 0, events: 4, sizeof: 8 },
    "struct rlimit": { rlim_cur: 0, rlim_max: 8, sizeof: 16 },
  };
  assert.deepEqual(await layoutMismatches({ headers, structs, constants: CONSTANTS }), []);
});
