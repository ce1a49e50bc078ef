import { PCSC, PCSC_STRUCTS } from "./abi.ts";
import type { Caller, PcscError, PcscLibrary } from "./library.ts";
import { readerNameBytes } from "./reader_names.ts";

/** How to open a card. */
export interface ConnectOptions {
  /** Let other programs use the card too. */
  shared?: boolean;
  /** The protocols to accept, as a sum of `PCSC.SCARD_PROTOCOL_…`. T=0 by default. */
  protocols?: number;
}

/** Room for any short APDU, and for its answer. */
const BUFFER_BYTES = 1024;

/** A connection to a card, from `PcscContext.connect`. Failures are `PcscError`s. */
export class PcscCard {
  /** The answer to the latest reset. */
  atr: Uint8Array = new Uint8Array();
  readonly #call: Caller;
  readonly #sendAction: string;
  readonly #share: bigint;
  readonly #protocols: bigint;
  readonly #handle = new BigInt64Array(1);
  /** SCARD_IO_REQUEST. The library writes the protocol in use into its first field. */
  readonly #pci = BigUint64Array.of(0n, BigInt(PCSC_STRUCTS.SCARD_IO_REQUEST.sizeof));
  /** Used for every command: new ones would keep the garbage collector busy in a full bank. */
  readonly #buffers = {
    input: new Uint8Array(BUFFER_BYTES),
    output: new Uint8Array(BUFFER_BYTES),
    size: new BigUint64Array(1),
  };

  private constructor(call: Caller, readonly reader: string, options: ConnectOptions) {
    this.#call = call;
    this.#sendAction = `send a command to the card in "${reader}"`;
    this.#share = BigInt(options.shared ? PCSC.SCARD_SHARE_SHARED : PCSC.SCARD_SHARE_EXCLUSIVE);
    this.#protocols = BigInt(options.protocols ?? PCSC.SCARD_PROTOCOL_T0);
  }

  /** Powers the card in `reader` and reads its ATR. */
  static async connect(
    call: Caller,
    context: bigint,
    reader: string,
    options: ConnectOptions,
  ): Promise<PcscCard> {
    const card = new PcscCard(call, reader, options);
    const name = readerNameBytes(reader);
    await call(
      `open the card in "${reader}"`,
      (pcsc) =>
        pcsc.SCardConnect(context, name, card.#share, card.#protocols, card.#handle, card.#pci),
    );
    await card.#readAtr();
    return card;
  }

  /** Sends one command, once, and returns the data and status word. */
  transmit(command: Uint8Array): Promise<Uint8Array> {
    const { input, output, size } = this.#buffers;
    const send = (pcsc: PcscLibrary): Promise<bigint> => {
      const bytes = command.length <= input.length ? input : new Uint8Array(command.length);
      bytes.set(command);
      size[0] = BigInt(output.length);
      const length = BigInt(command.length);
      return pcsc.SCardTransmit(this.#handle[0], this.#pci, bytes, length, null, output, size);
    };
    // The answer is copied out before the next call can begin; see `serialCaller`.
    return this.#call(this.#sendAction, send).then(() => output.slice(0, Number(size[0])));
  }

  /** Resets the card, by cycling its power if `cold`, and renews `atr`. Fails if it was pulled. */
  async reset(cold: boolean): Promise<void> {
    // SCardReconnect would go on with whichever card is in the reader now.
    await this.#readAtr().catch((error: PcscError) => {
      if (error.code !== PCSC.SCARD_W_RESET_CARD) throw error;
    });
    const how = BigInt(cold ? PCSC.SCARD_UNPOWER_CARD : PCSC.SCARD_RESET_CARD);
    await this.#call(
      `reset the card in "${this.reader}"`,
      (pcsc) => pcsc.SCardReconnect(this.#handle[0], this.#share, this.#protocols, how, this.#pci),
    );
    await this.#readAtr();
  }

  /** Lets go of the card. Never fails, since the usual cause is that the card is already gone. */
  async disconnect({ powerDown = false } = {}): Promise<void> {
    const how = BigInt(powerDown ? PCSC.SCARD_UNPOWER_CARD : PCSC.SCARD_LEAVE_CARD);
    await this.#call("close the card", (pcsc) => pcsc.SCardDisconnect(this.#handle[0], how))
      .catch(() => {});
  }

  async #readAtr(): Promise<void> {
    const name = new Uint8Array(PCSC.MAX_READERNAME);
    const atr = new Uint8Array(PCSC.MAX_ATR_SIZE);
    const [nameSize, atrSize, state, protocol] = [name.length, atr.length, 0, 0]
      .map((value) => BigUint64Array.of(BigInt(value)));
    await this.#call(
      `read the ATR of the card in "${this.reader}"`,
      (pcsc) => pcsc.SCardStatus(this.#handle[0], name, nameSize, state, protocol, atr, atrSize),
    );
    this.atr = atr.slice(0, Number(atrSize[0]));
  }
}
