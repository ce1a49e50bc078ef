import type { Log } from "../log/log.ts";
import type { Address } from "../net/address.ts";
import { raiseCertRefused } from "../net/tls/certificate_problems.ts";
import { concernsIdentity, TlsError } from "../net/tls/failures.ts";
import type { Connection, Credential, DialOptions, Transport } from "../net/transport.ts";
import type { ProblemScope } from "../problems/problem_set.ts";
import { errorText } from "../text/error_text.ts";
import type { Clock, Timer } from "../time/clock.ts";
import { Link, type Received } from "./link.ts";
import type { Body, Message, Result } from "./messages.ts";

/** The time allowed for dialling, and again for the peer's answer. */
export const CONNECT_TIMEOUT_MS = 10_000;

const PEER_TYPES = { server: "remsimServer", bankd: "remsimBankd" } as const;
const ADVICE: Partial<Record<Result, string>> = {
  identityInUse: "check that no other program uses the same id and slot",
  cardNotPresent: "check the slot map, and that the bank slot holds a card",
  unsupportedProtocolVersion: "check that it speaks RSPRO version 2",
};

export type Welcome = Body<"connectClientRes">;

export interface AttemptOptions {
  /** The kind of program that must answer. */
  peer: keyof typeof PEER_TYPES;
  log: Log;
  transport: Transport;
  clock: Clock;
  /** While this holds, a late PONG is excused. */
  isBusy?(): boolean;
  connectTimeoutMs?: number;
  /** Where certRefused is raised if we refuse the peer's certificate. */
  problems?: ProblemScope;
  /** A peer with such a certificate is refused before it hears anything. */
  isRevoked?(credential: Credential): boolean;
}

/** Dials `target`. Rejects as the transport does, and with a TlsError if the peer is revoked. */
export async function dial(
  { transport, isRevoked }: AttemptOptions,
  { address, peerName }: Target,
  options: Omit<DialOptions, "peerName">,
): Promise<Connection> {
  const connection = await transport.dial(address, { peerName, ...options });
  const { credential } = connection;
  if (!credential || !isRevoked?.(credential)) return connection;
  connection.close();
  throw new TlsError("revoked", undefined, { claimedNames: credential.names });
}

/** The peer to dial. With TLS the peer must prove `peerName`. */
export interface Target {
  address: Address;
  peerName: string;
}

/** With "refused" and "noCard" the peer has answered, and we cannot work together now. */
export type AttemptEnd = "lost" | "refused" | "noCard";

/** What an attempt reports, in this order. Nothing follows `onEnd`, `close()` or `end()`. */
export interface AttemptEvents {
  onDialled(): void;
  onWelcome(welcome: Welcome): void;
  onReceive(batch: Received[]): void;
  onEnd(reason: string, end: AttemptEnd): void;
}

/** One connection to a peer: dialling, the greeting, and then the link. */
export class Attempt {
  readonly startedAt: number;
  /** The certificates that it shows; see Transport. */
  readonly ownChain: string | undefined;
  /** Whether it has failed in a way that another identity might not. */
  failedForIdentity = false;
  /** The time from our greeting to the peer's welcome. */
  greetingMs = 0;
  /** Whether a TLS handshake has begun, which costs the peer work even if we give up. */
  hasBegunHandshake = false;
  link: Link | undefined;
  /** What the peer's certificate has proved. */
  credential: Credential | undefined;
  readonly #options: AttemptOptions;
  readonly #events: AttemptEvents;
  readonly #abort = new AbortController();
  #timer: Timer | undefined;
  #greetedAt = 0;
  #welcomed = false;
  /** Why the peer is about to refuse us, if it has said. */
  #explanation: string | undefined;

  constructor(options: AttemptOptions, target: Target, hello: Message, events: AttemptEvents) {
    this.#options = options;
    this.#events = events;
    this.startedAt = options.clock.now();
    this.ownChain = options.transport.ownChain;
    this.#dial(target, hello);
  }

