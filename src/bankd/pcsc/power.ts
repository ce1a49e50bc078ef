import { type PcscCard, PcscContext } from "../../../ffi/pcsc/pcsclite.ts";
import type { PoweredCard } from "../cards.ts";
import type { ReaderWatch } from "./reader_watch.ts";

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
  const context = await PcscContext.open();
  const currentInsertion = async (): Promise<number | undefined> => {
    await watch.look(reader);
    return watch.readers.get(reader)?.insertion;
  };
  let card: PcscCard;
  try {
    card = await context.connect(reader, { shared });
  } catch (error) {
    await context.close();
    throw error;
  }
  const insertion = await currentInsertion();
  const checkSameCard = async (): Promise<void> => {
    if (await currentInsertion() !== insertion) throw new Error(`The card has left "${reader}"`);
  };

  // SCardReconnect would ignore a power-down that finds the card gone, and power up the next one.
  const cyclePower = async (): Promise<void> => {
    await card.disconnect({ powerDown: true });
    await checkSameCard();
    card = await context.connect(reader, { shared });
    await checkSameCard();
  };

  return {
    get atr(): Uint8Array {
      return card.atr;
    },
    transmit: (command) => card.transmit(command),
    reset: (cold) => cold ? cyclePower() : card.reset(false),
    close: () => card.disconnect({ powerDown: true }).then(() => context.close()),
  };
}
