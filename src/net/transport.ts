// How links reach the network. TCP, TLS and the simulation each implement this.

import type { Log } from "../log/log.ts";
import { errorText } from "../text/error_text.ts";
import { type Address, formatAddress } from "./address.ts";
import type { TlsError } from "./tls/failures.ts";

/** What a certificate, already verified, says of its holder. */
export interface Credential {
  /** Such as `client-23`. */
  names: string[];
  /** In hex. A list of revoked certificates holds these. */
  serial: string;
  /** The serial numbers of the intermediate authorities above it. */
  issuerSerials?: string[];
}

/** When the certificates of our own identity end, in milliseconds since 1970. */
export interface Validity {
  ownEndsAt: number;
  /** The earliest end among the authorities above our certificate. */
  authorityEndsAt: number;
}

/** A stream of bytes to one peer. A read or write that rejects means that the stream is lost. */
export interface Connection {
  readonly remote: Address;
  /** Who the peer is. Only an encrypted connection knows. */
  readonly credential?: Credential;
  /** Resolves to the number of bytes put into `buffer`, which is 0 at the end. One at a time. */
  read(buffer: Uint8Array): Promise<number>;
  /** Resolves to the number of bytes taken, which may be fewer than given. One at a time. */
  write(bytes: Uint8Array): Promise<number>;
  /** Acknowledges what has arrived now, not with the next write or after 40 ms. Only while open. */
  acknowledge?(): void;
  /** The peer floods us. The memory that this takes is to be given back soon. */
  noteFlood?(): void;
  /** May be called more than once. */
  close(): void;
}

export interface DialOptions {
  /** The name that the peer must prove, such as `bank-1`, if the transport can check it. */
  peerName: string;
  /** Gives the attempt up. If it comes too late, the caller gets the connection and closes it. */
  signal: AbortSignal;
  /** The peer's host has taken the connection, and a TLS handshake begins. */
  onHandshake?(): void;
}

export interface ListenOptions {
  log: Log;
  onConnection(connection: Connection): void;
  /** The transport has turned a peer away before it became a connection. */
  onRefusal?(peer: Address, error: TlsError): void;
}

/** A port on which connections are accepted. */
export interface Listening {
  readonly address: Address;
  close(): void;
}

export interface Transport {
  readonly encrypted: boolean;
  /** Missing without an identity. */
  readonly validity?: Validity;
  /** The certificates that we show, in PEM. It tells one identity from another. */
  readonly ownChain?: string;
  /** Dials with the identity that ours has replaced, for a peer that refuses the new one. */
  readonly fallback?: Transport;
  /** A peer has accepted our identity, so the one before it is never used again. */
  dropFallback?(): void;
  /** Calls `watcher` whenever our identity has been read again. */
  watchIdentity?(watcher: () => void): Disposable;
  /** Rejects with the cause, and with what to check. */
  dial(address: Address, options: DialOptions): Promise<Connection>;
  /** Port 0 picks a free one. Throws if the address cannot be had. */
  listen(address: Address, options: ListenOptions): Listening;
}

/** The error for a socket that cannot be bound; `purpose` says who was to connect. */
export function listenError(purpose: string, address: Address, cause: unknown): Error {
  const text = `Cannot listen for ${purpose} on ${formatAddress(address)}: ${errorText(cause)}`;
  return new Error(text, { cause });
}