  /** Ends the attempt at once, dropping what is unsent. */
  close(): void {
    this.#timer?.cancel();
    this.#abort.abort();
    this.link?.close();
  }

  /** Like close(), but resolves when what was sent before has left. */
  async end(): Promise<void> {
    const ended = this.link?.end();
    this.close();
    await ended;
  }

  async #dial(target: Target, hello: Message): Promise<void> {
    const { transport, clock, log, isBusy, peer } = this.#options;
    const { signal } = this.#abort;
    // One of Osmocom's programs takes a TLS handshake for the start of a long frame, and waits.
    const tlsAdvice = transport.encrypted ? ", and that it speaks TLS" : "";
    this.#expect(`check the address and the route to it${tlsAdvice}`);
    let conn: Connection;
    try {
      const onHandshake = (): void => void (this.hasBegunHandshake = true);
      conn = await dial(this.#options, target, { signal, onHandshake });
    } catch (error) {
      if (signal.aborted) return;
      const reason = errorText(error);
      const names = error instanceof TlsError && error.claimedNames;
      if (names) raiseCertRefused(this.#options.problems, { names, peer: target.address, reason });
      const failure = error instanceof TlsError ? error.failure : undefined;
      this.failedForIdentity = concernsIdentity(failure);
      return this.#fail(reason, failure === "revoked" ? "refused" : "lost");
    }
    if (signal.aborted) return conn.close();
    this.credential = conn.credential;
    this.link = new Link(conn, {
      log,
      clock,
      isBusy,
      onReceive: (batch) => this.#receive(batch),
      onClose: (reason, tlsFailure) => {
        this.failedForIdentity = this.#explanation !== undefined || concernsIdentity(tlsFailure);
        this.#fail(this.#explanation ?? reason, this.#explanation ? "refused" : "lost");
      },
    });
    this.#greetedAt = clock.now();
    this.link.send(hello);
    this.#expect(`check that this is the RSPRO port of a ${peer}`);
    this.#events.onDialled();
  }

  #receive(batch: Received[]): void {
    const { log, peer } = this.#options;
    const { signal } = this.#abort;
    while (!this.#welcomed && !signal.aborted && batch.length > 0) {
      const first = batch.shift()!;
      if ("garbled" in first) {
        log.error(`Cannot decode a message from the ${peer}: ${first.garbled}`);
      } else if (first.msg.kind === "connectClientRes" || first.msg.kind === "connectBankRes") {
        this.#onWelcome(first.msg.body);
      } else if (first.msg.kind === "errorInd") {
        const { code, errorString = code } = first.msg.body;
        this.#explanation = `it refused us: ${errorString}`;
      } else log.notice(`Ignoring ${first.msg.kind} before the ${peer} accepts us`);
    }
    if (!signal.aborted && batch.length > 0) this.#events.onReceive(batch);
  }

  #onWelcome(welcome: Welcome): void {
    const { identity: { type }, result } = welcome;
    const expected = PEER_TYPES[this.#options.peer];
    if (type !== expected) {
      return this.#fail(
        `it is a ${type}, not a ${expected}; check the address and port`,
        "refused",
      );
    }
    if (result !== "ok") {
      const advice = ADVICE[result] ?? "check its log";
      const reason = this.#explanation ?? `it refused us with ${result}; ${advice}`;
      return this.#fail(reason, result === "cardNotPresent" ? "noCard" : "refused");
    }
    this.#welcomed = true;
    this.#explanation = undefined;
    this.#timer?.cancel();
    this.greetingMs = this.#options.clock.now() - this.#greetedAt;
    this.#events.onWelcome(welcome);
  }

  #expect(advice: string): void {
    const { clock, connectTimeoutMs = CONNECT_TIMEOUT_MS } = this.#options;
    this.#timer?.cancel();
    this.#timer = clock.after(
      connectTimeoutMs,
      () => this.#fail(`no answer in ${connectTimeoutMs / 1000} s; ${advice}`, "lost"),
    );
  }

  #fail(reason: string, end: AttemptEnd): void {
    this.close();
    this.#events.onEnd(reason, end);
  }
}
