// The listening side of RSPRO, which the server and the bankd share.

import type { Log } from "../log/log.ts";
import { type Address, formatAddress } from "../net/address.ts";
import { RefusalLog } from "../net/refusal_log.ts";
import { isRevoked, NONE_REVOKED, type RevocationList } from "../net/revocation.ts";
import { tcp } from "../net/tcp.ts";
import { raiseCertRefused } from "../net/tls/certificate_problems.ts";
import { bankName, clientName, describeNames } from "../net/tls/names.ts";
import {
  type Connection,
  type Credential,
  listenError,
  type Listening,
  type Transport,
} from "../net/transport.ts";
import type { ProblemScope } from "../problems/problem_set.ts";
import { Link, type Received } from "./link.ts";
import type { Identity, Message, Pdu } from "./messages.ts";
import { type Clock, systemClock, type Timer } from "../time/clock.ts";

/** The time that a peer has to identify itself. */
export const IDENTIFY_TIMEOUT_MS = 10_000;
/** Peers that may be waiting to identify themselves. One more pushes the oldest out. */
export const MAX_UNIDENTIFIED = 4096;
/** Time for the last answers to leave before a link is closed. */
const LINGER_MS = 100;
const REVOKED_TEXT = "the certificate is revoked";

/** A peer whose connection was accepted. */
export interface InboundPeer {
  readonly address: Address;
  /** What its certificate proves. Missing on a plain link. */
  readonly credential?: Credential;
  send(message: Message, tag?: number): void;
  /** Sends a PING, and resolves to whether its PONG came in time. If not, the link is lost. */
  probe(timeoutMs: number): Promise<boolean>;
  /** Closes the link behind what was sent. Its handler hears nothing more, not even onClose. */
  dismiss(): void;
}

/** What serves a peer that has identified itself. */
export interface PeerHandler {
  onReceive(received: Received): void;
  /** The link is gone: it was lost, or we closed it because its certificate was revoked. */
  onClose(reason: string, cause: "lost" | "revoked"): void;
}

export interface ListenerOptions {
  /** Port 0 picks a free one. */
  address: Address;
  /** Which program listens. */
  component: Identity["type"];
  log: Log;
  /**
   * Gets a peer's first message, unless that claims an id which its certificate does not prove.
   * Without a handler in return, the peer is dismissed.
   */
  onHello(inbound: InboundPeer, hello: Pdu): PeerHandler | undefined;
  /** A peer was refused, or its link closed, because its certificate is revoked. */
  onRevokedPeer?(credential: Credential): void;
  /** Where certRefused is raised. */
  problems?: ProblemScope;
  /** Plain TCP by default. */
  transport?: Transport;
  clock?: Clock;
  identifyTimeoutMs?: number;
}

/** A connection, from its acceptance until its link is closed. */
interface Accepted {
  inbound: InboundPeer;
  link: Link;
  handler?: PeerHandler;
  dismissed: boolean;
  /** Closes the link if the peer does not identify itself, or LINGER_MS after its dismissal. */
  timer: Timer;
}

/** Accepts RSPRO connections, and decides who gets as far as a greeting. */
export class Listener {
  readonly #options: ListenerOptions;
  readonly #clock: Clock;
  readonly #listening: Listening;
  readonly #refusals: RefusalLog;
  readonly #accepted = new Set<Accepted>();
  /** The connections whose peers have not identified themselves yet, oldest first. */
  readonly #unidentified = new Set<Accepted>();
  #revoked = NONE_REVOKED;

