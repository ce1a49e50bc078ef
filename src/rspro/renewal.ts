// What a dialled link does when our identity is replaced. The link may be the only way to reach this
// host, so a bad identity must not cost it, and a good one must get onto it before the old is revoked.
//
// - A link that is up moves to the new identity once the peer has accepted that on a trial
//   connection. A trial that fails is repeated.
// - Until some peer has accepted the new identity, the transport keeps the old one as a fallback. A
//   link that is refused with one of the two dials again with the other.

import type { Transport } from "../net/transport.ts";
import type { Timer } from "../time/clock.ts";
import type { AttemptOptions, Target } from "./attempt.ts";
import { tryIdentities } from "./trial_link.ts";

const FIRST_RETRY_MS = 1000;
/** Under a minute, so that the peer's problem certRefused stands for as long as it refuses. */
const MAX_RETRY_MS = 50_000;

/** A link that the peer has accepted. */
export interface ConnectedLink {
  /** Such as "the server at 10.2.3.4:9998". */
  peerText: string;
  target: Target;
  /** The `ownChain` of the transport that dialled it. */
  ownChain: string | undefined;
  /** Whether it can be replaced without harm to a modem. */
  canMove(): boolean;
  /** Closes it, and dials again. */
  move(): void;
}

/** One serves one Uplink. Without TLS it does nothing. */
export class Renewal {
  readonly #options: AttemptOptions;
  /** The `ownChain` that the peer has refused last. */
  #refused: string | undefined;

  constructor(options: AttemptOptions) {
    this.#options = options;
  }

  /** What the next dial is to use. */
  get transport(): Transport {
    const { transport } = this.#options;
    return this.#refused === transport.ownChain && transport.fallback || transport;
  }

  /** A dial has failed because of the identity that it used. */
  onRefused(ownChain: string | undefined): void {
    this.#refused = ownChain;
  }

  /** Keeps `link` on our present identity, until the result is disposed of. */
  follow(link: ConnectedLink): Disposable {
    const { transport, clock, log } = this.#options;
    let timer: Timer | undefined;
    /** A trial's result counts only if this has not changed since it began. */
    let round = 0;
    const cancel = (): void => {
      round++;
      timer?.cancel();
    };

    const tryToMove = async (retryMs: number, lastReason?: string): Promise<void> => {
      const ownRound = round;
      const failure = await tryIdentities(this.#options, link.target);
      if (round !== ownRound) return;
      if (!failure) {
        transport.dropFallback?.();
        log.info(`Dialling ${link.peerText} again, with the new identity`);
        return link.move();
      }
      const { reason, concernsIdentity } = failure;
      if (concernsIdentity) this.onRefused(transport.ownChain);
      const text = `Cannot show the new identity to ${link.peerText}: ${reason}`;
      if (reason !== lastReason) log.error(`${text}; retrying, so do not revoke the old one yet`);
      timer = clock.after(retryMs, () => tryToMove(Math.min(2 * retryMs, MAX_RETRY_MS), reason));
    };

    const check = (): void => {
      cancel();
      if (link.ownChain === transport.ownChain) return;
      if (link.canMove()) return void tryToMove(FIRST_RETRY_MS);
      log.notice(
        `The link to ${link.peerText} keeps the old identity, and revoking that resets the modem; ` +
          "to move a link takes --ride-out, and a bankd of 1.2.0 or later",
      );
    };

    if (link.ownChain === transport.ownChain) transport.dropFallback?.();
    const watching = transport.watchIdentity?.(check);
    check();
    return {
      [Symbol.dispose](): void {
        cancel();
        watching?.[Symbol.dispose]();
      },
    };
  }
}
