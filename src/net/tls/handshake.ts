// One TLS 1.3 handshake with certificates on both sides, as the side that dials or that listens.

import type { X509Certificate } from "node:crypto";
import type { DetailedPeerCertificate, TLSSocket } from "node:tls";
import type { Connection, Credential } from "../transport.ts";
import {
  chainToAuthority,
  credentialOf,
  isValidNow,
  MAX_INTERMEDIATES,
  parseCertificate,
} from "./certificates.ts";
import { explain, TlsError } from "./failures.ts";
import { type TlsIdentity, tlsOptions } from "./identity.ts";
import { describeNames, fromDnsName, toDnsName } from "./names.ts";
import { Carrier, toConnection } from "./streams.ts";

/**
 * node:tls finishes a handshake whatever the peer's certificate, and verifyPeer() then judges it.
 * Left to refuse one itself, node:tls hangs up early and without an alert, so that the peer's log
 * cannot name the cause. This way each side sees the other's certificate.
 */
const JUDGE_LATER = { rejectUnauthorized: false } as const;

/** Encrypts a connection that we dialled, to a peer that must prove `peerName`. Throws TlsError. */
export async function handshakeAsClient(
  below: Connection,
  identity: TlsIdentity,
  peerName: string,
): Promise<Connection> {
  const carrier = new Carrier(below);
  const socket = process.getBuiltinModule("node:tls").connect({
    ...tlsOptions(identity),
    ...JUDGE_LATER,
    socket: carrier.stream,
    servername: toDnsName(peerName),
    // The name is checked below, where neither a wildcard nor the common name counts.
    checkServerIdentity: () => undefined,
  });
  await new Promise((resolve, reject) => {
    socket.once("secureConnect", resolve).on("error", (error) => reject(explain(error)));
    carrier.onHangUp(() => reject(new TlsError("closed")));
  }).finally(() => carrier.hold());
  const credential = verifyPeer(socket, identity);
  if (!credential.names.includes(peerName)) {
    const detail = `its certificate is for ${describeNames(credential.names)}, not ${peerName}`;
    throw new TlsError("wrongName", detail);
  }
  return toConnection(socket, carrier, credential);
}

/** Encrypts a connection that we accepted. Throws TlsError. */
export async function handshakeAsServer(
  below: Connection,
  identity: TlsIdentity,
): Promise<Connection> {
  const carrier = new Carrier(below);
  const options = { ...tlsOptions(identity), ...JUDGE_LATER, requestCert: true };
  const socket = await new Promise<TLSSocket>((resolve, reject) => {
    carrier.onHangUp(() => reject(new TlsError("abandoned")));
    process.getBuiltinModule("node:tls").createServer(options, resolve)
      .on("tlsClientError", (error) => reject(explainAsServer(error)))
      .emit("connection", carrier.stream);
  }).finally(() => carrier.hold());
  socket.on("error", () => {});
  const credential = verifyPeer(socket, identity);
  // The peer will hang up on such a mismatch; this lets our log name the cause too.
  const wanted = fromDnsName(String(socket.servername));
  if (wanted && !identity.names.includes(wanted)) {
    throw new TlsError("wrongName", `it dialled ${wanted}, and we are ${identity.names[0]}`);
  }
  return toConnection(socket, carrier, credential);
}

/** The peer has begun a handshake, so the advice to give it an identity would mislead. */
function explainAsServer(cause: Error): TlsError {
  const error = explain(cause);
  if (error.failure === "closed") return new TlsError("abandoned");
  return error.failure === "plain" ? new TlsError("other", "its handshake is damaged") : error;
}

/**
 * Checks the peer's chain, whatever node:tls thinks of it. In Deno 2.9.6 that calls any resumed
 * session authorized, even one begun with a foreign certificate, and takes a version 1 certificate
 * without checking its signature.
 */
export function verifyPeer(
  socket: TLSSocket,
  { authorities }: Pick<TlsIdentity, "authorities">,
): Credential {
  const [holder, ...intermediates] = shownCertificates(socket);
  if (!holder) throw new TlsError("noCertificate");
  const chain = chainToAuthority(holder, intermediates, authorities);
  if (!chain) throw new TlsError("otherAuthority");
  if (!chain.every(isValidNow)) throw new TlsError("outOfDate");
  if (!socket.authorized) throw new TlsError("unfit", "check its extended key usage and CA flag");
  return credentialOf(holder);
}

function shownCertificates(socket: TLSSocket): X509Certificate[] {
  const shown = new Set<DetailedPeerCertificate>();
  let next: DetailedPeerCertificate | undefined = socket.getPeerCertificate(true);
  // The last of a chain names itself as its issuer.
  while (next?.raw && !shown.has(next) && shown.size <= MAX_INTERMEDIATES) {
    shown.add(next);
    next = next.issuerCertificate;
  }
  return [...shown].map(({ raw }) => parseCertificate(raw));
}
