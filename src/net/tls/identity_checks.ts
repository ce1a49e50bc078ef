// What can be wrong with an identity that can be read. A start only warns of it, since a clock may
// yet be set. `--check` fails on it, and so does a reload that would make things worse.

import { readablePath } from "../../text/file_copies.ts";
import { logAlways } from "../../log/log.ts";
import { isValidNow } from "./certificates.ts";
import { readIdentity, type TlsIdentity } from "./identity.ts";
import { SERVER_NAME } from "./names.ts";
import { whyRefused } from "./own_handshake.ts";

const READABLE_BY_OTHERS = 0o004;

/** Why peers will refuse `identity` as that of `name` whatever the date, if they will. */
function whyUnfit({ context }: TlsIdentity, name: string): string | undefined {
  const roles = { dials: name !== SERVER_NAME, listens: !name.startsWith("client") };
  const reason = whyRefused(context, roles);
  return reason && `peers will refuse it, as OpenSSL does (${reason})`;
}

function refuse(path: string, problem: string): never {
  throw new Error(`Cannot use ${path} as an identity: ${problem}`);
}

/** Logs what is amiss with the identity of `name`. */
export function warnOfIdentity(path: string, name: string, identity: TlsIdentity): void {
  warnOfMode(path);
  const unfit = whyUnfit(identity, name);
  if (unfit) logAlways("notice", `Warning: ${path}: ${unfit}`);
  warnOfDates(path, identity);
}

/** Like `warnOfIdentity`, but throws if the identity is unfit. */
function requireFit(path: string, name: string, identity: TlsIdentity): void {
  const unfit = whyUnfit(identity, name);
  if (unfit) refuse(path, unfit);
  warnOfMode(path);
  warnOfDates(path, identity);
}

function warnOfMode(path: string): void {
  if (Deno.statSync(readablePath(path)).mode! & READABLE_BY_OTHERS) {
    logAlways("notice", `Warning: ${path} is readable by other users; run chmod 600 on it`);
  }
}

function warnOfDates(path: string, { chain }: TlsIdentity): void {
  const invalid = chain.find((certificate) => !isValidNow(certificate));
  if (!invalid) return;
  const subject = invalid === chain[0] ? path : `the authority in ${path}`;
  const { validFrom, validTo } = invalid;
  logAlways("notice", `Warning: ${subject} is valid only from ${validFrom} to ${validTo}`);
}

/**
 * Reads the identity that is to replace `present` in a running program. Throws if it is unfit, or
 * out of date while `present` is not.
 */
export function readReplacement(path: string, name: string, present: TlsIdentity): TlsIdentity {
  const next = readIdentity(path, name);
  const invalid = next.chain.find((each) => !isValidNow(each));
  if (invalid && present.chain.every(isValidNow)) {
    const subject = invalid === next.chain[0] ? "it" : "its authority";
    refuse(path, `${subject} is valid only from ${invalid.validFrom} to ${invalid.validTo}`);
  }
  requireFit(path, name, next);
  if (next.chain.at(-1)!.fingerprint256 !== present.chain.at(-1)!.fingerprint256) {
    const effect = "peers that do not trust it will refuse new links";
    logAlways("notice", `Warning: ${path} is from another authority than before; ${effect}`);
  }
  return next;
}

/** For `--check`: like `readIdentity`, but it warns, and also throws if the identity is unfit or has expired. */
export function checkIdentity(path: string, name: string): void {
  const identity = readIdentity(path, name);
  const expired = identity.chain.findLast(({ validToDate }) => validToDate < new Date());
  if (!expired) return requireFit(path, name, identity);
  const problem = expired === identity.chain[0]
    ? `it expired on ${expired.validTo}; renew it`
    : `its authority expired on ${expired.validTo}; get one from a valid authority`;
  refuse(path, `${problem}, or check the clock`);
}
