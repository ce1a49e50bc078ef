import { RepeatFilter } from "../log/repeat_filter.ts";
import { type Address, formatAddress } from "../net/address.ts";
import { TlsError } from "../net/tls/failures.ts";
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
import { FAST_REDIAL_MS, RedialQueue } from "./redial_queue.ts";
import { Renewal } from "./renewal.ts";
import { tryIdentities } from "./trial_link.ts";

/** A failure that keeps its reason is logged this often. */
const REPEAT_LOG_MS = 600_000;
/**
 * A bankd that ends a session in good order has mostly lost its map, and the server is about to tell
 * us. So the next dial waits a little, and for a while "no card" is no error.
 */
const AFTER_ORDERLY_END = { delayMs: 250, quietMs: 2000 };
/** A bank slot that is empty is asked again at least this often, so that a new card is soon used. */
const NO_CARD_DELAY_MS = 1500;
/**
 * A dial whose TLS handshake has begun has found the network up, so the peer is mostly just slow, and
 * more handshakes would slow it further. But a proxy may have taken the connection and lost it, so
 * the dial is still repeated in time to be back within a second.
 */
const HANDSHAKE_REDIAL_MS = 750;
/** How long a probe waits for its PONG. */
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
  /**
   * Whether the connection can be replaced by one with a renewed identity, without harm to a modem.
   * By default only a connection to the server can.
   */
  canMove?(): boolean;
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
  /** The timer for the next attempt. */
  #timer: Timer | undefined;
  /** The last two round trips. The smaller counts, since one may have spanned a stall. */
  #roundTripsMs = [0, 0];
  #probing = false;
  #failure: LinkFailure | undefined;
  #quietUntil = -Infinity;
  readonly #renewal: Renewal;
  /** Keeps the link on our present identity, while it is CONNECTED. */
  #identityWatch: Disposable | undefined;
  /** The attempt whose peer's certificate was found to be revoked. It is looked into only once. */
  #revokedAttempt: Attempt | undefined;
  readonly #failures: RepeatFilter;

  constructor(options: UplinkOptions) {
    this.#options = options;
    this.#renewal = new Renewal(options);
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
    const { clock, transport, useFastRedial } = this.#options;
    const wasUp = this.#state === "CONNECTED";
    const failure = `${wasUp ? "Lost" : "Cannot connect to"} ${this.#name}: ${reason}`;
    // Why the present identity fails matters more than why the one before it does.
    const isQuiet = (end === "noCard" && clock.now() < this.#quietUntil) ||
      (this.#attempt?.failedForIdentity && this.#attempt.ownChain !== transport.ownChain);
    if (isQuiet) this.#options.log.debug(failure);
    else this.#logFailure(failure);
    const delayMs = useFastRedial?.()
      ? Math.max(0, (this.#attempt?.startedAt ?? clock.now()) + FAST_REDIAL_MS - clock.now())
      : this.#backoff.delay(clock.now(), Math.random());
    this.#closeAttempt();
    if (wasUp) this.#dialIn(delayMs);
    else this.#redialIn(end === "noCard" ? Math.min(delayMs, NO_CARD_DELAY_MS) : delayMs);
    this.#enter("REESTABLISH_DELAY", failure);
  }

  /** Like drop(), for a connection that the peer has ended in good order. That is no error. */
  release(reason: string): void {
    if (this.#state === "INIT") return;
    const { clock, log } = this.#options;
    log.notice(`Leaving ${this.#name}: ${reason}`);
    this.#quietUntil = clock.now() + AFTER_ORDERLY_END.quietMs;
    this.#closeAttempt();
    const backoffMs = this.#backoff.delay(clock.now(), Math.random());
    this.#dialIn(Math.max(backoffMs, AFTER_ORDERLY_END.delayMs));
    this.#enter("REESTABLISH_DELAY");
  }

  /** Sends a message if CONNECTED. Nothing is ever kept for a later connection. */
  send(message: Message, tag = 0): void {
    if (this.#state === "CONNECTED") this.#attempt?.link?.send(message, tag);
  }

  /** Sends TCP's acknowledgement now, for a peer that holds its next message until then. */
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

  /**
   * Call this when `isRevoked` has a new list. A link to a peer whose certificate is on it is dropped,
   * unless the peer now shows a good one: its renewal must reset no modem.
   */
  async checkRevoked(): Promise<void> {
    const attempt = this.#attempt;
    if (!attempt?.credential || attempt === this.#revokedAttempt) return;
    if (!this.#options.isRevoked?.(attempt.credential)) return;
    this.#revokedAttempt = attempt;
    const options = { ...this.#options, transport: this.#renewal.transport };
    const failure = await tryIdentities(options, this.#target);
    if (failure && attempt === this.#attempt) this.drop(new TlsError("revoked").message);
  }

  get #name(): string {
    return `the ${this.#options.peer} at ${formatAddress(this.#target.address)}`;
  }

  get #redialQueue(): RedialQueue {
    return RedialQueue.for(this.#options.clock, formatAddress(this.#target.address));
  }

  #scaledTimeout(atLeastMs: number): number {
    return Math.max(atLeastMs, TIMEOUT_IN_ROUND_TRIPS * Math.min(...this.#roundTripsMs));
  }

  #dial(): void {
    const options = { ...this.#options, transport: this.#renewal.transport };
    this.#timer?.cancel();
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
        if (attempt.failedForIdentity) this.#renewal.onRefused(attempt.ownChain);
        if (attempt !== this.#abandonedDial) {
          if (end !== "lost") {
            this.#noteAnswer(attempt);
            options.onRefusal?.();
          }
          this.drop(reason, end);
        } else if (end === "lost") this.#abandonedDial = undefined;
        else this.#slowRedial(attempt);
      },
    });
    this.#attempt = attempt;
    if (options.useFastRedial?.()) this.#redialIn(this.#scaledTimeout(FAST_REDIAL_MS));
    this.#enter("REESTABLISH");
  }

  /** An abandoned dial was answered late, so the network is slow. Wait twice that long before dialling again. */
  #slowRedial(abandoned: Attempt): void {
    this.#closeAbandonedDial();
    if (this.#attempt) this.#redialIn(2 * (this.#options.clock.now() - abandoned.startedAt));
  }

  /** Tells the other links to this peer that it answers. */
  #noteAnswer({ startedAt }: Attempt): void {
    const { clock, useFastRedial } = this.#options;
    if (useFastRedial?.()) this.#redialQueue.onAnswer(clock.now() - startedAt);
  }

  #followIdentity({ ownChain }: Attempt): void {
    const { peer, canMove = () => peer === "server" } = this.#options;
    const move = (): void => {
      this.#closeAttempt();
      this.#dial();
    };
    const link = { peerText: this.#name, target: this.#target, ownChain, canMove, move };
    this.#identityWatch = this.#renewal.follow(link);
  }

  #onWelcome(attempt: Attempt, welcome: Welcome): void {
    const { clock, log, transport, onWelcome } = this.#options;
    this.#timer?.cancel();
    this.#closeAbandonedDial();
    this.#noteAnswer(attempt);
    this.#roundTripsMs = [attempt.greetingMs, attempt.greetingMs];
    this.#backoff.connected(clock.now());
    this.#failures.reset();
    this.#failure = undefined;
    const { name, software, swVersion } = welcome.identity;
    const how = transport.encrypted ? ", encrypted" : "";
    log.info(`Connected to ${this.#name} (${name}, ${software} ${swVersion})${how}`);
    onWelcome?.(welcome);
    if (attempt !== this.#attempt) return;
    this.#followIdentity(attempt);
    this.#enter("CONNECTED");
  }

  #logFailure(failure: string): void {
    const level = this.#failures.levelFor(failure, "error");
    this.#options.log[level](level === "debug" ? failure : `${failure}; retrying`);
  }

  #dialIn(delayMs: number): void {
    this.#timer?.cancel();
    this.#timer = this.#options.clock.after(delayMs, () => this.#dial());
  }

  /** Like #dialIn, after an attempt that failed or has no answer yet. A fast redial takes turns. */
  #redialIn(delayMs: number): void {
    const { clock, useFastRedial } = this.#options;
    if (!useFastRedial?.()) return this.#dialIn(delayMs);
    this.#timer?.cancel();
    let turn: Timer | undefined;
    const delay = clock.after(delayMs, () => {
      const { hasBegunHandshake, startedAt = 0 } = this.#attempt ?? {};
      const leftMs = hasBegunHandshake ? startedAt + HANDSHAKE_REDIAL_MS - clock.now() : 0;
      if (leftMs > 0) return this.#redialIn(Math.ceil(leftMs));
      turn = this.#redialQueue.join({
        diallingSince: this.#attempt?.startedAt,
        dial: () => this.#dial(),
      });
    });
    this.#timer = { cancel: () => (turn ?? delay).cancel() };
  }

  #closeAttempt(): void {
    this.#identityWatch?.[Symbol.dispose]();
    this.#attempt?.close();
    this.#attempt = undefined;
  }

  #closeAbandonedDial(): void {
    this.#abandonedDial?.close();
    this.#abandonedDial = undefined;
  }

  #leave(): Promise<void> | undefined {
    const ended = this.#attempt?.end();
    this.#attempt = this.#failure = undefined;
    this.#identityWatch?.[Symbol.dispose]();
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
