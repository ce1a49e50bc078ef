import {
  cannotBeEchoed,
  channelOf,
  CLASS_GSM,
  expectedLength,
  HEADER_LENGTH,
  INS,
  isStatusByte,
  MAX_RESPONSE_LENGTH,
  statusWord,
} from "../../iso7816/tpdu.ts";

/** "Technical problem": what the modem gets when the card gives nothing that T=0 can carry. */
export const FAILURE: Reply = { sw: 0x6f00 };
const WRONG_LENGTH = 0x6c;

/** What goes to the modem: exactly P3 bytes or none, and a status word. */
export interface Reply {
  data?: Uint8Array;
  sw: number;
}

/** A response that waits for a GET RESPONSE, or for a retry with the right length. */
interface Held {
  data: Uint8Array;
  sw: number;
  /** The class of the command that caused it. */
  cla: number;
  /** Whether it goes to a GET RESPONSE, rather than to that command with another P3. */
  forGetResponse: boolean;
}

/**
 * Keeps T=0 legal whatever the card returns. A response that does not fit its command is held and
 * served from here, so the card never sees the command twice.
 */
export class T0Replies {
  // Both maps are by logical channel, of which there are 20: a modem may use others in between.
  readonly #held = new Map<number, Held>();
  /** The channel's last command, if it carried no data and was told 6Cxx. */
  readonly #toRetry = new Map<number, Uint8Array>();

  /** Whether a header repeats the command that was told 6Cxx; the card then sends the data. */
  isRetry(header: Uint8Array): boolean {
    const last = this.#toRetry.get(channelOf(header[0]));
    return last !== undefined && last.every((byte, i) => i === 4 || byte === header[i]);
  }

  /** The reply to a header that asks for what is held. Any other on its channel discards that. */
  serve(header: Uint8Array): Reply | undefined {
    const channel = channelOf(header[0]);
    const held = this.#held.get(channel);
    const asked = held?.forGetResponse ? header[1] === INS.getResponse : this.isRetry(header);
    this.#held.delete(channel);
    this.#toRetry.delete(channel);
    return held && asked ? this.#deliver(header, held) : undefined;
  }

  /** The reply to a command that the card answered with `response`. */
  shape(command: Uint8Array, response: Uint8Array): Reply {
    if (response.length < 2 || response.length > MAX_RESPONSE_LENGTH) return FAILURE;
    const sw = statusWord(response);
    if (!isStatusByte(sw >> 8)) return FAILURE;
    const carriedData = command.length > HEADER_LENGTH;
    if (response.length === 2) {
      if (sw >> 8 === WRONG_LENGTH && !carriedData) {
        this.#toRetry.set(channelOf(command[0]), command);
      }
      return { sw };
    }
    const held = { data: response.slice(0, -2), sw, cla: command[0], forGetResponse: carriedData };
    if (carriedData) return { sw: this.#announce(held) };
    return cannotBeEchoed(command[1]) ? FAILURE : this.#deliver(command, held);
  }

  /** The card was reset or changed. */
  forget(): void {
    this.#held.clear();
    this.#toRetry.clear();
  }

  #deliver(header: Uint8Array, held: Held): Reply {
    const { data, sw } = held;
    const wanted = expectedLength(header);
    if (wanted === data.length) return { data, sw };
    if (wanted < data.length && held.forGetResponse) {
      const rest = { ...held, data: data.subarray(wanted) };
      return { data: data.subarray(0, wanted), sw: this.#announce(rest) };
    }
    this.#held.set(channelOf(held.cla), held);
    this.#toRetry.set(channelOf(held.cla), header);
    return { sw: WRONG_LENGTH << 8 | data.length & 0xff };
  }

  #announce(held: Held): number {
    this.#held.set(channelOf(held.cla), held);
    return (held.cla === CLASS_GSM ? 0x9f00 : 0x6100) | held.data.length & 0xff;
  }
}
