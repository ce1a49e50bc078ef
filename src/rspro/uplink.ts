import type { Log } from "../log/log.ts";
import { errorText } from "../text/error_text.ts";
import { type Address, formatAddress } from "./address.ts";
import { Backoff } from "./backoff.ts";
import { dial } from "./dial.ts";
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
  /** The connectClientReq or connectBankReq that opens each connection. */
  hello(): Message;
  /** Every change of state, with its reason when that is a failure. */
  onState(state: LinkState, failure?: string): void;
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
  #backoff = new Backoff();
  #dialling: AbortController | undefined;
  #link: Link | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #lastFailure = { reason: "", loggedAt: 0 };

  constructor(options: UplinkOptions) {
    this.#options = options;
  }

  get state(): LinkState {
    return this.#state;
  }

  /** Leaves the present peer, if any, for this one. */
  connect(address: Address): void {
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
    const now = performance.now();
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
    let conn: Deno.TcpConn;
    try {
      conn = await dial(this.#address, signal);
    } catch (error) {
      if (!signal.aborted) this.drop(`${errorText(error)}; check that it runs at this address`);
      return;
    }
    if (signal.aborted) return conn.close();
    this.#dialling = undefined;
    this.#link = new Link(conn, {
      log: this.#options.log,
      isBusy: this.#options.isBusy,
      onReceive: (batch) => this.#receive(batch),
      onClose: (reason) => this.drop(reason),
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
      } else this.#options.log.notice(`Ignoring ${first.msg.kind} before ${this.#name} accepts us`);
    }
    if (this.#state === "CONNECTED" && batch.length > 0) this.#options.onReceive(batch);
  }

  #onWelcome({ identity, result }: Body<"connectClientRes">): void {
    const expected = PEER_TYPES[this.#options.peer];
    if (identity.type !== expected) {
      return this.drop(`it is a ${identity.type}, not a ${expected}; check the address and port`);
    }
    if (result !== "ok") {
      return this.drop(`it refused us with ${result}; ${ADVICE[result] ?? "check its log"}`);
    }
    clearTimeout(this.#timer);
    this.#backoff.connected(performance.now());
    this.#lastFailure.reason = "";
    const { name, software, swVersion } = identity;
    this.#options.log.info(`Connected to ${this.#name} (${name}, ${software} ${swVersion})`);
    this.#enter("CONNECTED");
  }

  #expect(advice: string): void {
    const timeoutMs = this.#options.connectTimeoutMs ?? CONNECT_TIMEOUT_MS;
    this.#after(timeoutMs, () => this.drop(`no answer in ${timeoutMs / 1000} s; ${advice}`));
  }

  #after(delayMs: number, action: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(action, delayMs);
  }

  #hangUp(): void {
    clearTimeout(this.#timer);
    this.#dialling?.abort();
    this.#link?.close();
  }

  #enter(state: LinkState, failure?: string): void {
    if (state === this.#state) return;
    this.#state = state;
    this.#options.onState(state, failure);
  }
}
