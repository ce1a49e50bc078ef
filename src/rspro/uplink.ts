import { RepeatFilter } from "../log/repeat_filter.ts";
import { type Address, formatAddress } from "../net/address.ts";
import type { Timer } from "../time/clock.ts";
import {
  Attempt,
  type AttemptEnd,
  type AttemptOptions,
  type Target,
  type Welcome,
} from "./attempt.ts";
import { Backoff } from "./backoff.ts";
import type { Received } from "./link.ts";
import type { Message } from "./messages.ts";

/** A failure that keeps its reason is logged this often. */
const REPEAT_LOG_MS = 600_000;
/** While useFastRedial() holds, attempts begin this far apart, to catch the network's return soon. */
const FAST_REDIAL_MS = 400;
/** A bank slot that is empty is asked again at least this often, so that a new card is soon used. */
const NO_CARD_DELAY_MS = 1500;
/** The time that a probe's PONG has. */
const PROBE_TIMEOUT_MS = 3000;
/**
 * On a slow link, FAST_REDIAL_MS and PROBE_TIMEOUT_MS stretch to this many round trips. An attempt needs
 * three: for TCP, TLS and the greeting.
 */
const TIMEOUT_IN_ROUND_TRIPS = 4;

/** The names are those that event scripts see. REESTABLISH is dialling. */
export type LinkState = "INIT" | "REESTABLISH" | "ESTABLISHED" | "CONNECTED" | "REESTABLISH_DELAY";

/** Why a link is down. */
export interface LinkFailure {
  /** A clause, without the peer's name. */
  reason: string;
  end: AttemptEnd;
}

export interface UplinkOptions extends AttemptOptions {
  /** The connectClientReq or connectBankReq that opens each connection. */
  hello(): Message;
  /** Every change of state, with its reason when that is a failure. */
  onState(state: LinkState, failure?: string): void;
  /** The peer has accepted us. CONNECTED follows, unless this drops the link. */
  onWelcome?(welcome: Welcome): void;
  /** The peer has answered and turned us away. REESTABLISH_DELAY follows. */
  onRefusal?(): void;
  /** What arrives while CONNECTED; see LinkOptions. */
  onReceive(batch: Received[]): void;
  /** While this holds, attempts follow each other quickly and do not wait for their time-outs. */
  useFastRedial?(): boolean;
}

/** A link that dials, introduces itself and reconnects for ever. */
export class Uplink {
  readonly #options: UplinkOptions;
  #state: LinkState = "INIT";
  #target: Target = { address: { host: "", port: 0 }, peerName: "" };
  #backoff = new Backoff();
  #attempt: Attempt | undefined;
  /**
   * An unfinished attempt that a newer one has replaced. It never becomes the link, and runs on only
   * to measure. If it gets an answer, the network is back but slower, and attempts need more time.
   */
  #abandonedDial: Attempt | undefined;
  /** For the next attempt. */
  #timer: Timer | undefined;
  /** The last two round trips. The smaller counts, since one may have spanned a stall. */
  #roundTripsMs = [0, 0];
  #probing = false;
  #failure: LinkFailure | undefined;
  readonly #failures: RepeatFilter;

  constructor(options: UplinkOptions) {
    this.#options = options;
    this.#failures = new RepeatFilter({ periodMs: REPEAT_LOG_MS, maxKeys: 1 }, options.clock);
  }

  get state(): LinkState {
    return this.#state;
  }

  /** The last failure, until the peer accepts us or we leave it. It is set before onState. */
  get failure(): LinkFailure | undefined {
    return this.#failure;
  }

  /** Leaves the present peer, if any, for this one. With TLS it must prove `peerName`. */
  connect(address: Address, peerName: string): void {
    this.#leave();
    this.#target = { address, peerName };
    this.#backoff = new Backoff();
    this.#failures.reset();
    this.#dial();
  }

  /** Closes the link and stays down. Resolves when what was sent before has left. */
  async disconnect(): Promise<void> {
    const ended = this.#leave();
    this.#enter("INIT");
    await ended;
  }

