// Certificates made by OpenSSL, and its s_client and s_server as peers that share no code with us.

import assert from "node:assert/strict";
import { FrameReader, messageFrame } from "../../../src/rspro/ipa.ts";
import { identity } from "../../support/peers.ts";
import { freePort, Program, run } from "../../support/program.ts";
import { until } from "../../support/wait.ts";

const OPENSSL = "/usr/bin/openssl";
const NEW_KEY = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"];

async function openssl(...args) {
  const { code, stderr } = await run(OPENSSL, args);
  assert.equal(code, 0, stderr);
}

/** Makes PATH.key and PATH.crt, an authority as a company might have. */
export const opensslAuthority = (path, subject = "/CN=Company") =>
  openssl("req", "-x509", ...NEW_KEY, "-subj", subject, ...files(path, "crt"));

const files = (path, suffix) => ["-keyout", `${path}.key`, "-out", `${path}.${suffix}`];

/** Makes the identity PATH.pem. Without `extensions` its certificate is of version 1. */
export async function opensslIdentity(path, authority, extensions?: string, days = 2) {
  await openssl("req", ...NEW_KEY, "-subj", "/CN=host", ...files(path, "csr"));
  Deno.writeTextFileSync(`${path}.ext`, extensions ?? "");
  await openssl(
    ...["x509", "-req", "-in", `${path}.csr`, "-out", `${path}.crt`, "-days", days],
    ...["-CA", `${authority}.crt`, "-CAkey", `${authority}.key`],
    ...extensions ? ["-extfile", `${path}.ext`] : [],
  );
  const parts = [`${path}.key`, `${path}.crt`, `${authority}.crt`].map(Deno.readTextFileSync);
  Deno.writeTextFileSync(`${path}.pem`, parts.join(""), { mode: 0o600 });
  return `${path}.pem`;
}

export const named = (name) => `subjectAltName=DNS:${name}.remsim.internal`;
export const showing = (pem) => ["-cert", pem, "-key", pem];

export const clientHello = (clientId) =>
  messageFrame({
    kind: "connectClientReq",
    body: { identity: identity("remsimClient"), clientSlot: { clientId, slotNr: 0 } },
  });
export const bankHello = (bankId) =>
  messageFrame({
    kind: "connectBankReq",
    body: { identity: identity("remsimBankd"), bankId, numberOfSlots: 1 },
  });

/** Sends `hello` through s_client. Resolves to "welcome" or "closed". */
export async function greetThroughOpenssl(port, hello: Uint8Array, ...flags) {
  const child = new Deno.Command(OPENSSL, {
    args: ["s_client", "-quiet", "-connect", `127.0.0.1:${port}`, ...flags],
    stdin: "piped",
    stdout: "piped",
    stderr: "null",
  }).spawn();
  const stdin = child.stdin.getWriter();
  stdin.write(hello).catch(() => {});
  const frames = new FrameReader();
  let outcome = "closed";
  for await (const bytes of child.stdout) {
    const kinds = frames.push(bytes, bytes.length).map(({ pdu }) => pdu?.msg.kind);
    if (!kinds.some((kind) => /^connect/.test(kind))) continue;
    outcome = "welcome";
    child.kill();
    break;
  }
  await Promise.all([stdin.close().catch(() => {}), child.status]);
  return outcome;
}

/** An s_server that prints what it is sent. */
export async function opensslServer(...flags) {
  const port = freePort();
  const program = new Program(OPENSSL, ["s_server", "-accept", `127.0.0.1:${port}`, ...flags]);
  await program.waitFor(/ACCEPT/, "stdout");
  return Object.assign(program, { port });
}

/** Debian's stunnel, from a free loopback port to `target`. `lines` end its configuration. */
export async function startStunnel(directory, target: string, pem, ...lines) {
  const port = freePort();
  const file = `${directory}/stunnel-${port}.conf`;
  Deno.writeTextFileSync(
    file,
    [
      ...["foreground = yes", "pid =", "[remsim]", `accept = 127.0.0.1:${port}`],
      ...[`connect = ${target}`, `cert = ${pem}`, `CAfile = ${pem}`, "verifyChain = yes", ...lines],
    ].join("\n"),
  );
  const program = new Program("/usr/bin/stunnel4", [file]);
  await until(
    () => `stunnel to listen\n${program.stderr}`,
    () => Deno.connect({ hostname: "127.0.0.1", port }).then((c) => !c.close(), () => false),
  );
  return Object.assign(program, { port });
}
