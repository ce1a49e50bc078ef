// Card readers through the system's libpcsclite. No call blocks the event loop.
import { PCSC, PCSC_STRUCTS } from "./abi.ts";
import { type ConnectOptions, PcscCard } from "./card.ts";
import { hasCode, serialCaller } from "./library.ts";
import { parseReaderNames, readerNameBytes } from "./reader_names.ts";

export { PCSC } from "./abi.ts";
export type { ConnectOptions, PcscCard } from "./card.ts";
export { hasCode, loadPcsc, PcscError } from "./library.ts";

/** What is in a reader. A mute card does not answer a reset. */
export interface ReaderStatus {
  card: "absent" | "present" | "mute";
  /** Empty without a card. */
  atr: Uint8Array;
  /** How other connections hold the card. */
  use: "free" | "shared" | "exclusive";
  /** How often a card has come or gone, modulo 65536. It shows a swap between two looks. */
  events: number;
}

/** How many readers pcsc-lite takes before version 2.5, unless it was built for more. */
const STOCK_READER_LIMIT = 16;

const STATE = PCSC_STRUCTS.SCARD_READERSTATE;

/** An array of SCARD_READERSTATE. The names that it points at lie behind it, and live as long. */
function readerStates(readers: string[]): Uint8Array<ArrayBuffer> {
  const names = readers.map(readerNameBytes);
  let nameAt = readers.length * STATE.sizeof;
  const states = new Uint8Array(names.reduce((size, name) => size + name.length, nameAt));
  const view = new DataView(states.buffer);
  const address = Deno.UnsafePointer.value(Deno.UnsafePointer.of(states));
  names.forEach((name, index) => {
    view.setBigUint64(index * STATE.sizeof + STATE.szReader, address + BigInt(nameAt), true);
    states.set(name, nameAt);
    nameAt += name.length;
  });
  return states;
}

function statusAt(states: Uint8Array, index: number): ReaderStatus {
  const start = index * STATE.sizeof;
  const view = new DataView(states.buffer, start);
  const flags = view.getUint32(STATE.dwEventState, true);
  const has = (flag: number): boolean => (flags & flag) !== 0;
  const present = has(PCSC.SCARD_STATE_PRESENT);
  const atrLength = present ? Math.min(view.getUint32(STATE.cbAtr, true), PCSC.MAX_ATR_SIZE) : 0;
  const shared = has(PCSC.SCARD_STATE_INUSE) ? "shared" : "free";
  return {
    card: !present ? "absent" : has(PCSC.SCARD_STATE_MUTE) ? "mute" : "present",
    atr: states.slice(start + STATE.rgbAtr, start + STATE.rgbAtr + atrLength),
    use: has(PCSC.SCARD_STATE_EXCLUSIVE) ? "exclusive" : shared,
    events: flags >>> 16,
  };
}

/**
 * A connection to pcscd. Its calls, and those of its cards, run one at a time, so cards that must
 * not wait for each other need a context each. It does not outlive a restart of pcscd.
 * Failures are `PcscError`s.
 */
export class PcscContext {
  readonly #call = serialCaller();
  readonly #handle = new BigInt64Array(1);

  /** Takes the list of readers. It grows to the size that pcscd asks for. */
  #list = new Uint8Array(2 * STOCK_READER_LIMIT * PCSC.MAX_READERNAME);

  private constructor() {}

  /** Connects to pcscd. */
  static async open(): Promise<PcscContext> {
    const context = new PcscContext();
    const scope = BigInt(PCSC.SCARD_SCOPE_SYSTEM);
    await context.#call(
      "reach the card readers",
      (pcsc) => pcsc.SCardEstablishContext(scope, null, null, context.#handle),
    );
    return context;
  }

  /** The names of all readers. */
  async listReaders(): Promise<string[]> {
    const list = async (names: Uint8Array<ArrayBuffer> | null): Promise<number> => {
      const size = BigUint64Array.of(BigInt(names?.length ?? 0));
      await this.#call(
        "list the card readers",
        (pcsc) => pcsc.SCardListReaders(this.#handle[0], null, names, size),
      );
      return Number(size[0]);
    };
    try {
      const size = await list(this.#list).catch(async (error) => {
        if (!hasCode(error, PCSC.SCARD_E_INSUFFICIENT_BUFFER)) throw error;
        // The room to spare is for readers that are plugged in between the two calls.
        return await list(this.#list = new Uint8Array(2 * await list(null)));
      });
      return parseReaderNames(this.#list.subarray(0, size));
    } catch (error) {
      if (hasCode(error, PCSC.SCARD_E_NO_READERS_AVAILABLE)) return [];
      throw error;
    }
  }

  /** Whether pcsc-lite has no room for more than these `readers`, and so ignores any others. */
  async isFull(readers: string[]): Promise<boolean> {
    if (readers.length < STOCK_READER_LIMIT) return false;
    // A library with a limit refuses a longer list before it looks at the names in it.
    return await this.statuses(Array(readers.length + 1).fill("(no reader)"))
      .then(() => false, (error) => hasCode(error, PCSC.SCARD_E_INVALID_PARAMETER));
  }

  /** What is in `reader` now. Does not touch the card. */
  async status(reader: string): Promise<ReaderStatus> {
    return (await this.statuses([reader]))[0];
  }

  /** The same for several readers, in one call. It fails as a whole if one of them is gone. */
  async statuses(readers: string[]): Promise<ReaderStatus[]> {
    if (readers.length === 0) return [];
    const states = readerStates(readers);
    await this.#call(
      `read the state of ${readers.length === 1 ? `"${readers[0]}"` : "the card readers"}`,
      (pcsc) => pcsc.SCardGetStatusChange(this.#handle[0], 0n, states, BigInt(readers.length)),
    );
    return readers.map((_, index) => statusAt(states, index));
  }

  /** Opens the card in `reader`; by default exclusively and with T=0. */
  connect(reader: string, options: ConnectOptions = {}): Promise<PcscCard> {
    return PcscCard.connect(this.#call, this.#handle[0], reader, options);
  }

  /** Powers a reader that pcscd takes for empty. If there is a card after all, pcscd then shows it. */
  async powerUnseenCard(reader: string): Promise<void> {
    const action = `look for a card in "${reader}"`;
    const name = readerNameBytes(reader);
    const [card, protocol] = [new BigInt64Array(1), new BigUint64Array(1)];
    const [direct, cold, leave] = [
      PCSC.SCARD_SHARE_DIRECT,
      PCSC.SCARD_UNPOWER_CARD,
      PCSC.SCARD_LEAVE_CARD,
    ].map(BigInt);
    await this.#call(
      action,
      (pcsc) => pcsc.SCardConnect(this.#handle[0], name, direct, 0n, card, protocol),
    );
    try {
      await this.#call(action, (pcsc) => pcsc.SCardReconnect(card[0], direct, 0n, cold, protocol));
    } finally {
      await this.#call(action, (pcsc) => pcsc.SCardDisconnect(card[0], leave));
    }
  }

  /** Ends the connection; pcscd resets a card that is still open. Never fails. */
  async close(): Promise<void> {
    await this.#call("leave pcscd", (pcsc) => pcsc.SCardReleaseContext(this.#handle[0]))
      .catch(() => {});
  }
}