  constructor(options: ListenerOptions) {
    const { address, log, transport = tcp, clock = systemClock } = options;
    this.#options = options;
    this.#clock = clock;
    this.#refusals = new RefusalLog(log, clock);
    try {
      this.#listening = transport.listen(address, {
        log,
        onConnection: (connection) => this.#admit(connection),
        onRefusal: (peer, { failure, message, claimedNames }) =>
          this.#reportRefusal(peer, failure, message, claimedNames),
      });
    } catch (error) {
      throw listenError("RSPRO", address, error);
    }
  }

  get address(): Address {
    return this.#listening.address;
  }

  /** Refuses these certificates from now on, and closes their links. */
  setRevoked(list: RevocationList): void {
    this.#revoked = list;
    for (const accepted of this.#accepted) {
      if (this.#refuseIfRevoked(accepted)) accepted.handler?.onClose(REVOKED_TEXT, "revoked");
    }
  }

  /** Stops listening and closes every link behind what was sent, without calling handlers. */
  async close(): Promise<void> {
    this.#listening.close();
    const ended = [...this.#accepted].map(({ link }) => link.end());
    for (const accepted of this.#accepted) this.#forget(accepted);
    await Promise.all(ended);
  }

  #admit(connection: Connection): void {
    const { log, identifyTimeoutMs = IDENTIFY_TIMEOUT_MS } = this.#options;
    const { remote: address, credential } = connection;
    if (this.#unidentified.size >= MAX_UNIDENTIFIED) {
      this.#forget(this.#unidentified.values().next().value!);
    }
    const link = new Link(connection, {
      log,
      clock: this.#clock,
      answersIdAck: true,
      onReceive: (batch) => batch.forEach((received) => this.#receive(accepted, received)),
      onClose: (reason, tlsFailure) => {
        this.#forget(accepted);
        if (tlsFailure) this.#refusals.refused(address, tlsFailure, reason);
        if (!accepted.dismissed) accepted.handler?.onClose(reason, "lost");
      },
    });
    const inbound: InboundPeer = {
      address,
      credential,
      send: (message, tag) => link.send(message, tag),
      probe: (timeoutMs) => link.probe(timeoutMs),
      dismiss: () => this.#dismiss(accepted),
    };
    const timer = this.#clock.after(identifyTimeoutMs, () => {
      const seconds = identifyTimeoutMs / 1000;
      log.notice(`Closing ${formatAddress(address)}: it did not identify itself in ${seconds} s`);
      this.#forget(accepted);
    });
    const accepted: Accepted = { inbound, link, timer, dismissed: false };
    this.#accepted.add(accepted);
    this.#unidentified.add(accepted);
    this.#refuseIfRevoked(accepted);
  }

  #receive(accepted: Accepted, received: Received): void {
    if (accepted.dismissed) return;
    if (accepted.handler) return accepted.handler.onReceive(received);
    const { address, credential } = accepted.inbound;
    if ("garbled" in received) {
      const from = formatAddress(address);
      this.#options.log.error(`Cannot decode a message from ${from}: ${received.garbled}`);
      return this.#dismiss(accepted);
    }
    this.#unidentified.delete(accepted);
    accepted.timer.cancel();
    const claim = claimedName(received.msg);
    if (credential && claim && !credential.names.includes(claim)) {
      const reason = `wrong name: the certificate is for ${describeNames(credential.names)}, ` +
        `not ${claim}`;
      return this.#refuse(accepted, "wrongName", reason);
    }
    accepted.handler = this.#options.onHello(accepted.inbound, received);
    if (!accepted.handler) this.#dismiss(accepted);
  }

  #refuseIfRevoked(accepted: Accepted): boolean {
    const { credential } = accepted.inbound;
    if (accepted.dismissed || !credential || !isRevoked(credential, this.#revoked)) return false;
    this.#refuse(accepted, "revoked", `${REVOKED_TEXT} (${describeNames(credential.names)})`);
    this.#options.onRevokedPeer?.(credential);
    return true;
  }

  /** `names` are given if the peer was refused for its certificate, and are those in it. */
  #reportRefusal(peer: Address, cause: string, reason: string, names?: string[]): void {
    this.#refusals.refused(peer, cause, reason);
    if (names) raiseCertRefused(this.#options.problems, { names, peer, reason });
  }

  /** Tells our log and the peer why, and closes the link. */
  #refuse(accepted: Accepted, cause: "wrongName" | "revoked", reason: string): void {
    this.#reportRefusal(
      accepted.inbound.address,
      cause,
      reason,
      accepted.inbound.credential?.names,
    );
    const body = {
      sender: this.#options.component,
      severity: "fatal",
      code: "unknownClientConnected",
      errorString: reason.slice(0, 255),
    } as const;
    accepted.link.send({ kind: "errorInd", body });
    this.#dismiss(accepted);
  }

  #dismiss(accepted: Accepted): void {
    if (accepted.dismissed) return;
    accepted.dismissed = true;
    accepted.timer.cancel();
    if (this.#accepted.has(accepted)) {
      accepted.timer = this.#clock.after(LINGER_MS, () => this.#forget(accepted));
    }
  }

  #forget(accepted: Accepted): void {
    accepted.timer.cancel();
    this.#accepted.delete(accepted);
    this.#unidentified.delete(accepted);
    accepted.link.close();
  }
}

/**
 * The name that a certificate must have for this greeting. Undefined for a message that claims no
 * id, which the server and the bankd refuse themselves.
 */
function claimedName(hello: Message): string | undefined {
  if (hello.kind === "connectBankReq") return bankName(hello.body.bankId);
  const slot = hello.kind === "connectClientReq" ? hello.body.clientSlot : undefined;
  return slot && clientName(slot.clientId);
}
