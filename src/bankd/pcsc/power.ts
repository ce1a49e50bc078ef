import { hasCode, PCSC, type PcscCard, PcscContext } from "../../../ffi/pcsc/pcsclite.ts";
import { parseAtr } from "../../iso7816/atr.ts";
import { errorText } from "../../text/error_text.ts";
import { CardError, type PoweredCard } from "../cards.ts";
import type { ReaderWatch } from "./reader_watch.ts";

/**
 * pcscd keeps the protocol that the last program chose until the card is powered down. The
 * connection for that is exclusive, so it fails rather than disturb a program that holds the card.
 */
async function dropProtocol(context: PcscContext, reader: string): Promise<void> {
  const protocols = PCSC.SCARD_PROTOCOL_T0 | PCSC.SCARD_PROTOCOL_T1;
  const card = await context.connect(reader, { protocols }).catch((error) => {
    if (!hasCode(error, PCSC.SCARD_E_PROTO_MISMATCH)) throw error;
    // Asking for RAW sets it for all who hold the card, so it is asked for only when it is set.
    return context.connect(reader, { protocols: PCSC.SCARD_PROTOCOL_RAW });
  });
  await card.disconnect({ powerDown: true });
}

/** Opens the card with T=0, also if another program has left it in another protocol. */
async function connectT0(context: PcscContext, reader: string, shared: boolean): Promise<PcscCard> {
  try {
    return await context.connect(reader, { shared }).catch(async (error) => {
      if (!hasCode(error, PCSC.SCARD_E_PROTO_MISMATCH)) throw error;
      await dropProtocol(context, reader);
      return await context.connect(reader, { shared });
    });
  } catch (error) {
    if (!hasCode(error, PCSC.SCARD_E_SHARING_VIOLATION)) throw error;
    throw new CardError("busy", errorText(error), { cause: error });
  }
}

/** Throws if the card's ATR shows that it cannot be served. */
function checkProtocols(reader: string, atr: Uint8Array | undefined): void {
  const { offersT0, protocols } = parseAtr(atr ?? new Uint8Array());
  if (offersT0) return;
  const offered = protocols.map((protocol) => `T=${protocol}`).join(" and ");
  throw new CardError(
    "unusable",
    `The card in "${reader}" offers only ${offered}, and modems need T=0`,
  );
}

/**
 * Powers the card in `reader`. It gets a context of its own, so that cards do not wait for each other.
 * pcscd refuses a handle once it has seen the card go; a look at the reader after each connection
 * shows a swap that came before there was a handle.
 */
export async function powerCard(
  watch: ReaderWatch,
  reader: string,
  shared: boolean,
): Promise<PoweredCard> {
  checkProtocols(reader, watch.readers.get(reader)?.atr);
  const context = await PcscContext.open();
  const release = watch.hold(reader);
  const currentInsertion = async (): Promise<number | undefined> => {
    await watch.look(reader);
    return watch.readers.get(reader)?.insertion;
  };
  let card: PcscCard;
  try {
    card = await connectT0(context, reader, shared);
  } catch (error) {
    await context.close();
    release();
    throw error;
  }
  const insertion = await currentInsertion();
  const checkSameCard = async (): Promise<void> => {
    if (await currentInsertion() !== insertion) throw new Error(`The card has left "${reader}"`);
  };

  const reopen = async (options: { powerDown?: boolean; shared: boolean }): Promise<void> => {
    await card.disconnect(options);
    await checkSameCard();
    card = await connectT0(context, reader, options.shared);
    await checkSameCard();
  };
  // SCardReconnect cannot change the mode: to exclusive it waits for as long as another program
  // holds the card, and back to shared it leaves the reader locked.
  const whileAlone = async (work: () => Promise<void>): Promise<boolean> => {
    const isAlone = await reopen({ shared: false }).then(() => true, (error) => {
      if (error instanceof CardError && error.kind === "busy") return false;
      throw error;
    });
    if (isAlone) await work();
    await reopen({ shared: true });
    return isAlone;
  };
  // A shared card that was only opened is not powered down under the programs that hold it.
  let isUsed = !shared;

  return {
    get atr(): Uint8Array {
      return card.atr;
    },
    transmit(command): Promise<Uint8Array> {
      isUsed = true;
      return card.transmit(command);
    },
    reset(cold): Promise<void> {
      isUsed = true;
      // SCardReconnect would ignore a power-down that finds the card gone, and power up the next one.
      return cold ? reopen({ powerDown: true, shared }) : card.reset(false);
    },
    whileAlone: shared ? whileAlone : undefined,
    close: () => card.disconnect({ powerDown: isUsed }).then(() => context.close()).then(release),
  };
}
