import type { Message } from "./messages.ts";

/** Messages that may be kept for a peer that has not confirmed them. */
export const MAX_UNCONFIRMED = 4096;
/** Each side confirms after this many messages, so that the other can forget them. */
export const CONFIRM_EVERY = 128;
/** The longest that a bankd keeps a session without a link. */
export const MAX_HOLD_MS = 300_000;
/** Counts wrap round here, as the wire has 31 bits for them. */
const COUNT_MODULUS = 2 ** 31;

/** A message with the tag that it was sent under. */
export interface Sent {
  message: Message;
  tag: number;
}

/**
 * One side's account of a session that can outlive its link: how many messages it has received,
 * and those of its own that may not have arrived. Only commands, line changes and answers count.
 */
export class ReplayBuffer {
  #received: number;
  #confirmed: number;
  #unconfirmed: Sent[] = [];

  /** Tests start both counts at `first`, to reach the wrap. */
  constructor(first = 0) {
    this.#received = this.#confirmed = first;
  }

  get received(): number {
    return this.#received;
  }

  /** The messages to resend on resuming, once the peer's final count is confirmed. */
  get unconfirmed(): readonly Sent[] {
    return this.#unconfirmed;
  }

  /** Counts a message from the peer. Returns the confirmation to send, if one is due. */
  noteReceived(): Message | undefined {
    const received = this.#received = (this.#received + 1) % COUNT_MODULUS;
    return received % CONFIRM_EVERY === 0 ? { kind: "receivedInd", body: { received } } : undefined;
  }

  /** Keeps a message of ours until it is confirmed. False if there is no room for it. */
  keep(message: Message, tag: number): boolean {
    if (this.#unconfirmed.length >= MAX_UNCONFIRMED) return false;
    this.#unconfirmed.push({ message, tag });
    return true;
  }

  /**
   * Takes the peer's count, and forgets what that covers. False, with nothing changed, if the count
   * is below an earlier one or above what was sent.
   */
  confirm(count: number): boolean {
    const arrived = (count - this.#confirmed + COUNT_MODULUS) % COUNT_MODULUS;
    if (arrived > this.#unconfirmed.length) return false;
    this.#unconfirmed.splice(0, arrived);
    this.#confirmed = count;
    return true;
  }
}
