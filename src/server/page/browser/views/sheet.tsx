// The dialog of one slot or modem, in which maps are changed.
import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { clientSlotName } from "../../../../rspro/slots.ts";
import { apply, type Change, type Loss, lossesOf, sourceName } from "../changes.ts";
import type { Poller } from "../poller.ts";
import type { Fleet } from "../fleet.ts";
import { ModemDetails, SlotDetails } from "./details.tsx";
import { Confirmation } from "./confirmation.tsx";
import { Badge } from "./tile.tsx";

interface SheetProps {
  /** Of a slot or a modem. */
  name: string;
  poller: Poller;
  fleet: Fleet;
  /** What is wrong with the server, if anything. */
  trouble: string;
  onDone(news: string): void;
  onClose(): void;
}

export function Sheet({ name, poller, fleet, trouble, onDone, onClose }: SheetProps): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const [asking, setAsking] = useState<{ change: Change; losses: Loss[] }>();
  const [problem, setProblem] = useState("");
  const [isBusy, setBusy] = useState(false);
  useLayoutEffect(() => dialog.current!.showModal(), []);
  const close = (): void => dialog.current?.close();

  /** `agreed` are the losses that the operator has seen and need not be asked about. */
  const attempt = async (change: Change, agreed: Loss[]): Promise<void> => {
    if (isBusy) return;
    setBusy(true);
    setProblem("");
    try {
      // What is on the screen may be seconds old, and a modem may have taken the card since.
      const { fleet: now, error } = await poller.refresh();
      if (error) throw new Error(`${error.message}. Nothing was changed`);
      const losses = lossesOf(now!, change);
      const isAgreed = ({ key, inUse }: Loss): boolean =>
        agreed.some((loss) => loss.key === key && (inUse === "no" || loss.inUse !== "no"));
      if (!losses.every(isAgreed)) return setAsking({ change, losses });
      await apply(poller.api, change, losses);
      await poller.refresh();
      close();
      onDone(describeDone(change));
    } catch (error) {
      const message = `${(error as Error).message}.`;
      if (dialog.current?.open) setProblem(message);
      else onDone(message);
    } finally {
      setBusy(false);
    }
  };
  const request = (change: Change): void => {
    const harmless = ({ inUse, isMoved }: Loss): boolean => inUse === "no" && !isMoved;
    attempt(change, lossesOf(fleet, change).filter(harmless));
  };

  const slot = fleet.slots.get(name);
  const modem = fleet.modems.get(name);
  const state = (slot ?? modem)?.state;
  const details = { fleet, isLocked: trouble !== "", onChange: request };
  return (
    <>
      <dialog
        ref={dialog}
        class="sheet"
        aria-labelledby="sheet-title"
        aria-busy={isBusy}
        onClose={onClose}
        // The backdrop counts as the dialog itself; all else is inside its one child.
        onMouseDown={({ target }) => target === dialog.current && close()}
      >
        <div class="sheet-body">
          <div class="heading">
            <h2 id="sheet-title">{name.startsWith("B") ? "Slot" : "Modem"} {name}</h2>
            {state && <Badge state={state} />}
            <button type="button" class="close" aria-label="Close" onClick={close}>×</button>
          </div>
          <div role="alert">
            {problem && <p class="problem">{problem}</p>}
            {trouble && <p class="problem">{trouble}</p>}
          </div>
          {slot && <SlotDetails slot={slot} {...details} />}
          {modem && <ModemDetails modem={modem} {...details} />}
          {!state && <p class="hint">The server no longer knows of it.</p>}
        </div>
      </dialog>
      {asking && (
        <Confirmation
          {...asking}
          onAnswer={(isYes) => {
            setAsking(undefined);
            if (isYes) attempt(asking.change, asking.losses);
          }}
        />
      )}
    </>
  );
}

function describeDone({ client, source }: Change): string {
  const modem = clientSlotName(client);
  return source ? `Mapped ${sourceName(source)} to ${modem}.` : `Unmapped ${modem}.`;
}
