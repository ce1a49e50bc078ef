// The bankd's side of a session that outlives its link, without I/O or a clock.

import type { Credential } from "../../net/transport.ts";
import { MAX_HOLD_MS, ReplayBuffer } from "../../rspro/replay_buffer.ts";
import type { RideOutGrant, RideOutRequest } from "../../rspro/messages.ts";

const TOKEN_BYTES = 16;
/** The client notices a loss after us, and needs time to dial. */
const GRACE_MS = 2000;

/** What a new link's greeting is to this session. */
export type Claim =
  /** It resumes the session, and the replay buffer now holds just the answers that it lacks. */
  | "resumes"
  /** It has the token, but a later greeting has overtaken it. The client has given it up. */
  | "stale"
  /** It has no right to the session. */
  | "foreign";

/** What a client must show to resume, and what it may have missed. */
export class ResumeState {
  readonly replayBuffer: ReplayBuffer = new ReplayBuffer();
  /** A session that began with TLS can be resumed only with TLS. */
  readonly #isEncrypted: boolean;
  readonly #token = crypto.getRandomValues(new Uint8Array(TOKEN_BYTES));
  readonly #holdMs: number;
  #lastAttempt = 0;

  constructor(request: RideOutRequest, credential: Credential | undefined) {
    this.#holdMs = Math.min(request.holdMs, MAX_HOLD_MS);
    this.#isEncrypted = credential !== undefined;
  }

  /** How long to wait for the client after its link is lost. */
  get keepMs(): number {
    return Math.min(this.#holdMs + GRACE_MS, MAX_HOLD_MS);
  }

  /** The grant in the welcome that opens the session. */
  get firstGrant(): RideOutGrant {
    return { holdMs: this.#holdMs, token: this.#token };
  }

  /** The grant for resuming. The old link must be closed, or the count could still grow. */
  get renewedGrant(): RideOutGrant {
    return { ...this.firstGrant, received: this.replayBuffer.received };
  }

  /**
   * The listener has checked that `credential` proves the client's name and is not revoked. It need
   * not be the one that began the session, since a client's identity may be renewed.
   */
  judge(request: RideOutRequest | undefined, credential: Credential | undefined): Claim {
    const resume = request?.resume;
    if (
      !resume || (credential !== undefined) !== this.#isEncrypted || !this.#isToken(resume.token)
    ) {
      return "foreign";
    }
    if (resume.attempt <= this.#lastAttempt) return "stale";
    if (!this.replayBuffer.confirm(resume.received)) return "foreign";
    this.#lastAttempt = resume.attempt;
    return "resumes";
  }

  /** Looks at every byte, so that the time taken does not tell how much of a guess was right. */
  #isToken(shown: Uint8Array): boolean {
    return this.#token.reduce((differing, byte, i) => differing | (byte ^ shown[i]), 0) === 0;
  }
}
