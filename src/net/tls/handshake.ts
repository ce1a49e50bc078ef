// Who gets a TLS connection. Only OpenSSL's verdict on a full handshake admits a peer. The checks
// here can only narrow that verdict, to the peer that we mean.

import type { X509Certificate } from "node:crypto";
import type { CertificateFields } from "../../../ffi/openssl/certificate.ts";
import { TlsContext } from "../../../ffi/openssl/context.ts";
import { isIpAddress } from "../address.ts";
import type { Connection, Credential } from "../transport.ts";
import { normalSerial } from "./certificates.ts";
import { explain, TlsError } from "./failures.ts";
import type { TlsIdentity } from "./identity.ts";
import { describeNames, fromDnsName, ourNames, SERVER_NAME, toDnsName } from "./names.ts";
import { TlsStream } from "./tls_stream.ts";

/** Encrypts a connection that we dialled, to a peer that must prove `peerName`. Throws TlsError. */
export function handshakeAsClient(
  below: Connection,
  { context }: TlsIdentity,
  peerName: string,
): Promise<Connection> {
  const stream = new TlsStream(below, context, { listens: false, serverName: toDnsName(peerName) });
  return establish(stream, below, ({ names }, holder) => {
    refuseAuthority(holder, names);
    if (!names.includes(peerName)) {
      const detail = `its certificate is for ${describeNames(names)}, not ${peerName}`;
      throw new TlsError("wrongName", detail, { claimedNames: names });
    }
    // A bank's links carry the cards' commands. The server's are many, and mostly quiet.
    if (peerName !== SERVER_NAME) stream.session.keepBuffers();
  });
}

/** Encrypts a connection that we accepted. Throws TlsError. */
export function handshakeAsServer(below: Connection, identity: TlsIdentity): Promise<Connection> {
  const stream = new TlsStream(below, identity.context, { listens: true });
  return establish(stream, below, ({ names }, holder) => {
    refuseAuthority(holder, names);
    // The peer will hang up on such a mismatch; this lets our log name the cause too.
    const wanted = fromDnsName(stream.session.serverName ?? "");
    if (wanted && !identity.names.includes(wanted)) {
      throw new TlsError("wrongName", `it dialled ${wanted}, and we are ${identity.names[0]}`);
    }
    if (!identity.names.includes(SERVER_NAME)) stream.session.keepBuffers();
  }).catch((error) => Promise.reject(explainAsServer(error)));
}

/** For `handshakeForHttps`: trusts `authorities` alone. Throws TlsError. */
export function httpsContext(authorities: X509Certificate[]): TlsContext {
  try {
    return new TlsContext({ authorities: authorities.map(({ raw }) => raw), allowsTls12: true });
  } catch (error) {
    throw explain(error);
  }
}

/**
 * Encrypts a connection to a REST port, which may be a proxy's. Its certificate must be for `host`,
 * or be the server's identity, which names no host and holds at any address. Throws TlsError.
 */
export function handshakeForHttps(
  below: Connection,
  context: TlsContext,
  host: string,
): Promise<Connection> {
  const isIp = isIpAddress(host);
  const role = { listens: false, serverName: isIp ? undefined : host } as const;
  const stream = new TlsStream(below, context, role);
  return establish(stream, below, ({ names }) => {
    if (names.includes(SERVER_NAME) || stream.session.isPeerForHost(host, isIp)) return;
    throw new TlsError("wrongName", `its certificate is not for ${host}`);
  });
}

/** Runs the handshake, and then `narrow`, which throws to refuse. A failure leaves `below` open. */
async function establish(
  stream: TlsStream,
  below: Connection,
  narrow: (credential: Credential, holder: CertificateFields) => void,
): Promise<Connection> {
  try {
    const [holder, ...issuers] = await stream.handshake();
    const credential = {
      names: ourNames(holder.dnsNames),
      serial: normalSerial(holder.serial),
      // A root is ended by taking it out of the identities. Its serial may also be a holder's.
      issuerSerials: issuers.filter(({ isSelfSigned }) => !isSelfSigned)
        .map(({ serial }) => normalSerial(serial)),
    };
    narrow(credential, holder);
    return {
      remote: below.remote,
      credential,
      read: (buffer) => stream.read(buffer),
      write: (bytes) => stream.write(bytes),
      acknowledge: below.acknowledge,
      noteFlood: below.noteFlood,
      close: () => stream.close(),
    };
  } catch (error) {
    stream.abandon();
    throw explain(error);
  }
}

function refuseAuthority({ isAuthority }: CertificateFields, claimedNames: string[]): void {
  if (isAuthority) throw new TlsError("unfit", "it is an authority's (CA:TRUE)", { claimedNames });
}

/** The peer has begun a handshake, so the advice to give it an identity would mislead. */
function explainAsServer(error: TlsError): TlsError {
  if (error.failure === "closed") return new TlsError("abandoned");
  return error.failure === "plain" ? new TlsError("other", "its handshake is damaged") : error;
}
