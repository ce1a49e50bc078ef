import type { Log } from "../log/log.ts";
import { errorText } from "../text/error_text.ts";
import { type Address, formatAddress } from "../net/address.ts";
import { Backoff } from "./backoff.ts";
import type { Connection, Transport } from "../net/transport.ts";
import type { Clock, Timer } from "../time/clock.ts";
import { Link, type Received } from "./link.ts";
import type { Body, Message, Result } from "./messages.ts";

/** The time allowed for dialling, and again for the peer's answer. */
export const CONNECT_TIMEOUT_MS = 10_000;
/** A failure that keeps its reason is logged this often. */
const REPEAT_LOG_MS = 600_000;

/** The names are those that event scripts see. REESTABLISH is dialling. */
export type LinkState = "INIT" | "REESTABLISH" | "ESTABLISHED" | "CONNECTED" | "REESTABLISH_DELAY";

const PEER_TYPES = { server: "remsimServer", bankd: "remsimBankd" } as const;
const ADVICE: Partial<Record<Result, string>> = {
  identityInUse: "check that no other program uses the same id and slot",
  cardNotPresent: "check the slot map, and that the bank slot holds a card",
  unsupportedProtocolVersion: "check that it speaks RSPRO version 2",
};

export interface UplinkOptions {
  /** What must be at the other end. */
  peer: keyof typeof PEER_TYPES;
  log: Log;
  transport: Transport;
  clock: Clock;
  /** The connectClientReq or connectBankReq that opens each connection. */
  hello(): Message;
  /** Every change of state, with its reason when that is a failure. */
  onState(state: LinkState, failure?: string): void;
  /** The peer has accepted us; CONNECTED follows. */
  onWelcome?(welcome: Body<"connectClientRes">): void;
  /** What arrives while CONNECTED; see LinkOptions. */
  onReceive(batch: Received[]): void;
  isBusy?(): boolean;
  connectTimeoutMs?: number;
}

/** A link that dials, introduces itself and reconnects for ever. */
export class Uplink {
  readonly #options: UplinkOptions;
  #state: LinkState = "INIT";
  #address: Address = { host: "", port: 0 };
  #peerName = "";
  /** Why the peer is about to refuse us, if it has said. */
  #explanation: string | undefined;
  #backoff = new Backoff();
  #dialling: AbortController | undefined;
  #link: Link | undefined;
  #timer: Timer | undefined;
  #lastFailure = { reason: "", loggedAt: 0 };

  constructor(options: UplinkOptions) {
    this.#options = options;
  }

  get state(): LinkState {
    return this.#state;
  }

  /** Leaves the present peer, if any, for this one. With TLS it must prove `peerName`. */
  connect(address: Address, peerName: string): void {
    this.#peerName = peerName;
    this.#address = address;
    this.#backoff = new Backoff();
    this.#lastFailure.reason = "";
    this.#dial();
  }

  /** Closes the link and stays down. Resolves when what was sent before has left. */
  async disconnect(): Promise<void> {
    const ended = this.#link?.end();
    this.#hangUp();
    this.#enter("INIT");
    await ended;
  }

  /** Gives the connection up as broken, and dials again. */
  drop(reason: string): void {
    if (this.#state === "INIT") return;
    const verb = this.#state === "CONNECTED" ? "Lost" : "Cannot connect to";
    const failure = `${verb} ${this.#name}: ${reason}`;
    const now = this.#options.clock.now();
    const { reason: last, loggedAt } = this.#lastFailure;
    if (failure === last && now - loggedAt < REPEAT_LOG_MS) this.#options.log.debug(failure);
    else {
      this.#options.log.error(`${failure}; retrying`);
      this.#lastFailure = { reason: failure, loggedAt: now };
    }
    this.#after(this.#backoff.delay(now, Math.random()), () => this.#dial());
    this.#link?.close();
    this.#dialling?.abort();
    this.#enter("REESTABLISH_DELAY", failure);
  }

  /** Sends a message if CONNECTED. Nothing is ever kept for a later connection. */
  send(message: Message, tag = 0): void {
    if (this.#state === "CONNECTED") this.#link?.send(message, tag);
  }

  get #name(): string {
    return `the ${this.#options.peer} at ${formatAddress(this.#address)}`;
  }

  async #dial(): Promise<void> {
    this.#hangUp();
    const { signal } = this.#dialling = new AbortController();
    this.#expect("check the address and the route to it");
    this.#enter("REESTABLISH");
    const { transport, clock, log, isBusy } = this.#options;
    let conn: Connection;
    try {
      conn = await transport.dial(this.#address, { peerName: this.#peerName, signal });
    } catch (error) {
      if (!signal.aborted) this.drop(errorText(error));
      return;
    }
    if (signal.aborted) return conn.close();
    this.#dialling = this.#explanation = undefined;
    this.#link = new Link(conn, {
      log,
      clock,
      isBusy,
      onReceive: (batch) => this.#receive(batch),
      onClose: (reason) => this.drop(this.#explanation ?? reason),
    });
    this.#link.send(this.#options.hello());
    this.#expect(`check that this is the RSPRO port of a ${this.#options.peer}`);
    this.#enter("ESTABLISHED");
  }

  #receive(batch: Received[]): void {
    while (this.#state === "ESTABLISHED" && batch.length > 0) {
      const first = batch.shift()!;
      if ("garbled" in first) {
        this.#options.log.error(`Cannot decode a message from ${this.#name}: ${first.garbled}`);
      } else if (first.msg.kind === "connectClientRes" || first.msg.kind === "connectBankRes") {
        this.#onWelcome(first.msg.body);
      } else if (first.msg.kind === "errorInd") {
        const { code, errorString = code } = first.msg.body;
        this.#explanation = `it refused us: ${errorString}`;
      } else this.#options.log.notice(`Ignoring ${first.msg.kind} before ${this.#name} accepts us`);
    }
    if (this.#state === "CONNECTED" && batch.length > 0) this.#options.onReceive(batch);
  }

  #onWelcome(welcome: Body<"connectClientRes">): void {
    const { identity, result } = welcome;
    const expected = PEER_TYPES[this.#options.peer];
    if (identity.type !== expected) {
      return this.drop(`it is a ${identity.type}, not a ${expected}; check the address and port`);
    }
    if (result !== "ok") {
      const advice = ADVICE[result] ?? "check its log";
      return this.drop(this.#explanation ?? `it refused us with ${result}; ${advice}`);
    }
    this.#explanation = undefined;
    this.#timer?.cancel();
    this.#backoff.connected(this.#options.clock.now());
    this.#lastFailure.reason = "";
    const { name, software, swVersion } = identity;
    const how = this.#options.transport.encrypted ? ", encrypted" : "";
    this.#options.log.info(`Connected to ${this.#name} (${name}, ${software} ${swVersion})${how}`);
    this.#options.onWelcome?.(welcome);
    this.#enter("CONNECTED");
  }

  #expect(advice: string): void {
    const timeoutMs = this.#options.connectTimeoutMs ?? CONNECT_TIMEOUT_MS;
    this.#after(timeoutMs, () => this.drop(`no answer in ${timeoutMs / 1000} s; ${advice}`));
  }

  #after(delayMs: number, action: () => void): void {
    this.#timer?.cancel();
    this.#timer = this.#options.clock.after(delayMs, action);
  }

  #hangUp(): void {
    this.#timer?.cancel();
    this.#dialling?.abort();
    this.#link?.close();
  }

  #enter(state: LinkState, failure?: string): void {
    if (state === this.#state) return;
    this.#state = state;
    this.#options.onState(state, failure);
  }
}
