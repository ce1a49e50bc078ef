import { PCSC, type PcscCard, type PcscContext } from "../../../ffi/pcsc/pcsclite.ts";
import { logAlways } from "../../log/log.ts";
import { errorText } from "../../text/error_text.ts";
import { Shell } from "../shell/shell.ts";
import { awaitCard } from "./card_wait.ts";

/** After a failed command, pcscd needs a moment to learn that the card has gone. */
const SETTLE_MS = 100;

export interface ReaderShellSettings {
  reader: string;
  shared: boolean;
  /** Bounds each wait for a card. */
  waitMs: number;
}

/** A shell on the card in a PC/SC reader. Throws if no card comes. */
export async function readerShell(
  context: PcscContext,
  { reader, shared, waitMs }: ReaderShellSettings,
): Promise<{ shell: Shell; close(): Promise<void> }> {
  const protocols = PCSC.SCARD_PROTOCOL_T0 | PCSC.SCARD_PROTOCOL_T1;
  const connect = async (): Promise<PcscCard> => {
    const [status] = await awaitCard(context, [reader], waitMs);
    if (status.card !== "absent") return context.connect(reader, { shared, protocols });
    throw new Error(
      `No card in "${reader}" after ${waitMs / 1000} s. For a remote SIM, check the slot map, ` +
        "and see in pcscd's or the helper's log whether the server and the bankd are reached.",
    );
  };
  let card = await connect();

  const inserted = (): void => {
    shell.showAtr(card.atr);
    shell.cardInserted();
  };
  const reconnect = async (): Promise<void> => {
    await card.disconnect();
    await new Promise((resolve) => setTimeout(resolve, SETTLE_MS));
    card = await connect();
    inserted();
  };
  const lost = (error: unknown, done: (failure: "cardLost") => void): void => {
    logAlways("error", errorText(error));
    done("cardLost");
    shell.cardRemoved();
    reconnect().catch((error) => shell.end(1, errorText(error)));
  };
  const shell: Shell = new Shell({
    transmit(command, done): void {
      card.transmit(command).then(done, (error) => lost(error, done));
    },
    reset(done): void {
      card.reset(true).then(done, (error) => shell.end(1, errorText(error)));
    },
    waitingFor: () => `a card in "${reader}"`,
  });
  inserted();
  return { shell, close: () => card.disconnect() };
}
