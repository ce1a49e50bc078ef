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

/** Logs what is amiss with the identity of `name`. */
export function warnOfIdentity(path: string, name: string, identity: TlsIdentity): void {
  if (Deno.statSync(readablePath(path)).mode! & READABLE_BY_OTHERS) {
    logAlways("notice", `Warning: ${path} is readable by other users; run chmod 600 on it`);
  }
  const unfit = whyUnfit(identity, name);
  if (unfit) logAlways("notice", `Warning: ${path}: ${unfit}`);
  const invalid = identity.chain.find((certificate) => !isValidNow(certificate));
  if (!invalid) return;
  const subject = invalid === identity.chain[0] ? path : `the authority in ${path}`;
  const { validFrom, validTo } = invalid;
  logAlways("notice", `Warning: ${subject} is valid only from ${validFrom} to ${validTo}`);
}

/**
 * Reads the identity that is to replace `present` in a running program. Throws if it is unfit, or
 * out of date while `present` is not.
 */
export function readReplacement(path: string, name: string, present: TlsIdentity): TlsIdentity {
  const next = readIdentity(path, name);
  const invalid = present.chain.every(isValidNow) && next.chain.find((each) => !isValidNow(each));
  const subject = invalid === next.chain[0] ? "it" : "its authority";
  const problem = invalid
    ? `${subject} is valid only from ${invalid.validFrom} to ${invalid.validTo}`
    : whyUnfit(next, name);
  if (problem) throw new Error(`Cannot use ${path} as an identity: ${problem}`);
  warnOfIdentity(path, name, next);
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
  const problem = !expired
    ? whyUnfit(identity, name)
    : expired === identity.chain[0]
    ? `it expired on ${expired.validTo}; renew it, or check the clock`
    : `its authority expired on ${expired.validTo}; get one from a valid authority, or check the clock`;
  if (problem) throw new Error(`Cannot use ${path} as an identity: ${problem}`);
  warnOfIdentity(path, name, identity);
}
