// Counts the outcomes of AUTHENTICATE (3GPP TS 31.102 clause 7.1.2) and of GSM's RUN GSM ALGORITHM.

import { describeStatus, isSuccess } from "../../iso7816/status_words.ts";
import { channelOf, CLASS_GSM, INS, isInterindustry, statusWord } from "../../iso7816/tpdu.ts";

export const AUTHENTICATE = 0x88;
const WRONG_MAC = 0x9862;
const WRONG_LENGTH = 0x6c;
/** The first byte of an answer that holds AUTS in place of keys. */
const SYNC_FAILURE_TAG = 0xdc;
/** In this context the card checks nothing, and its answer has no tag. */
const GSM_CONTEXT = 0x80;

/** How often the card gave each outcome. */
export interface AuthenticationCounts {
  accepted: number;
  wrongMac: number;
  outOfSync: number;
  /** Refused with another status word. `otherStatus` tells the last of those. */
  other: number;
  otherStatus: string | null;
  /** The card had an answer, and the modem has not fetched it. */
  unfetched: number;
}

export class Authentications {
  readonly counts: AuthenticationCounts = {
    accepted: 0,
    wrongMac: 0,
    outOfSync: 0,
    other: 0,
    otherStatus: null,
    unfetched: 0,
  };
  /** Refusals since the last AUTHENTICATE that was accepted, and what was wrong with the latest. */
  refusedInARow = 0;
  lastRefusal = "";
  /** A bit for each channel on which GET RESPONSE would fetch an AUTHENTICATE's answer. */
  #answerWaitsOn = 0;

  onReset(): void {
    this.#answerWaitsOn = 0;
  }

  /** Takes each command with its answer. True if that told the outcome of an AUTHENTICATE. */
  follow(command: Uint8Array, response: Uint8Array): boolean {
    const cla = command[0], ins = command[1], channel = 1 << channelOf(cla);
    const sw = statusWord(response);
    const fetchesAnswer = ins === INS.getResponse && (this.#answerWaitsOn & channel) !== 0;
    if (fetchesAnswer && sw >> 8 === WRONG_LENGTH) return false;
    this.#answerWaitsOn &= ~channel;
    if (fetchesAnswer) {
      if (response.length <= 2) return false;
      this.counts.unfetched--;
      this.#onAnswer(response[0]);
      return true;
    }
    if (ins !== AUTHENTICATE || !(isInterindustry(cla) || cla === CLASS_GSM)) return false;
    if (sw === WRONG_MAC) this.#onRefusal("wrongMac", "had a wrong MAC (9862)");
    else if (!isSuccess(sw)) {
      this.counts.otherStatus = `${response.subarray(-2).toHex()} (${describeStatus(sw)})`;
      this.#onRefusal("other", `got the status ${this.counts.otherStatus}`);
    } else if (cla === CLASS_GSM || command[3] === GSM_CONTEXT) this.#onAccepted();
    else if (response.length > 2) this.#onAnswer(response[0]);
    else {
      this.counts.unfetched++;
      this.#answerWaitsOn |= channel;
      return false;
    }
    return true;
  }

  #onAnswer(tag: number): void {
    if (tag === SYNC_FAILURE_TAG) this.#onRefusal("outOfSync", "was out of sync");
    else this.#onAccepted();
  }

  #onAccepted(): void {
    this.counts.accepted++;
    this.refusedInARow = 0;
  }

  #onRefusal(outcome: "wrongMac" | "outOfSync" | "other", cause: string): void {
    this.counts[outcome]++;
    this.refusedInARow++;
    this.lastRefusal = cause;
  }
}
