import type { RestClient } from "../../api/client.ts";
import { REQUEST_TIMEOUT_MS, RestError } from "../../api/connection.ts";
import { errorText } from "../../text/error_text.ts";
import { sleep } from "../../time/clock.ts";
import { BorrowError, EXIT, say } from "./report.ts";

/** Renewals are this frequent even with a long ttl, as they also tell of a lease that was ended. */
const MAX_RENEWAL_INTERVAL_MS = 2000;
const RENEWALS_PER_TTL = 4;
const RETRY_MS = 200;
/** How long the end of a lease is offered to a server that is away. */
const MAX_ENDING_MS = 10_000;

/** A lease that is renewed from its creation until `end`. */
export class HeldLease {
  readonly #api: RestClient;
  readonly #id: string;
  readonly #ttlMs: number;
  readonly #lost = new AbortController();
  readonly #ending = new AbortController();
  /** The earliest time at which the server may give the card to another job. */
  #expiresAt: number;

  constructor(api: RestClient, id: string, ttlMs: number) {
    this.#api = api;
    this.#id = id;
    this.#ttlMs = ttlMs;
    this.#expiresAt = performance.now() + ttlMs;
    this.#keepRenewing();
  }

  /** Is aborted, with a BorrowError as its reason, when the lease has ended or may have. */
  get lost(): AbortSignal {
    return this.#lost.signal;
  }

  /** Gives the card back. It never throws: a lease that cannot be ended runs out. */
  async end(): Promise<void> {
    this.#ending.abort();
    // A server that comes back starts the ttl again, so even a lost lease is offered to it, once.
    const giveUpAt = performance.now() + Math.min(this.#ttlMs, MAX_ENDING_MS);
    let mayHaveEnded = false;
    for (;;) {
      const timeoutMs = Math.max(giveUpAt - performance.now(), RETRY_MS);
      try {
        return await this.#api.endLease(this.#id, { timeoutMs });
      } catch (error) {
        if (!(error instanceof RestError)) throw error;
        if (this.lost.aborted || (error.status === 404 && mayHaveEnded)) return;
        if (error.status === 404) return this.#lose("it had ended before the command did");
        if (!error.isTransient || performance.now() + RETRY_MS >= giveUpAt) {
          return say(`${error.message}\nThe lease runs out within ${this.#ttlMs / 1000} s.`);
        }
        mayHaveEnded ||= error.failure === "unanswered";
      }
      await sleep(RETRY_MS);
    }
  }

  async #keepRenewing(): Promise<void> {
    const { signal } = this.#ending;
    const intervalMs = Math.min(this.#ttlMs / RENEWALS_PER_TTL, MAX_RENEWAL_INTERVAL_MS);
    let failure: string | undefined;
    for (;;) {
      const leftMs = (): number => this.#expiresAt - performance.now();
      await sleep(Math.min(failure ? RETRY_MS : intervalMs, leftMs()));
      if (signal.aborted) return;
      if (failure && leftMs() <= 0) {
        return this.#lose(`it could not be renewed for ${this.#ttlMs / 1000} s. ${failure}`);
      }
      // A request into a dead connection must leave time for another. If this process was paused
      // for longer than the ttl, the server is still asked once.
      const timeoutMs = Math.min(
        this.#ttlMs / 2,
        REQUEST_TIMEOUT_MS,
        failure ? leftMs() : Infinity,
      );
      const sentAt = performance.now();
      try {
        await this.#api.renewLease(this.#id, { timeoutMs, signal });
        this.#expiresAt = sentAt + this.#ttlMs;
        failure = undefined;
      } catch (error) {
        if (signal.aborted) return;
        if (error instanceof RestError && error.status === 404) {
          return this.#lose('the server has ended it; "osmo-remsim history" tells why');
        }
        failure = errorText(error);
      }
    }
  }

  #lose(why: string): void {
    this.#lost.abort(new BorrowError(EXIT.leaseLost, `Lost the lease: ${why}`));
  }
}
