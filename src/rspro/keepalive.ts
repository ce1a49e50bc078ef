import type { Clock, Timer } from "../time/clock.ts";

export const PING_INTERVAL_MS = 30_000;
export const PONG_TIMEOUT_MS = 10_000;

export interface KeepaliveOptions {
  clock: Clock;
  /** While this holds, a late PONG is excused. It does not excuse a probe's. */
  isBusy?(): boolean;
  pingIntervalMs?: number;
  pongTimeoutMs?: number;
}

/** Decides when a link is sent a PING, and when its silence means that it is dead. */
export class Keepalive {
  readonly #options: KeepaliveOptions;
  readonly #sendPing: () => void;
  readonly #onSilence: (waitedMs: number) => void;
  /** The timer for the next PING, or for the PONG that is due. */
  #timer: Timer | undefined;
  #pingSentAt: number | undefined;
  #probe: PromiseWithResolvers<boolean> | undefined;

  constructor(
    options: KeepaliveOptions,
    sendPing: () => void,
    onSilence: (waitedMs: number) => void,
  ) {
    this.#options = options;
    this.#sendPing = sendPing;
    this.#onSilence = onSilence;
    this.#rest(0);
  }

  /** Checks the link now, and resolves to whether it lives. Without a PONG in time it is dead. */
  probe(timeoutMs: number): Promise<boolean> {
    if (this.#probe) return this.#probe.promise;
    const { promise } = this.#probe = Promise.withResolvers<boolean>();
    this.#after(timeoutMs, () => this.#onSilence(timeoutMs));
    // PONGs carry no id, so a PING that is already on its way serves as the probe.
    if (this.#pingSentAt === undefined) this.#ping();
    return promise;
  }

  onPong(): void {
    if (this.#pingSentAt === undefined) return;
    this.#endProbe(true);
    this.#rest(this.#options.clock.now() - this.#pingSentAt);
  }

  /** The link has ended. */
  stop(): void {
    this.#timer?.cancel();
    this.#pingSentAt = undefined;
    this.#endProbe(false);
  }

  /** Waits for the rest of the interval, which began with the last PING. */
  #rest(elapsedMs: number): void {
    const { pingIntervalMs = PING_INTERVAL_MS } = this.#options;
    this.#pingSentAt = undefined;
    this.#after(Math.max(0, pingIntervalMs - elapsedMs), () => this.#routinePing());
  }

  #routinePing(): void {
    const { isBusy, pongTimeoutMs = PONG_TIMEOUT_MS } = this.#options;
    // Osmocom's bankd may never answer a PING that came while its card was busy: send another.
    this.#after(pongTimeoutMs, () => {
      if (isBusy?.()) this.#routinePing();
      else this.#onSilence(pongTimeoutMs);
    });
    this.#ping();
  }

  #ping(): void {
    this.#pingSentAt ??= this.#options.clock.now();
    this.#sendPing();
  }

  #endProbe(alive: boolean): void {
    this.#probe?.resolve(alive);
    this.#probe = undefined;
  }

  #after(delayMs: number, action: () => void): void {
    this.#timer?.cancel();
    this.#timer = this.#options.clock.after(delayMs, action);
  }
}