  /** Gives the connection up as broken, and dials again. */
  drop(reason: string, end: AttemptEnd = "lost"): void {
    if (this.#state === "INIT") return;
    this.#failure = { reason, end };
    const { clock, useFastRedial } = this.#options;
    const verb = this.#state === "CONNECTED" ? "Lost" : "Cannot connect to";
    const failure = `${verb} ${this.#name}: ${reason}`;
    this.#logFailure(failure);
    const delayMs = useFastRedial?.()
      ? Math.max(0, (this.#attempt?.startedAt ?? clock.now()) + FAST_REDIAL_MS - clock.now())
      : this.#backoff.delay(clock.now(), Math.random());
    this.#attempt?.close();
    this.#attempt = undefined;
    this.#dialIn(end === "noCard" ? Math.min(delayMs, NO_CARD_DELAY_MS) : delayMs);
    this.#enter("REESTABLISH_DELAY", failure);
  }

  /** Sends a message if CONNECTED. Nothing is ever kept for a later connection. */
  send(message: Message, tag = 0): void {
    if (this.#state === "CONNECTED") this.#attempt?.link?.send(message, tag);
  }

  /** Lets a peer that waits for TCP's acknowledgement send on. */
  acknowledge(): void {
    this.#attempt?.link?.acknowledge();
  }

  /** Sends a PING now, and drops the link unless its PONG comes soon. */
  async probe(): Promise<void> {
    if (this.#state !== "CONNECTED" || this.#probing) return;
    const { clock } = this.#options;
    const sentAt = clock.now();
    this.#probing = true;
    const alive = await this.#attempt?.link?.probe(this.#scaledTimeout(PROBE_TIMEOUT_MS));
    this.#probing = false;
    if (alive) this.#roundTripsMs = [this.#roundTripsMs[1], clock.now() - sentAt];
  }

  get #name(): string {
    return `the ${this.#options.peer} at ${formatAddress(this.#target.address)}`;
  }

  #scaledTimeout(atLeastMs: number): number {
    return Math.max(atLeastMs, TIMEOUT_IN_ROUND_TRIPS * Math.min(...this.#roundTripsMs));
  }

  #dial(): void {
    const options = this.#options;
    if (this.#abandonedDial) this.#attempt?.close();
    else this.#abandonedDial = this.#attempt;
    const attempt: Attempt = new Attempt(options, this.#target, options.hello(), {
      onDialled: () => attempt === this.#attempt && this.#enter("ESTABLISHED"),
      onWelcome: (welcome) => {
        if (attempt === this.#abandonedDial) this.#slowRedial(attempt);
        else this.#onWelcome(attempt, welcome);
      },
      onReceive: (batch) => options.onReceive(batch),
      onEnd: (reason, end) => {
        if (attempt !== this.#abandonedDial) {
          if (end !== "lost") options.onRefusal?.();
          this.drop(reason, end);
        } else if (end === "lost") this.#abandonedDial = undefined;
        else this.#slowRedial(attempt);
      },
    });
    this.#attempt = attempt;
    if (options.useFastRedial?.()) this.#dialIn(this.#scaledTimeout(FAST_REDIAL_MS));
    this.#enter("REESTABLISH");
  }

  /** An abandoned dial was answered late, so the network is slow. Wait twice that long before dialling again. */
  #slowRedial(abandoned: Attempt): void {
    this.#closeAbandonedDial();
    if (this.#attempt) this.#dialIn(2 * (this.#options.clock.now() - abandoned.startedAt));
  }

  #onWelcome(attempt: Attempt, welcome: Welcome): void {
    const { clock, log, transport, onWelcome } = this.#options;
    this.#timer?.cancel();
    this.#closeAbandonedDial();
    this.#roundTripsMs = [attempt.greetingMs, attempt.greetingMs];
    this.#backoff.connected(clock.now());
    this.#failures.reset();
    this.#failure = undefined;
    const { name, software, swVersion } = welcome.identity;
    const how = transport.encrypted ? ", encrypted" : "";
    log.info(`Connected to ${this.#name} (${name}, ${software} ${swVersion})${how}`);
    onWelcome?.(welcome);
    if (attempt === this.#attempt) this.#enter("CONNECTED");
  }

  #logFailure(failure: string): void {
    const level = this.#failures.levelFor(failure, "error");
    this.#options.log[level](level === "debug" ? failure : `${failure}; retrying`);
  }

  #dialIn(delayMs: number): void {
    this.#timer?.cancel();
    this.#timer = this.#options.clock.after(delayMs, () => this.#dial());
  }

  #closeAbandonedDial(): void {
    this.#abandonedDial?.close();
    this.#abandonedDial = undefined;
  }

  #leave(): Promise<void> | undefined {
    const ended = this.#attempt?.end();
    this.#attempt = this.#failure = undefined;
    this.#timer?.cancel();
    this.#closeAbandonedDial();
    return ended;
  }

  #enter(state: LinkState, failure?: string): void {
    if (state === this.#state) return;
    this.#state = state;
    this.#options.onState(state, failure);
  }
}
