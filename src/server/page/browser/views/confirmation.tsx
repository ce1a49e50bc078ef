import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { clientSlotName } from "../../../../rspro/slots.ts";
import { type Change, type Loss, type Source, sourceName } from "../changes.ts";
import { CardText } from "./tile.tsx";

interface ConfirmationProps {
  change: Change;
  losses: Loss[];
  onAnswer(isYes: boolean): void;
}

const USE_WORDS: Record<Loss["inUse"], string> = {
  yes: "is using",
  maybe: "may be using",
  no: "is mapped to",
};

/** Asks before a modem loses its card. The focus starts on Cancel, so a stray Enter is harmless. */
export function Confirmation(
  { change: { client, source }, losses, onAnswer }: ConfirmationProps,
): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => dialog.current!.showModal(), []);
  const isMove = losses.some(({ isMoved }) => isMoved);
  const verb = !source ? "Unmap" : isMove ? "Move" : "Swap";
  return (
    <dialog
      ref={dialog}
      class="question"
      role="alertdialog"
      aria-labelledby="question-title"
      aria-describedby="question-text"
      onClose={({ currentTarget }) => onAnswer(currentTarget.returnValue === "yes")}
    >
      <h2 id="question-title">
        Take the card from {losses.map(({ modem }) => modem.name).join(" and ")}?
      </h2>
      <div id="question-text">
        {losses.map(({ key, inUse, modem: { name, iccid, slot } }) => (
          <p key={key}>
            <b>{name}</b> {USE_WORDS[inUse]}{" "}
            <What source={iccid ? { iccid } : { bank: slot!.id }} />.
            {inUse !== "no" && " Its calls and data connections will end."}
          </p>
        ))}
        {source && (
          <p>
            <b>{clientSlotName(client)}</b> gets <What source={source} />.
          </p>
        )}
      </div>
      <div class="actions">
        <button type="button" autofocus onClick={() => dialog.current!.close()}>Cancel</button>
        <button type="button" class="primary danger" onClick={() => dialog.current!.close("yes")}>
          {verb}
        </button>
      </div>
    </dialog>
  );
}

function What({ source }: { source: Source }): VNode {
  if ("bank" in source) return <span>{sourceName(source)}</span>;
  return (
    <span>
      card <CardText text={source.iccid} />
    </span>
  );
}
